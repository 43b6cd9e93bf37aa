/* Takes the Huffman codes off the blocks of a deflate stream (RFC 1951), and puts them on again.
 *
 * What is left are the packer's LZ77 tokens, written as bytes:
 *
 *     any byte but ESCAPE       a literal
 *     ESCAPE high low length    a match: its distance less 1 in two bytes, and its length less 3
 *     ESCAPE LITERAL_ESCAPE     the literal ESCAPE
 *     ESCAPE ODD_MATCH high low a match of length 258, in the second of its two spellings
 *
 * No match is followed, so no function needs the content. Each call works within one block, whose
 * codes it is given as their lengths. archives/form/tokens.py goes from block to block.
 */

#include "kernel.h"

enum { ESCAPE = 0xF7, LITERAL_ESCAPE = 0x80, ODD_MATCH = 0x81, MAX_TOKEN_BYTES = 4 };
enum { END_OF_BLOCK = 256, FIRST_LENGTH = 257, ODD_LENGTH = 284, LONGEST_LENGTH = 285 };
enum { MAIN_SYMBOLS = 288, DISTANCE_SYMBOLS = 32, USED_DISTANCES = 30, HEADER_SYMBOLS = 19 };
enum { ALL_SYMBOLS = MAIN_SYMBOLS + DISTANCE_SYMBOLS, MAX_CODE_BITS = 15, QUICK_BITS = 10 };
enum { DAMAGED = -1, PAUSED = 0, ENDED = 1 };

/* ---- Lengths and distances ----
 *
 * Deflate writes both as a symbol and extra bits. The symbol holds the place of the number's
 * highest bit and the `kept` bits below that one: two for a length, and one for a distance.
 */

enum { LENGTH_KEPT = 2, DISTANCE_KEPT = 1 };

static inline int extra_bits_of_symbol(int symbol, int kept) { return MAX((symbol >> kept) - 1, 0); }

static inline int extra_bits_of_number(unsigned number, int kept) {
    return 31 - __builtin_clz(number | 1u << kept) - kept;
}

static inline unsigned least_number(int symbol, int kept) {
    int extra = extra_bits_of_symbol(symbol, kept);
    return (unsigned)(symbol - (extra << kept)) << extra;
}

/* ---- Huffman codes ---- */

typedef struct {
    uint16_t words[MAIN_SYMBOLS];       /* of each symbol, with the first bit lowest */
    uint16_t counts[MAX_CODE_BITS + 1]; /* of the words of each length */
    uint16_t sorted[MAIN_SYMBOLS];      /* the symbols, in the order of their words */
    uint16_t quick[1 << QUICK_BITS];    /* 16 * symbol + length by the next bits, or 0 if longer */
    uint8_t lengths[MAIN_SYMBOLS];
} Code;

/* Make the canonical code. Return false if no prefix code has words of these lengths. */
static bool make_code(Code *code, const uint8_t *lengths, int symbols) {
    memset(code, 0, sizeof *code);
    memcpy(code->lengths, lengths, symbols);
    for (int symbol = 0; symbol < symbols; symbol++) {
        if (code->lengths[symbol] > MAX_CODE_BITS) return false;
        code->counts[code->lengths[symbol]]++;
    }
    unsigned next_word[MAX_CODE_BITS + 1], next_place[MAX_CODE_BITS + 1], word = 0, place = 0;
    for (int length = 1; length <= MAX_CODE_BITS; length++) {
        next_word[length] = word, next_place[length] = place;
        word += code->counts[length], place += code->counts[length];
        if (word > 1u << length) return false;
        word <<= 1;
    }
    for (int symbol = 0; symbol < symbols; symbol++) {
        int length = code->lengths[symbol];
        if (!length) continue;
        unsigned forward = next_word[length]++, reversed = 0;
        for (int bit = 0; bit < length; bit++) reversed = reversed << 1 | (forward >> bit & 1);
        code->words[symbol] = reversed;
        code->sorted[next_place[length]++] = symbol;
        if (length <= QUICK_BITS)
            for (unsigned bits = reversed; bits < 1 << QUICK_BITS; bits += 1 << length)
                code->quick[bits] = 16 * symbol + length;
    }
    return true;
}

static bool make_codes(Code *main_code, Code *distances, const uint8_t *lengths) {
    return make_code(main_code, lengths, MAIN_SYMBOLS) &&
           make_code(distances, lengths + MAIN_SYMBOLS, DISTANCE_SYMBOLS);
}

/* ---- Reading ---- */

/* At least 57 bits of the data, which is enough for any token. Past its end they are zeros. */
typedef struct {
    uint64_t bits;
    int64_t place;
} Bits;

static inline Bits bits_at(const uint8_t *data, int64_t size, int64_t place) {
    uint64_t bits = 0;
    int64_t left = size - (place >> 3);
    if (left >= 8) memcpy(&bits, data + (place >> 3), 8);
    else if (left > 0) memcpy(&bits, data + (place >> 3), left);
    return (Bits){bits >> (place & 7), place};
}

