/* Loops over the blocks that the receiver guesses when it mends. guesses.pyi describes them. */

#include "kernel.h"

/* These constants must equal those in engine/guess/addresses.py. */
enum { TOP_BYTES = 4, REGION_BITS = 15, CLASSES = 8, OF_TABLES = 256 * CLASSES };
enum { CONTEXTS = 1 << 13, LONGEST_ROW = 320 };

static inline bool is_small(uint8_t byte) { return (uint8_t)(byte + TOP_BYTES) < 2 * TOP_BYTES; }

/* List the columns of a row at which an address may start, and return their number. */
static int address_columns(const uint8_t *data, int width, uint64_t place, const uint8_t *opcodes,
                           bool tables, uint16_t *columns) {
    uint8_t plausible[LONGEST_ROW] = {0}; /* 1 where a 32-bit number is small, but over a byte */
    for (int at = 1; at < width - 4; at++)
        plausible[at] = is_small(data[at + 3]) &
                        ((data[at + 1] != data[at + 3]) | (data[at + 2] != data[at + 3]));
    int found = 0;
    for (int first = 0; first < width; first += 64) {
        uint64_t flags = 0;
        for (int at = 0; at < 64; at += 8) /* the product gathers eight flags in its top byte */
            flags |= load64(plausible + first + at) * 0x0102040810204080 >> 56 << at;
        for (; flags; flags &= flags - 1) {
            int at = columns[found] = first + __builtin_ctzll(flags);
            bool in_table = ((place + at) % 4 == 0) & is_small(data[at - 1]);
            found += (opcodes[data[at - 1]] != 0) | (tables & in_table);
        }
    }
    return found;
}

static inline int address_context(int64_t word, int64_t place, uint8_t before) {
    enum { REGIONS = (CONTEXTS - OF_TABLES) / CLASSES };
    int region = ((place >> REGION_BITS) % REGIONS + REGIONS) % REGIONS;
    bool in_table = ((place & 3) == 0) & is_small(before);
    int size = (word < 0) + 2 * (llabs(word) >> 16 > 0);
    return size + (in_table ? OF_TABLES + region * CLASSES + (place & 4) : before * CLASSES);
}

static PyObject *addresses(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(rows); ARRAY(places); ARRAY(opcodes); ARRAY(fields);
    int tables;
    if (!PyArg_ParseTuple(args, "O&O&O&pO&", input8, &rows, input64, &places, input8, &opcodes,
                          &tables, output64, &fields))
        return NULL;
    Py_ssize_t width = rows.columns, room = fields.columns, found = 0;
    REQUIRE(width <= LONGEST_ROW && places.count == rows.rows && opcodes.count == 256);
    REQUIRE(fields.rows == 4);
    WITHOUT_GIL(for (Py_ssize_t row = 0; row < rows.rows; row++) {
        const uint8_t *data = rows.u8 + row * width;
        uint16_t columns[LONGEST_ROW];
        int count = address_columns(data, width, places.u64[row], opcodes.u8, tables, columns);
        for (int i = 0; i < count && found + i < room; i++) {
            int64_t at = columns[i], *field = fields.i64 + found + i;
            int64_t word = (int32_t)load32(data + at), place = places.u64[row] + at;
            field[0] = row * width + at, field[room] = word, field[2 * room] = place;
            field[3 * room] = address_context(word, place, data[at - 1]);
        }
        found += count;
    });
    return PyLong_FromSsize_t(found);
}

static PyObject *nonzero_bytes(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(rows); ARRAY(counts); ARRAY(columns); ARRAY(values);
    if (!PyArg_ParseTuple(args, "O&O&O&O&", input8, &rows, output64, &counts, output8, &columns,
                          output8, &values))
        return NULL;
    Py_ssize_t width = rows.columns, found = 0;
    REQUIRE(width <= 256 && counts.count == rows.rows);
    REQUIRE(columns.count == rows.count && values.count == rows.count);
    WITHOUT_GIL(for (Py_ssize_t row = 0; row < rows.rows; row++) {
        uint8_t data[256] = {0};
        Py_ssize_t before = found;
        memcpy(data, rows.u8 + row * width, width);
        for (int word = 0; word < width; word += 8)
            for (uint64_t rest = load64(data + word); rest; found++) {
                int byte = __builtin_ctzll(rest) / 8;
                columns.u8[found] = word + byte, values.u8[found] = data[word + byte];
                rest &= ~(UINT64_C(255) << 8 * byte);
            }
        counts.i64[row] = found - before;
    });
    return PyLong_FromSsize_t(found);
}

MODULE(guesses, FUNCTION(addresses), FUNCTION(nonzero_bytes))
