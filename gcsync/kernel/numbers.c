/* The inner loops of the code for numbers. codes/bins.py and codes/cosets.py explain the methods,
 * and numbers.pyi describes the functions.
 */

#include "locate.h"

#define INLINE __attribute__((always_inline)) static inline

#if !HAVE_AVX2
#define TARGET_AVX2
#endif

/* ---- Bins ----
 *
 * Numbers are taken a batch at a time. One loop over the batch does the arithmetic, and is written
 * without branches so that the compiler turns it into vector code. Another moves the fine bits.
 */

enum { BATCH = 512, SLACK = 8 /* bytes past the fine bits, so that whole words can be moved */ };

typedef struct {
    int width, mantissa, floor, coarse, zeros; /* as in Bins, but the mantissa lacks the zeros */
    int bits, lowest_bits, zero_is_apart;
} Bins;

INLINE int bit_length(uint64_t value) { return value ? 64 - __builtin_clzll(value) : 0; }

/* Processors can convert vectors to floats, but few can count their leading zeros. */
INLINE int small_bit_length(uint32_t value) {
    float converted = (int32_t)value;
    int32_t pattern;
    memcpy(&pattern, &converted, 4);
    return (pattern >> 23) - 126;
}

/* Return whether the five fields from Python are valid, and derive the other three. */
static bool prepare_bins(Bins *bins) {
    int width = bins->width, mantissa = bins->mantissa;
    if (width != 1 && width != 2 && width != 4 && width != 8) return false;
    if (!within(bins->zeros, 1, 8 * width) || bins->coarse < 0 || bins->floor < 1) return false;
    bins->bits = 8 * width - bins->zeros;
    if (!mantissa) return bins->coarse < bins->bits && bins->floor == 1;
    if (mantissa < bins->coarse || mantissa > (width == 8 ? 52 : 23)) return false;
    int exponent_bits = bins->bits - 1 - mantissa;
    if (exponent_bits < 2 || exponent_bits > 11 || bins->floor >> exponent_bits) return false;
    int step = bins->floor - 1 + bins->coarse;
    uint64_t lowest_end = (uint64_t)(step - mantissa + 1) << mantissa;
    bins->lowest_bits = step <= mantissa ? step : bit_length(lowest_end - 1);
    bins->zero_is_apart = step > 0;
    return true;
}

/* Appends fine bits to a string. `bits` holds the `count` bits that fill no byte yet. */
typedef struct {
    uint8_t *next;
    uint64_t bits;
    unsigned count;
} Writer;

INLINE void put_short(Writer *writer, uint64_t bits, unsigned count) {
    writer->bits |= bits << writer->count, writer->count += count;
    memcpy(writer->next, &writer->bits, 8);
    writer->next += writer->count >> 3, writer->bits >>= writer->count & ~7u, writer->count &= 7;
}

/* Unless it is `wide`, a value has at most 32 bits. */
INLINE void put(Writer *writer, uint64_t bits, unsigned count, bool wide) {
    if (wide && count > 32) put_short(writer, (uint32_t)bits, 32), bits >>= 32, count -= 32;
    put_short(writer, bits, count);
}

INLINE uint64_t take(const uint8_t *fine, int64_t place, unsigned count, bool wide) {
    uint64_t bits = load64(fine + (place >> 3)) >> (place & 7);
    if (wide && count + (place & 7) > 64)
        bits |= (uint64_t)fine[(place >> 3) + 8] << (64 - (place & 7));
    return bits & (((uint64_t)1 << count) - 1);
}