static inline unsigned take(Bits *next, int count) {
    unsigned value = next->bits & ((1u << count) - 1);
    next->bits >>= count, next->place += count;
    return value;
}

/* Return the next symbol, or -1 after MAX_CODE_BITS bits that begin no word. */
static inline int take_symbol(Bits *next, const Code *code) {
    unsigned entry = code->quick[next->bits & ((1 << QUICK_BITS) - 1)];
    if (__builtin_expect(entry != 0, 1)) {
        take(next, entry & 15);
        return entry >> 4;
    }
    /* `rank` counts the words of one length, from the first that no shorter word begins. */
    for (unsigned length = 1, rank = 0, place = 0; length <= MAX_CODE_BITS; length++) {
        rank = rank << 1 | take(next, 1);
        if (rank < code->counts[length]) return code->sorted[place + rank];
        rank -= code->counts[length], place += code->counts[length];
    }
    return -1;
}

static inline unsigned take_number(Bits *next, int symbol, int kept) {
    return least_number(symbol, kept) + take(next, extra_bits_of_symbol(symbol, kept));
}

static int64_t parse_code_lengths(const uint8_t *data, int64_t size, int64_t place, uint8_t *out) {
    static const uint8_t ORDER[HEADER_SYMBOLS] = {16, 17, 18, 0, 8,  7, 9,  6, 10, 5,
                                                  11, 4,  12, 3, 13, 2, 14, 1, 15};
    uint8_t header_lengths[HEADER_SYMBOLS] = {0}, lengths[ALL_SYMBOLS];
    Bits next = bits_at(data, size, place);
    int main_count = 257 + take(&next, 5), distance_count = 1 + take(&next, 5);
    int header_count = 4 + take(&next, 4), total = main_count + distance_count;
    next = bits_at(data, size, next.place);
    for (int i = 0; i < header_count; i++) header_lengths[ORDER[i]] = take(&next, 3);
    Code code;
    if (!make_code(&code, header_lengths, HEADER_SYMBOLS)) return DAMAGED;
    for (int done = 0; done < total;) {
        next = bits_at(data, size, next.place);
        int symbol = take_symbol(&next, &code), length = symbol, repeats = 1;
        if (symbol < 0 || (symbol == 16 && !done)) return DAMAGED;
        if (symbol == 16) length = lengths[done - 1], repeats = 3 + take(&next, 2);
        if (symbol == 17) length = 0, repeats = 3 + take(&next, 3);
        if (symbol == 18) length = 0, repeats = 11 + take(&next, 7);
        if (repeats > total - done) return DAMAGED;
        memset(lengths + done, length, repeats);
        done += repeats;
    }
    memset(out, 0, ALL_SYMBOLS);
    memcpy(out, lengths, main_count);
    memcpy(out + MAIN_SYMBOLS, lengths + main_count, distance_count);
    return next.place <= 8 * size ? next.place : DAMAGED;
}

/* Decode whole tokens from `*place` on, and advance it and `*filled` past them. */
static int decode(const uint8_t *data, int64_t size, const uint8_t *lengths, uint8_t *tokens,
                  int64_t room, int64_t *place, int64_t *filled) {
    Code main_code, distances;
    if (!make_codes(&main_code, &distances, lengths)) return DAMAGED;
    int64_t at = *place, done = 0;
    int outcome = PAUSED;
    while (outcome == PAUSED && done + MAX_TOKEN_BYTES <= room) {
        Bits next = bits_at(data, size, at);
        int symbol = take_symbol(&next, &main_code), count = 0;
        uint32_t token = 0; /* with its first byte lowest */
        if (symbol == ESCAPE) {
            token = ESCAPE | LITERAL_ESCAPE << 8, count = 2;
        } else if (symbol >= 0 && symbol < END_OF_BLOCK) {
            token = symbol, count = 1;
        } else if (symbol >= FIRST_LENGTH && symbol <= LONGEST_LENGTH) {
            unsigned length = 255;
            if (symbol != LONGEST_LENGTH)
                length = take_number(&next, symbol - FIRST_LENGTH, LENGTH_KEPT);
            int far = take_symbol(&next, &distances);
            if (far >= 0 && far < USED_DISTANCES) {
                uint32_t distance = __builtin_bswap16(take_number(&next, far, DISTANCE_KEPT));
                token = ESCAPE | distance << 8 | length << 24, count = 4;
                if (symbol == ODD_LENGTH && length == 255)
                    token = ESCAPE | ODD_MATCH << 8 | distance << 16;
            }
        }
        if (next.place > 8 * size) break; /* the token goes on in the next piece of data */
        if (!count) outcome = symbol == END_OF_BLOCK ? ENDED : DAMAGED;
        memcpy(tokens + done, &token, MAX_TOKEN_BYTES);
        at = next.place, done += count;
    }
    *place = at, *filled = done;
    return outcome;
}

/* ---- Writing ---- */

enum { MAX_WRITTEN_BYTES = 8 }; /* by one token, with the bits that were held before it */

