/* Loops over the columns of the engine's tables. tables.pyi describes the functions. */

#include "kernel.h"

enum { LEFT = 1, RIGHT = 2 }; /* the bits of `pins`: which ends of a segment have a known shift */
enum { AT_ONCE = 16 };        /* searches that run side by side, so that their reads overlap */

static PyObject *spread_hints(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(pins); ARRAY(left); ARRAY(right);
    if (!PyArg_ParseTuple(args, "O&O&O&", input64, &pins, output64, &left, output64, &right))
        return NULL;
    Py_ssize_t rows = pins.count, first = 0;
    REQUIRE(left.count == rows && right.count == rows);
    while (first < rows && !(pins.i64[first] & (LEFT | RIGHT))) first++;
    int64_t hint = first == rows ? 0 : pins.i64[first] & LEFT ? left.i64[first] : right.i64[first];
    WITHOUT_GIL(
        for (Py_ssize_t row = 0; row < rows; row++) {
            left.i64[row] = hint = pins.i64[row] & LEFT ? left.i64[row] : hint;
            hint = pins.i64[row] & RIGHT ? right.i64[row] : hint;
        }
        for (Py_ssize_t row = rows - 1; row >= 0; row--) {
            right.i64[row] = hint = pins.i64[row] & RIGHT ? right.i64[row] : hint;
            hint = pins.i64[row] & LEFT ? left.i64[row] : hint;
        });
    Py_RETURN_NONE;
}

static PyObject *count_below(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(ordered); ARRAY(keys); ARRAY(counts);
    if (!PyArg_ParseTuple(args, "O&O&O&", input64, &ordered, input64, &keys, output64, &counts))
        return NULL;
    REQUIRE(counts.count == keys.count);
    WITHOUT_GIL(for (Py_ssize_t at = 0; at < keys.count; at += AT_ONCE) {
        int64_t lows[AT_ONCE] = {0}, many = MIN(AT_ONCE, keys.count - at), *key = keys.i64 + at;
        for (int64_t size = ordered.count; size > 1; size -= size / 2)
            for (int i = 0; i < many; i++)
                lows[i] += size / 2 & -(int64_t)(ordered.i64[lows[i] + size / 2] < key[i]);
        for (int i = 0; i < many; i++)
            counts.i64[at + i] = lows[i] + (ordered.count && ordered.i64[lows[i]] < key[i]);
    });
    Py_RETURN_NONE;
}

MODULE(tables, FUNCTION(spread_hints), FUNCTION(count_below))