/* T is the type of a number, and U the type in which it is worked on. */
#define BATCH_FUNCTIONS(T, U, BIT_LENGTH)                                                         \
    INLINE void cut_##T(Bins b, const T *restrict values, int size, T *restrict ranks,           \
                        U *restrict fine, uint8_t *restrict counts, uint8_t *restrict leans) {   \
        U one = 1, mantissa = b.mantissa, coarse = b.coarse, floor = b.floor, sign = b.bits - 1; \
        U lowest_bits = b.lowest_bits, apart = b.zero_is_apart;                                  \
        if (!mantissa)                                                                           \
            for (int i = 0; i < size; i++) {                                                     \
                U value = (U)values[i] >> b.zeros;                                               \
                ranks[i] = value >> coarse, counts[i] = coarse;                                  \
                fine[i] = value & ((one << coarse) - 1), leans[i] = fine[i] << 1 >> coarse;      \
            }                                                                                    \
        else                                                                                     \
            for (int i = 0; i < size; i++) {                                                     \
                U value = (U)values[i] >> b.zeros, negative = value >> sign;                     \
                U magnitude = value & ((one << sign) - 1), nonzero = MIN(magnitude, apart);      \
                U exponent = MAX(magnitude >> mantissa, one);                                    \
                exponent = MIN(exponent, floor);                                                 \
                U shift = MIN(coarse + floor - exponent, mantissa + 1);                          \
                U scaled = magnitude - ((exponent - 1) << mantissa), bin = scaled >> shift;      \
                U rest = scaled - (bin << shift), lowest = -(U)(bin == 0);                       \
                ranks[i] = (bin + nonzero) ^ -negative;                                          \
                counts[i] = (lowest & lowest_bits & -nonzero) | (~lowest & shift);               \
                fine[i] = (lowest & magnitude) | (~lowest & rest);                               \
                leans[i] = (~lowest & (rest << 1 >> shift)) ^ negative;                          \
            }                                                                                    \
    }                                                                                            \
                                                                                                 \
    /* Give the numbers with zeros in place of their fine bits, and how many those bits are. */  \
    INLINE void expand_##T(Bins b, const T *restrict ranks, int size, T *restrict values,        \
                           uint8_t *restrict counts) {                                           \
        U one = 1, mantissa = b.mantissa, sign = b.bits - 1, lowest_bits = b.lowest_bits;        \
        U apart = b.zero_is_apart;                                                               \
        int step = b.floor - 1 + b.coarse;                                                       \
        if (!mantissa)                                                                           \
            for (int i = 0; i < size; i++)                                                       \
                values[i] = (U)ranks[i] << b.coarse << b.zeros, counts[i] = b.coarse;            \
        else                                                                                     \
            for (int i = 0; i < size; i++) {                                                     \
                U negative = (U)ranks[i] >> (8 * sizeof(T) - 1), bin = (T)(ranks[i] ^ -negative); \
                U nonzero = MIN(bin, apart);                                                     \
                bin -= nonzero;                                                                  \
                int shift = b.mantissa + 1 - BIT_LENGTH(MIN(bin, one << mantissa) | 1);          \
                shift = MAX(shift, b.coarse), shift = MIN(shift, step);                          \
                U magnitude = (bin << shift) + ((U)(step - shift) << mantissa);                  \
                U lowest = -(U)(bin == 0);                                                       \
                magnitude &= ~lowest & ((one << sign) - 1);                                      \
                values[i] = (magnitude | negative << sign) << b.zeros;                           \
                counts[i] = (lowest & lowest_bits & -nonzero) | (~lowest & shift);               \
            }                                                                                    \
    }                                                                                            \
                                                                                                 \
    INLINE int64_t cut_all_##T(Bins b, const T *values, int64_t count, T *ranks, uint8_t *out,   \
                               uint8_t *leans) {                                                 \
        Writer writer = {out, 0, 0};                                                             \
        for (int64_t at = 0; at < count; at += BATCH) {                                          \
            U fine[BATCH];                                                                       \
            uint8_t counts[BATCH];                                                               \
            int size = MIN(BATCH, count - at), i = 0;                                            \
            cut_##T(b, values + at, size, ranks + at, fine, counts, leans + at);                 \
            if (!out) continue;                                                                  \
            for (; i + 8 <= size; i += 8) {                                                      \
                if (!load64(counts + i)) continue;                                               \
                for (int j = i; j < i + 8 && sizeof(T) <= 2; j += 2)                             \
                    put_short(&writer, fine[j] | fine[j + 1] << counts[j],                       \
                              counts[j] + counts[j + 1]);                                        \
                for (int j = i; j < i + 8 && sizeof(T) > 2; j++)                                 \
                    put(&writer, fine[j], counts[j], sizeof(T) == 8);                            \
            }                                                                                    \
            for (; i < size; i++) put(&writer, fine[i], counts[i], sizeof(T) == 8);              \
        }                                                                                        \
        return out ? writer.next - out + (writer.count > 0) : 0;                                 \
    }                                                                                            \
                                                                                                 \
    INLINE int64_t join_all_##T(Bins b, const T *ranks, int64_t count, const uint8_t *fine,      \
                                int64_t fine_bits, T *values) {                                  \
        int64_t place = 0;                                                                       \
        for (int64_t at = 0; at < count; at += BATCH) {                                          \
            uint8_t counts[BATCH] = {0};                                                         \
            T taken[BATCH] = {0};                                                                \
            int size = MIN(BATCH, count - at), needed = 0;                                       \
            expand_##T(b, ranks + at, size, values + at, counts);                                \
            for (int i = 0; i < BATCH; i++) needed += counts[i];                                 \
            if (needed > fine_bits - place) return -1;                                           \
            for (int i = 0; i < BATCH; i += 8)                                                   \
                if (load64(counts + i))                                                          \
                    for (int j = i; j < i + 8; place += counts[j++])                             \
                        taken[j] = take(fine, place, counts[j], sizeof(T) == 8);                 \
            for (int i = 0; i < size; i++) values[at + i] |= (U)taken[i] << b.zeros;             \
        }                                                                                        \
        return place;                                                                            \
    }

