/* VT and Guess & Check codes on bytes. codes/byte_vt.py and codes/byte_gc.py explain them, and
 * edit_codes.pyi describes the functions. */

#include "kernel.h"

/* ---- VT ---- */

enum { STRETCH = 255 }; /* bytes at a time, so that their offsets add up to less than 2^16 */

/* An ascent is a position whose byte is no smaller than the one before. Return the sum of the
 * ascents, and write how many there are to `number`. */
static uint64_t add_ascents(const uint8_t *data, int64_t size, uint64_t *number) {
    uint64_t sum = *number = 0;
    for (int64_t start = 1; start < size; start += STRETCH) {
        uint16_t offsets = 0, count = 0, length = MIN(STRETCH, size - start);
        for (uint16_t i = 0; i < length; i++) {
            uint16_t rises = data[start + i] >= data[start + i - 1];
            count += rises, offsets += rises * i;
        }
        sum += offsets + (uint64_t)count * start, *number += count;
    }
    return sum;
}

static PyObject *ascent_sum(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(data);
    uint64_t sum, number;
    if (!PyArg_ParseTuple(args, "O&", input8, &data)) return NULL;
    WITHOUT_GIL(sum = add_ascents(data.u8, data.count, &number));
    return PyLong_FromUnsignedLongLong(sum);
}

/* Whether an edit in the next `length` places can change the sum of the ascents by `change`. An
 * edit changes it by the number of later ascents, with or without its own place, give or take one.
 * There are `later` ascents from `at` on, of which `passed` lie in these places. */
static inline bool may_fit(int64_t change, int64_t at, int64_t length, int64_t later,
                           int64_t passed) {
    return change <= 1 || (later - passed <= change && change <= later + 1) ||
           (at + later - passed <= change && change <= at + length + later + 1);
}

/* The first place at which inserting (`sign` 1) or dropping (-1) a byte of this value gives a sum
 * of ascents of `moment` modulo the new length, or -1. Each later ascent moves by one place. */
static int64_t find_vt_place(const uint8_t *y, int64_t size, int sign, int value, int64_t moment) {
    uint64_t later;
    int64_t k = size + sign, sum = add_ascents(y, size, &later) % k;
    int64_t wanted = (moment - sum + k) % k;
    int64_t change = sign > 0 ? wanted : (k - wanted) % k;
    for (int64_t at = 0; at < MAX(size, k); at++) {
        while (at % STRETCH == 1 && at + STRETCH < size) { /* nearly all stretches are skipped */
            uint64_t passed;
            add_ascents(y + at - 1, STRETCH + 1, &passed);
            if (may_fit(change, at, STRETCH, later, passed)) break;
            later -= passed, at += STRETCH;
        }
        int rises = at > 0 && at < size && y[at] >= y[at - 1];
        int64_t gain;
        later -= rises;
        if (sign > 0) {
            int entering = at > 0 && value >= y[at - 1], leaving = at < size && y[at] >= value;
            gain = later + at * (entering + leaving - rises) + leaving;
        } else if (y[at] == value) {
            int next = at + 1 < size && y[at + 1] >= y[at];
            int joined = at > 0 && at + 1 < size && y[at + 1] >= y[at - 1];
            gain = (at * (joined - rises - next) - (int64_t)later) % k;
            gain += gain < 0 ? k : 0;
        } else {
            continue;
        }
        if (gain == wanted) return at;
    }
    return -1;
}

static PyObject *vt_place(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(y);
    int sign, value;
    long long moment, place;
    if (!PyArg_ParseTuple(args, "O&iiL", input8, &y, &sign, &value, &moment)) return NULL;
    REQUIRE((sign == 1 || sign == -1) && within(moment, 1, y.count + sign));
    WITHOUT_GIL(place = find_vt_place(y.u8, y.count, sign, value, moment));
    return PyLong_FromLongLong(place);
}

/* ---- Guess & Check ---- */

enum { PARITIES = 3 }; /* in one word */

/* `powers` lists the powers of alpha twice, and then as many zeros. `logs` has the logarithm of
 * each byte. That of zero points at the zeros, so a product needs no branch. */
