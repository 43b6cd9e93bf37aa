/* Work on many ranges of one string. ranges.pyi describes the functions. */

#include "xxh3.h"

static PyObject *short_hashes(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(data); ARRAY(starts); ARRAY(lengths); ARRAY(hashes);
    unsigned long long seed;
    if (!PyArg_ParseTuple(args, "O&O&O&KO&", input8, &data, input64, &starts, input64, &lengths,
                          &seed, output64, &hashes))
        return NULL;
    REQUIRE(all_within(&starts, &lengths, data.count) && hashes.count == starts.count);
    REQUIRE(APART(&hashes, &starts, &lengths));
    Xxh3Key key = xxh3_key(seed);
    WITHOUT_GIL(for (Py_ssize_t i = 0; i < starts.count; i++) {
        if (lengths.i64[i] <= XXH3_LONGEST)
            hashes.u64[i] = xxh3(data.u8 + starts.i64[i], lengths.i64[i], &key);
    });
    return PyLong_FromLong(XXH3_LONGEST);
}

static PyObject *copy(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(data); ARRAY(starts); ARRAY(lengths); ARRAY(target); ARRAY(places);
    if (!PyArg_ParseTuple(args, "O&O&O&O&O&", input8, &data, input64, &starts, input64, &lengths,
                          output8, &target, input64, &places))
        return NULL;
    REQUIRE(all_within(&starts, &lengths, data.count));
    REQUIRE(all_within(&places, &lengths, target.count));
    REQUIRE(APART(&target, &starts, &lengths, &places));
    WITHOUT_GIL(for (Py_ssize_t i = 0; i < starts.count; i++) {
        memmove(target.u8 + places.i64[i], data.u8 + starts.i64[i], lengths.i64[i]);
    });
    Py_RETURN_NONE;
}

static PyObject *run_lengths(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(data); ARRAY(starts); ARRAY(lengths); ARRAY(runs);
    if (!PyArg_ParseTuple(args, "O&O&O&O&", input8, &data, input64, &starts, input64, &lengths,
                          output64, &runs))
        return NULL;
    REQUIRE(all_within(&starts, &lengths, data.count) && runs.count == starts.count);
    REQUIRE(APART(&runs, &starts, &lengths));
    WITHOUT_GIL(for (Py_ssize_t i = 0; i < starts.count; i++) {
        const uint8_t *range = data.u8 + starts.i64[i];
        int64_t run = 0, length = lengths.i64[i];
        while (run + 8 <= length && load64(range + run) == range[0] * 0x0101010101010101u) run += 8;
        while (run < length && range[run] == range[0]) run++;
        runs.i64[i] = run;
    });
    Py_RETURN_NONE;
}

MODULE(ranges, FUNCTION(short_hashes), FUNCTION(copy), FUNCTION(run_lengths))
