/* Reed-Solomon syndromes of many blocks. reed_solomon.pyi describes the functions. */

#include "gf256.h"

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

MODULE_WITH_SETUP(reed_solomon, fill_field_tables(), FUNCTION(syndromes))