typedef struct {
    const uint16_t *powers;
    uint32_t logs[256];
    int64_t order;
} Field;

static bool read_field(Field *field, const Array *logs, const Array *powers) {
    field->powers = powers->u16, field->order = powers->count / 3;
    if (logs->count != 256 || field->order < 255 || field->order > 65535) return false;
    for (int byte = 0; byte < 256; byte++)
        if ((field->logs[byte] = logs->u32[byte]) > 2 * field->order) return false;
    return true;
}

/* The logarithm of the weight of a position in parity j, and then that of each next position. */
static inline uint32_t exponent_at(const Field *field, int64_t j, int64_t position) {
    return (position % field->order + field->order) * (j + 1) % field->order;
}

static inline uint32_t next_exponent(const Field *field, uint32_t exponent, int j) {
    return exponent + j + 1 < field->order ? exponent + j + 1 : exponent + j + 1 - field->order;
}

static PyObject *parity(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(data); ARRAY(logs); ARRAY(powers);
    int j, shift;
    Field field;
    if (!PyArg_ParseTuple(args, "O&iiO&O&", input8, &data, &j, &shift, input32, &logs, input16,
                          &powers))
        return NULL;
    REQUIRE(read_field(&field, &logs, &powers) && j >= 0);
    j %= field.order;
    uint32_t sum = 0, exponent = exponent_at(&field, j, shift);
    WITHOUT_GIL(for (Py_ssize_t i = 0; i < data.count;) {
        for (; i < data.count && exponent < field.order; i++, exponent += j + 1)
            sum ^= field.powers[field.logs[data.u8[i]] + exponent];
        exponent %= field.order;
    });
    return PyLong_FromUnsignedLong(sum);
}

/* What a byte adds to the packed parities at the position that has these exponents. */
static inline uint64_t weigh(const Field *field, uint8_t byte, const uint32_t *exponents) {
    uint64_t word = 0;
    for (int j = 0; j < PARITIES; j++)
        word |= (uint64_t)field->powers[field->logs[byte] + exponents[j]] << 16 * j;
    return word;
}

static PyObject *edit_effects(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(y); ARRAY(logs); ARRAY(powers); ARRAY(places); ARRAY(effects);
    int sign, shift;
    unsigned char value;
    Field field;
    if (!PyArg_ParseTuple(args, "O&ibiO&O&O&O&", input8, &y, &sign, &value, &shift, input32, &logs,
                          input16, &powers, input64, &places, output64, &effects))
        return NULL;
    REQUIRE(read_field(&field, &logs, &powers) && (sign == 1 || sign == -1));
    REQUIRE(effects.count == places.count && APART(&effects, &places));
    for (Py_ssize_t i = 0; i < places.count; i++)
        REQUIRE(within(places.i64[i], sign < 0, y.count) &&
                (!i || places.i64[i - 1] < places.i64[i]));
    /* The exponents of a byte's position if it lies before the edit, and if it lies after it. */
    uint32_t before[PARITIES], after[PARITIES];
    for (int j = 0; j < PARITIES; j++) {
        before[j] = exponent_at(&field, j, shift);
        after[j] = exponent_at(&field, j, (int64_t)shift + sign);
    }
    uint64_t moved = 0;
    WITHOUT_GIL(for (Py_ssize_t i = 0, at = 0; i < places.count; i++) {
        for (; at < places.i64[i]; at++) {
            moved ^= weigh(&field, y.u8[at], before) ^ weigh(&field, y.u8[at], after);
            for (int j = 0; j < PARITIES; j++) {
                before[j] = next_exponent(&field, before[j], j);
                after[j] = next_exponent(&field, after[j], j);
            }
        }
        effects.u64[i] =
            moved ^ (sign > 0 ? weigh(&field, value, before) : weigh(&field, y.u8[at], after));
    });
    Py_RETURN_NONE;
}

MODULE(edit_codes, FUNCTION(ascent_sum), FUNCTION(vt_place), FUNCTION(parity),
       FUNCTION(edit_effects))