typedef struct {
    uint64_t bits; /* that fill no byte yet */
    int count;
    int64_t size; /* of the whole bytes so far */
} Writer;

static inline void put(Writer *writer, uint64_t bits, int count) {
    writer->bits |= bits << writer->count, writer->count += count;
}

/* Return false if the code has no word for the symbol. */
static inline bool put_symbol(Writer *writer, const Code *code, int symbol) {
    put(writer, code->words[symbol], code->lengths[symbol]);
    return code->lengths[symbol];
}

static inline bool put_number(Writer *writer, const Code *code, int first_symbol, unsigned number,
                              int kept) {
    int extra = extra_bits_of_number(number, kept);
    bool has_word = put_symbol(writer, code, first_symbol + (extra << kept) + (number >> extra));
    put(writer, number & ((1u << extra) - 1), extra);
    return has_word;
}

static inline void store(Writer *writer, uint8_t *packed) {
    memcpy(packed + writer->size, &writer->bits, MAX_WRITTEN_BYTES);
    writer->size += writer->count >> 3, writer->bits >>= writer->count & ~7, writer->count &= 7;
}

/* Encode whole tokens. Return how many of their bytes that took, or DAMAGED. */
static int64_t encode(const uint8_t *tokens, int64_t size, const uint8_t *lengths, bool ends,
                      uint8_t *packed, int64_t room, Writer *result) {
    Code main_code, distances;
    if (!make_codes(&main_code, &distances, lengths)) return DAMAGED;
    Writer writer = *result;
    int64_t at = 0;
    while (at < size && writer.size + 2 * MAX_WRITTEN_BYTES <= room) {
        const uint8_t *token = tokens + at;
        int first = token[0], second = at + 1 < size ? token[1] : 0;
        int count = first != ESCAPE ? 1 : second == LITERAL_ESCAPE ? 2 : 4;
        if (count > size - at) break;
        bool valid;
        if (count < 4) {
            valid = put_symbol(&writer, &main_code, first);
        } else {
            bool odd = second == ODD_MATCH;
            unsigned length = odd ? 255 : token[3];
            unsigned distance = odd ? token[2] << 8 | token[3] : second << 8 | token[2];
            if (distance >> 15) return DAMAGED;
            valid = length == 255 && !odd
                        ? put_symbol(&writer, &main_code, LONGEST_LENGTH)
                        : put_number(&writer, &main_code, FIRST_LENGTH, length, LENGTH_KEPT);
            valid &= put_number(&writer, &distances, 0, distance, DISTANCE_KEPT);
        }
        if (!valid) return DAMAGED;
        store(&writer, packed);
        at += count;
    }
    if (ends && at == size) {
        if (!put_symbol(&writer, &main_code, END_OF_BLOCK)) return DAMAGED;
        store(&writer, packed);
    }
    *result = writer;
    return at;
}

/* ---- The module ---- */

static PyObject *read_code_lengths(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(data); ARRAY(lengths);
    long long place;
    if (!PyArg_ParseTuple(args, "O&LO&", input8, &data, &place, output8, &lengths)) return NULL;
    REQUIRE(within(0, place, 8 * (int64_t)data.count) && lengths.count == ALL_SYMBOLS);
    return PyLong_FromLongLong(parse_code_lengths(data.u8, data.count, place, lengths.u8));
}

static PyObject *read_tokens(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(data); ARRAY(lengths); ARRAY(tokens);
    long long start;
    if (!PyArg_ParseTuple(args, "O&LO&O&", input8, &data, &start, input8, &lengths, output8,
                          &tokens))
        return NULL;
    REQUIRE(within(0, start, 8 * (int64_t)data.count) && lengths.count == ALL_SYMBOLS);
    int64_t place = start, filled = 0;
    int outcome;
    WITHOUT_GIL(outcome = decode(data.u8, data.count, lengths.u8, tokens.u8, tokens.count, &place,
                                 &filled));
    return Py_BuildValue("iLL", outcome, (long long)place, (long long)filled);
}

static PyObject *write_tokens(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(tokens); ARRAY(lengths); ARRAY(packed);
    int ends, held, held_count;
    if (!PyArg_ParseTuple(args, "O&O&piiO&", input8, &tokens, input8, &lengths, &ends, &held,
                          &held_count, output8, &packed))
        return NULL;
    REQUIRE(lengths.count == ALL_SYMBOLS && packed.count >= 2 * MAX_WRITTEN_BYTES);
    REQUIRE(held_count >= 0 && held_count < 8 && held >= 0 && held < 1 << held_count);
    Writer writer = {held, held_count, 0};
    int64_t used;
    WITHOUT_GIL(used = encode(tokens.u8, tokens.count, lengths.u8, ends, packed.u8, packed.count,
                              &writer));
    return Py_BuildValue("LLii", (long long)used, (long long)writer.size, (int)writer.bits,
                         writer.count);
}

MODULE(deflate, FUNCTION(read_code_lengths), FUNCTION(read_tokens), FUNCTION(write_tokens))