BATCH_FUNCTIONS(uint8_t, uint32_t, small_bit_length)
BATCH_FUNCTIONS(uint16_t, uint32_t, small_bit_length)
BATCH_FUNCTIONS(uint32_t, uint32_t, small_bit_length)
BATCH_FUNCTIONS(uint64_t, uint64_t, bit_length)

#define BY_WIDTH(function, bins, ...)                        \
    (bins.width == 1   ? function##_uint8_t(bins, __VA_ARGS__)  \
     : bins.width == 2 ? function##_uint16_t(bins, __VA_ARGS__) \
     : bins.width == 4 ? function##_uint32_t(bins, __VA_ARGS__) \
                       : function##_uint64_t(bins, __VA_ARGS__))

/* The same source is compiled twice: for every processor, and for those with AVX2. */
#define ENTRY_POINTS(name, target)                                                              \
    target static int64_t cut_##name(Bins bins, void *values, int64_t count, void *ranks,      \
                                     uint8_t *fine, uint8_t *leans) {                          \
        return BY_WIDTH(cut_all, bins, values, count, ranks, fine, leans);                     \
    }                                                                                          \
    target static int64_t join_##name(Bins bins, void *ranks, int64_t count, uint8_t *fine,    \
                                      int64_t fine_bits, void *values) {                       \
        return BY_WIDTH(join_all, bins, ranks, count, fine, fine_bits, values);                \
    }
ENTRY_POINTS(portably, )
ENTRY_POINTS(in_vectors, TARGET_AVX2)

#define BINS_FORMAT "(iiiii)"
#define BINS_FIELDS(b) &b.width, &b.mantissa, &b.floor, &b.coarse, &b.zeros

static bool holds_numbers(const Array *bytes, int width) {
    return bytes->count % width == 0 && (!bytes->count || is_aligned(bytes->data, width));
}

