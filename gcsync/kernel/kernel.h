/* What the kernel's C files share: checked arrays, the choice of vector code, and the module.
 *
 * A function takes its inputs and its outputs as arrays that Python made. It checks every length
 * and index before it uses one, and then works without the GIL:
 *
 *     static PyObject *copy(PyObject *Py_UNUSED(module), PyObject *args) {
 *         ARRAY(source); ARRAY(target);
 *         if (!PyArg_ParseTuple(args, "O&O&", input8, &source, output8, &target)) return NULL;
 *         REQUIRE(source.count == target.count);
 *         WITHOUT_GIL(memmove(target.u8, source.u8, source.count));
 *         Py_RETURN_NONE;
 *     }
 *
 *     MODULE(example, FUNCTION(copy))
 *
 * An array of lengths or indices must still hold the checked values when they are used. So the
 * function requires its outputs to be APART from that array, and no other thread may write to it.
 */

#ifndef GCSYNC_KERNEL_H
#define GCSYNC_KERNEL_H

#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "The kernel is written for little-endian processors."
#endif

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* ---- Arrays ---- */

/* A contiguous, aligned array of numbers that is borrowed from a Python object. */
typedef struct {
    union {
        void *data;
        uint8_t *u8;
        uint16_t *u16;
        uint32_t *u32;
        uint64_t *u64;
        int32_t *i32;
        int64_t *i64;
        double *f64;
    };
    Py_ssize_t count;         /* the number of items */
    Py_ssize_t rows, columns; /* the first dimension, and the items in each of its rows */
    Py_buffer view;
} Array;

static inline void release_array(Array *array) {
    if (array->view.obj) PyBuffer_Release(&array->view);
}

/* Declare an array whose buffer is released on every path out of the function. */
#define ARRAY(name) __attribute__((cleanup(release_array))) Array name = {.view = {.obj = NULL}}

/* As in numpy, 8-byte numbers need only what the processor asks for: 4 on 32-bit x86. */
static inline bool is_aligned(const void *data, size_t item_size) {
    return (uintptr_t)data % MIN(item_size, _Alignof(uint64_t)) == 0;
}

static inline int borrow_array(PyObject *object, Array *array, Py_ssize_t item_size, int flags) {
    Py_buffer *view = &array->view;
    if (PyObject_GetBuffer(object, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | flags) < 0) return 0;
    bool aligned = view->len == 0 || is_aligned(view->buf, item_size);
    if (view->itemsize != item_size || !aligned || (view->format && strpbrk(view->format, "O>!"))) {
        PyErr_Format(PyExc_TypeError, "expected an aligned array of %zd-byte numbers", item_size);
        return 0;
    }
    array->data = view->buf;
    array->count = view->len / item_size;
    array->rows = view->ndim ? view->shape[0] : 1;
    array->columns = 1;
    for (int axis = 1; axis < view->ndim; axis++) array->columns *= view->shape[axis];
    return 1;
}

/* An input may be any slice of an array. One with gaps is copied, and the view owns the copy. */
static inline int borrow_input(PyObject *object, Array *array, Py_ssize_t item_size) {
    PyObject *contiguous = PyMemoryView_GetContiguous(object, PyBUF_READ, 'C');
    if (!contiguous) return 0;
    int borrowed = borrow_array(contiguous, array, item_size, 0);
    Py_DECREF(contiguous);
    return borrowed;
}

/* Converters for the "O&" of PyArg_ParseTuple: input8 to input64, and output8 to output64. */
#define CONVERTERS(bits)                                            \
    static inline int input##bits(PyObject *object, void *array) {  \
        return borrow_input(object, array, bits / 8);               \
    }                                                               \
    static inline int output##bits(PyObject *object, void *array) { \
        return borrow_array(object, array, bits / 8, PyBUF_WRITABLE); \
    }
CONVERTERS(8)
CONVERTERS(16)
CONVERTERS(32)
CONVERTERS(64)

