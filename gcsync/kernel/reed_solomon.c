/* Reed-Solomon syndromes and decoding, on many blocks. reed_solomon.pyi has the details. */

#include "locate.h"

static PyObject *syndromes(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(blocks); ARRAY(sums);
    int first;
    if (!PyArg_ParseTuple(args, "O&iO&", input8, &blocks, &first, output8, &sums)) return NULL;
    REQUIRE(blocks.columns <= ORDER && sums.rows == blocks.rows);
    REQUIRE(within(first, sums.columns, ORDER));
    WITHOUT_GIL(for (Py_ssize_t row = 0; row < blocks.rows; row++) {
        block_syndromes(blocks.u8 + row * blocks.columns, blocks.columns, first, sums.columns,
                        sums.u8 + row * sums.columns);
    });
    Py_RETURN_NONE;
}

static PyObject *scattered(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(sums); ARRAY(counts); ARRAY(most); ARRAY(blocks); ARRAY(patterns);
    if (!PyArg_ParseTuple(args, "O&O&O&O&O&", input8, &sums, input64, &counts, input64, &most,
                          output64, &blocks, output8, &patterns))
        return NULL;
    Py_ssize_t rows = sums.rows, width = patterns.columns, found = 0;
    REQUIRE(counts.count == rows && most.count == rows);
    REQUIRE(blocks.count == rows && patterns.rows == rows && width <= ORDER);
    REQUIRE(APART(&blocks, &counts, &most) && APART(&patterns, &counts, &most));
    for (Py_ssize_t row = 0; row < rows; row++) {
        REQUIRE(within(0, counts.i64[row], MIN(sums.columns, ORDER)));
        REQUIRE(most.i64[row] <= counts.i64[row] / 2);
    }
    WITHOUT_GIL(for (Py_ssize_t row = 0; row < rows; row++) {
        uint8_t places[ORDER], values[ORDER], *pattern = patterns.u8 + found * width;
        if (most.i64[row] < 0) continue;
        int wrong = locate_scattered(sums.u8 + row * sums.columns, counts.i64[row], most.i64[row],
                                     width, places, values);
        if (wrong < 0) continue;
        memset(pattern, 0, width);
        for (int error = 0; error < wrong; error++) pattern[places[error]] = values[error];
        blocks.i64[found++] = row;
    });
    return PyLong_FromSsize_t(found);
}

static PyObject *bursts(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(sums); ARRAY(changes); ARRAY(blocks); ARRAY(starts); ARRAY(patterns);
    int length;
    if (!PyArg_ParseTuple(args, "O&O&iO&O&O&", input8, &sums, input8, &changes, &length, output64,
                          &blocks, output64, &starts, output8, &patterns))
        return NULL;
    Py_ssize_t rows = sums.rows, count = sums.columns, width = patterns.columns, found = 0;
    REQUIRE(blocks.count == rows && starts.count == rows && patterns.rows == rows);
    REQUIRE(changes.count == 0 || changes.count == patterns.count);
    REQUIRE(0 < length && length < count && count <= ORDER && length <= width && width <= ORDER);
    uint8_t window[ORDER], values[ORDER];
    window_locator(length, window);
    WITHOUT_GIL(for (Py_ssize_t row = 0; row < rows; row++) {
        const uint8_t *row_sums = sums.u8 + row * count;
        const uint8_t *switched = changes.count ? changes.u8 + row * width : NULL;
        int start = switched
            ? locate_switched_burst(row_sums, count, window, length, switched, width, values)
            : locate_burst(row_sums, count, window, length, width, values);
        if (start < 0) continue;
        uint8_t *pattern = memset(patterns.u8 + found * width, 0, width);
        if (switched) memmove(pattern, switched, start);
        memcpy(pattern + start, values, length);
        starts.i64[found] = start;
        blocks.i64[found++] = row;
    });
    return PyLong_FromSsize_t(found);
}

MODULE_WITH_SETUP(reed_solomon, fill_locate_tables(), FUNCTION(syndromes), FUNCTION(scattered),
                  FUNCTION(bursts))