static PyObject *cut(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(values); ARRAY(ranks); ARRAY(fine); ARRAY(leans);
    Bins bins = {0};
    if (!PyArg_ParseTuple(args, BINS_FORMAT "O&O&O&O&", BINS_FIELDS(bins), input8, &values, output8,
                          &ranks, output8, &fine, output8, &leans))
        return NULL;
    REQUIRE(prepare_bins(&bins));
    REQUIRE(holds_numbers(&values, bins.width) && holds_numbers(&ranks, bins.width));
    REQUIRE(ranks.count == values.count && leans.count == values.count / bins.width);
    REQUIRE(fine.count == 0 || fine.count >= values.count + SLACK);
    int64_t size;
    WITHOUT_GIL(size = (vectors ? cut_in_vectors : cut_portably)(
                    bins, values.data, leans.count, ranks.data, fine.count ? fine.u8 : NULL,
                    leans.u8));
    return PyLong_FromLongLong(size);
}

static PyObject *join(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(ranks); ARRAY(fine); ARRAY(values);
    Bins bins = {0};
    if (!PyArg_ParseTuple(args, BINS_FORMAT "O&O&O&", BINS_FIELDS(bins), input8, &ranks, input8,
                          &fine, output8, &values))
        return NULL;
    REQUIRE(prepare_bins(&bins));
    REQUIRE(holds_numbers(&values, bins.width) && holds_numbers(&ranks, bins.width));
    REQUIRE(ranks.count == values.count && fine.count >= SLACK);
    int64_t bits;
    WITHOUT_GIL(bits = (vectors ? join_in_vectors : join_portably)(
                    bins, ranks.data, ranks.count / bins.width, fine.u8,
                    8 * (int64_t)(fine.count - SLACK), values.data));
    return PyLong_FromLongLong(bits);
}

/* ---- Blocks that are the columns of a matrix ---- */

enum { LANES = 32, STRIP = 32 * LANES /* columns */, AT_ONCE = 4 /* syndromes */ };

/* Horner's rule down a strip of neighbouring columns, of which there are at least LANES. It goes a
 * row at a time, since that reads memory in order. The last vector may overlap the one before. */
#if HAVE_AVX2
TARGET_AVX2 static void sum_strip(const uint8_t *top, int rows, int64_t stride, int width,
                                  int first, uint8_t sums[][AT_ONCE][LANES]) {
    __m256i half = _mm256_set1_epi8(15), tables[AT_ONCE][2]; /* as in times_avx2, but loaded once */
    for (int j = 0; j < 2 * AT_ONCE; j++)
        tables[j / 2][j % 2] = _mm256_broadcastsi128_si256(
            _mm_loadu_si128((const __m128i *)HALF_PRODUCTS[POWERS[first + j / 2]][j % 2]));
    for (int row = rows - 1; row >= 0; row--)
        for (int vector = 0; vector * LANES < width; vector++) {
            const uint8_t *from = top + row * stride + MIN(vector * LANES, width - LANES);
            __m256i symbols = _mm256_loadu_si256((const __m256i *)from);
            __m256i *sum = (__m256i *)sums[vector];
            __builtin_prefetch(row > 1 ? from - 2 * stride : from);
            for (int j = 0; j < AT_ONCE; j++)
                sum[j] = _mm256_shuffle_epi8(tables[j][0], sum[j] & half) ^ symbols ^
                         _mm256_shuffle_epi8(tables[j][1], _mm256_srli_epi16(sum[j], 4) & half);
        }
}
#elif HAVE_NEON
static void sum_strip(const uint8_t *top, int rows, int64_t stride, int width, int first,
                      uint8_t sums[][AT_ONCE][LANES]) {
    for (int row = rows - 1; row >= 0; row--)
        for (int vector = 0; vector * LANES < width; vector++)
            for (int lane = 0; lane < LANES; lane += 16) {
                const uint8_t *from = top + row * stride + MIN(vector * LANES, width - LANES);
                uint8x16_t symbols = vld1q_u8(from + lane);
                for (int j = 0; j < AT_ONCE; j++) {
                    uint8_t *sum = sums[vector][j] + lane;
                    vst1q_u8(sum, times_neon(vld1q_u8(sum), POWERS[first + j]) ^ symbols);
                }
            }
}
#endif