/* Raise ValueError unless the condition holds. The GIL must be held. */
#define REQUIRE(condition)                                                                    \
    do {                                                                                      \
        if (!(condition))                                                                     \
            return PyErr_Format(PyExc_ValueError, "%s requires %s", __func__, #condition);    \
    } while (0)

/* Whether `length` items from `start` lie within `size` items. No value makes this overflow. */
static inline bool within(int64_t start, int64_t length, int64_t size) {
    return start >= 0 && length >= 0 && start <= size && length <= size - start;
}

/* Whether there is a length for each start, and each of these ranges lies within `size` items. */
static inline bool all_within(const Array *starts, const Array *lengths, int64_t size) {
    if (starts->count != lengths->count) return false;
    for (Py_ssize_t i = 0; i < starts->count; i++)
        if (!within(starts->i64[i], lengths->i64[i], size)) return false;
    return true;
}

/* Whether `output` shares no memory with any of the `others`, a list that ends in NULL. */
static inline bool is_apart(const Array *output, const Array *const *others) {
    uintptr_t start = (uintptr_t)output->data, end = start + output->view.len;
    for (; *others; others++) {
        uintptr_t other = (uintptr_t)(*others)->data, other_end = other + (*others)->view.len;
        if (MAX(start, other) < MIN(end, other_end)) return false;
    }
    return true;
}
#define APART(output, ...) is_apart(output, (const Array *const[]){__VA_ARGS__, NULL})

/* Read a word from any address. */
static inline uint32_t load32(const void *at) { uint32_t word; return memcpy(&word, at, 4), word; }
static inline uint64_t load64(const void *at) { uint64_t word; return memcpy(&word, at, 8), word; }

static inline void release_memory(void *pointer) { free(*(void **)pointer); }

/* Declare zeroed working memory that is freed on every path out, or raise MemoryError. */
#define SCRATCH(type, name, count)                                                            \
    __attribute__((cleanup(release_memory))) type *name = calloc(MAX(count, 1), sizeof(type)); \
    if (!name) return PyErr_NoMemory()

/* Run statements while other threads run Python. They must not return or touch an object. */
#define WITHOUT_GIL(...)                            \
    do {                                            \
        PyThreadState *saved = PyEval_SaveThread(); \
        __VA_ARGS__;                                \
        PyEval_RestoreThread(saved);                \
    } while (0)

/* ---- Vector code ----
 *
 * Put AVX2 code under `#if HAVE_AVX2` in functions marked TARGET_AVX2, and NEON code under
 * `#if HAVE_NEON`. Call either only if `vectors` is true. Portable code must stand beside it.
 */

#if defined(__x86_64__)
#include <immintrin.h>
#define HAVE_AVX2 1
#define HAVE_NEON 0
#define TARGET_AVX2 __attribute__((target("avx2")))
#define VECTOR_INSTRUCTIONS (__builtin_cpu_supports("avx2") ? "avx2" : "")
#elif defined(__aarch64__)
#include <arm_neon.h>
#define HAVE_AVX2 0
#define HAVE_NEON 1
#define VECTOR_INSTRUCTIONS "neon" /* every ARM64 processor has it */
#else
#define HAVE_AVX2 0
#define HAVE_NEON 0
#define VECTOR_INSTRUCTIONS ""
#endif

#if HAVE_NEON
/* The result of a comparison as a word, in which bit 4 * i is set if byte i was. */
static inline uint64_t flags_neon(uint8x16_t compared) {
    uint8x8_t halves = vshrn_n_u16(vreinterpretq_u16_u8(compared), 4);
    return vget_lane_u64(vreinterpret_u64_u8(halves), 0) & 0x1111111111111111;
}
#endif

static bool vectors;

static PyObject *vector_instructions(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args)) {
    return PyUnicode_FromString(VECTOR_INSTRUCTIONS);
}

static PyObject *use_vectors(PyObject *Py_UNUSED(module), PyObject *args) {
    int wanted;
    if (!PyArg_ParseTuple(args, "p", &wanted)) return NULL;
    vectors = wanted && *VECTOR_INSTRUCTIONS;
    Py_RETURN_NONE;
}

/* ---- The module ---- */

#define FUNCTION(name) {#name, name, METH_VARARGS, NULL}

/* End NAME.c with this. `setup` is an expression that fills the file's tables, once. */
#define MODULE_WITH_SETUP(name, setup, ...)                                                  \
    PyMODINIT_FUNC PyInit_##name(void) {                                                     \
        static PyMethodDef functions[] = {                                                   \
            __VA_ARGS__, FUNCTION(vector_instructions), FUNCTION(use_vectors), {0, 0, 0, 0}}; \
        static PyModuleDef definition = {.m_base = PyModuleDef_HEAD_INIT,                    \
                                         .m_name = "gcsync.kernel." #name,                   \
                                         .m_size = -1,                                       \
                                         .m_methods = functions};                            \
        setup;                                                                               \
        return PyModule_Create(&definition);                                                 \
    }
#define MODULE(name, ...) MODULE_WITH_SETUP(name, (void)0, __VA_ARGS__)

#endif