static void sum_columns(const Array *matrix, const Array *columns, int first, const Array *sums) {
    int count = sums->columns;
    for (int64_t at = 0; at < columns->count && count;) {
#if HAVE_AVX2 || HAVE_NEON
        int64_t left = MIN(columns->i64[at], matrix->columns - LANES), end = at;
        while (end < columns->count && columns->i64[end] < left + STRIP) end++;
        int width = MAX(columns->i64[end - 1] + 1 - left, LANES);
        /* Compare rough costs in nanoseconds: the whole strip, or its columns one by one. */
        if (vectors && left >= 0 && 4 * width * (count + 2) < (end - at) * (400 + 12 * count)) {
            for (int done = 0; done < count; done += AT_ONCE) {
                _Alignas(LANES) uint8_t strip[STRIP / LANES][AT_ONCE][LANES] = {{{0}}};
                sum_strip(matrix->u8 + left, matrix->rows, matrix->columns, width, first + done,
                          strip);
                for (int64_t i = at; i < end; i++) {
                    int column = columns->i64[i] - left, vector = column / LANES;
                    int lane = column - MIN(vector * LANES, width - LANES);
                    for (int j = 0; j < MIN(AT_ONCE, count - done); j++)
                        sums->u8[i * count + done + j] = strip[vector][j][lane];
                }
            }
            at = end;
            continue;
        }
#else
        int64_t end = columns->count;
#endif
        for (; at < end; at++) {
            uint8_t block[ORDER];
            const uint8_t *top = matrix->u8 + columns->i64[at];
            for (int row = 0; row < matrix->rows; row++) block[row] = top[row * matrix->columns];
            block_syndromes(block, matrix->rows, first, count, sums->u8 + at * count);
        }
    }
}

static bool are_rising_columns(const Array *columns, const Array *matrix) {
    for (int64_t at = 0; at < columns->count; at++)
        if (!within(columns->i64[at], 1, matrix->columns) ||
            (at && columns->i64[at] <= columns->i64[at - 1]))
            return false;
    return matrix->rows <= ORDER;
}

static PyObject *syndromes(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(matrix); ARRAY(columns); ARRAY(sums);
    int first;
    if (!PyArg_ParseTuple(args, "O&O&iO&", input8, &matrix, input64, &columns, &first, output8,
                          &sums))
        return NULL;
    REQUIRE(are_rising_columns(&columns, &matrix) && sums.rows == columns.count);
    REQUIRE(within(first, sums.columns, ORDER) && APART(&sums, &columns));
    WITHOUT_GIL(sum_columns(&matrix, &columns, first, &sums));
    Py_RETURN_NONE;
}

static PyObject *mend(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(matrix); ARRAY(columns); ARRAY(sums); ARRAY(by_count); ARRAY(by_move); ARRAY(mended);
    if (!PyArg_ParseTuple(args, "O&O&O&O&O&O&", output8, &matrix, input64, &columns, input8, &sums,
                          input64, &by_count, input64, &by_move, output8, &mended))
        return NULL;
    int count = MIN(sums.columns, ORDER);
    REQUIRE(are_rising_columns(&columns, &matrix) && sums.columns <= ORDER);
    REQUIRE(sums.rows == columns.count && mended.count == columns.count);
    REQUIRE(by_count.count == count / 2 + 1 && by_move.count == 256);
    REQUIRE(APART(&matrix, &columns) && APART(&mended, &columns));
    WITHOUT_GIL(for (int64_t at = 0; at < columns.count; at++) {
        uint8_t places[ORDER], errors[ORDER], *top = matrix.u8 + columns.i64[at];
        int wrong = locate_scattered(sums.u8 + at * count, count, count / 2, matrix.rows, places,
                                     errors);
        mended.u8[at] = false;
        if (wrong < 0) continue;
        uint64_t evidence = by_count.u64[wrong];
        for (int i = 0; i < wrong; i++) {
            uint8_t guess = top[places[i] * matrix.columns];
            evidence += by_move.u64[(uint8_t)((guess ^ errors[i]) - guess)];
        }
        if ((int64_t)evidence < 0) continue;
        for (int i = 0; i < wrong; i++) top[places[i] * matrix.columns] ^= errors[i];
        mended.u8[at] = true;
    });
    Py_RETURN_NONE;
}

/* ---- Prints ---- */

/* codes/prints.py explains prints. Bit i of a half print says whether the i-th pair of numbers
 * rises. So it is the half print of two numbers further on, shifted, with one more bit. */
#define HALF_PRINTS(T)                                                                          \
    INLINE uint32_t rises_##T(const uint8_t *data) {                                            \
        T first, second;                                                                        \
        memcpy(&first, data, sizeof(T));                                                        \
        memcpy(&second, data + sizeof(T), sizeof(T));                                           \
        return second > first;                                                                  \
    }                                                                                           \
    static void half_prints_##T(const uint8_t *data, int64_t count, uint32_t *restrict found) { \
        enum { PAIR = 2 * sizeof(T) };                                                          \
        int64_t known = MAX(count - PAIR, 0);                                                   \
        for (int64_t at = known; at < count; at++) {                                            \
            found[at] = 0;                                                                      \
            for (int bit = 0; bit < 32; bit++)                                                  \
                found[at] |= rises_##T(data + at + bit * PAIR) << bit;                          \
        }                                                                                       \
        for (int64_t at = known - 1; at >= 0; at--)                                             \
            found[at] = found[at + PAIR] << 1 | rises_##T(data + at);                           \
    }
HALF_PRINTS(uint8_t)
HALF_PRINTS(uint16_t)
HALF_PRINTS(uint32_t)
HALF_PRINTS(uint64_t)

static PyObject *half_prints(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(data); ARRAY(found);
    int width;
    if (!PyArg_ParseTuple(args, "O&iO&", input8, &data, &width, output8, &found)) return NULL;
    REQUIRE((width == 1 || width == 2 || width == 4 || width == 8) && holds_numbers(&found, 4));
    int64_t count = found.count / 4;
    REQUIRE(count > 0 && count == data.count - 64 * width + 1);
    WITHOUT_GIL((width == 1   ? half_prints_uint8_t
                 : width == 2 ? half_prints_uint16_t
                 : width == 4 ? half_prints_uint32_t
                              : half_prints_uint64_t)(data.u8, count, found.data));
    Py_RETURN_NONE;
}

static PyObject *sift(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(halves); ARRAY(filter); ARRAY(passed);
    if (!PyArg_ParseTuple(args, "O&O&O&", input8, &halves, input8, &filter, output8, &passed))
        return NULL;
    REQUIRE(holds_numbers(&halves, 4) && passed.count == halves.count / 4);
    REQUIRE(filter.count > 0 && !(filter.count & (filter.count - 1)));
    const uint32_t *restrict keys = halves.data, mask = filter.count - 1;
    const uint8_t *restrict flags = filter.u8;
    uint8_t *restrict out = passed.u8;
    WITHOUT_GIL(for (int64_t at = 0; at < passed.count; at++) out[at] = flags[keys[at] & mask]);
    Py_RETURN_NONE;
}

MODULE_WITH_SETUP(numbers, fill_locate_tables(), FUNCTION(cut), FUNCTION(join),
                  FUNCTION(syndromes), FUNCTION(mend), FUNCTION(half_prints), FUNCTION(sift))
