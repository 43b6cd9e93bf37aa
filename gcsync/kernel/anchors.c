/* The sieve and the hash of anchors on bytes, as protocols/engine.md defines them. anchors.pyi
 * describes the functions. */

#include "kernel.h"

enum { SAMPLES = 16, MAX_SPAN = 4096, TILE = 4096 /* places that are sieved at a time */ };

#define REQUIRE_SPAN(span) REQUIRE(0 < span && span <= MAX_SPAN && span % SAMPLES == 0)

/* ---- The sieve ---- */

/* The sieve of a place is a weighted sum of 16 bytes of its span. It rules out most places before
 * they are hashed. Write it for `count` places, in four passes that each double the sum's terms.
 */
static inline __attribute__((always_inline)) void add_samples(const uint8_t *restrict data,
                                                              int count, int span,
                                                              uint8_t *restrict sums) {
    uint8_t other[TILE + MAX_SPAN];
    int step = span / SAMPLES;
    for (int i = 0; i < count + 14 * step; i++) other[i] = 3 * data[i] + data[i + step];
    for (int i = 0; i < count + 12 * step; i++) sums[i] = 7 * other[i] + other[i + 2 * step];
    for (int i = 0; i < count + 8 * step; i++) other[i] = 11 * sums[i] + sums[i + 4 * step];
    for (int i = 0; i < count; i++) sums[i] = 19 * other[i] + other[i + 8 * step];
}

#if HAVE_AVX2
TARGET_AVX2 static int sieve_in_vectors(const uint8_t *data, int count, int span, uint8_t mask,
                                        uint8_t wanted, uint8_t *sums, uint16_t *places) {
    int found = 0;
    add_samples(data, count, span, sums);
    memset(sums + count, ~wanted, 32);
    for (int at = 0; at < count; at += 32) {
        __m256i masked = _mm256_loadu_si256((__m256i *)(sums + at)) & _mm256_set1_epi8(mask);
        uint32_t flags = _mm256_movemask_epi8(_mm256_cmpeq_epi8(masked, _mm256_set1_epi8(wanted)));
        for (; flags; flags &= flags - 1) places[found++] = at + __builtin_ctz(flags);
    }
    return found;
}
#elif HAVE_NEON
static int sieve_in_vectors(const uint8_t *data, int count, int span, uint8_t mask, uint8_t wanted,
                            uint8_t *sums, uint16_t *places) {
    int found = 0;
    add_samples(data, count, span, sums);
    memset(sums + count, ~wanted, 16);
    for (int at = 0; at < count; at += 16) {
        uint8x16_t masked = vld1q_u8(sums + at) & vdupq_n_u8(mask);
        uint64_t flags = flags_neon(vceqq_u8(masked, vdupq_n_u8(wanted)));
        for (; flags; flags &= flags - 1) places[found++] = at + __builtin_ctzll(flags) / 4;
    }
    return found;
}
#endif

/* List those of up to TILE places whose sieve, under `mask`, is `wanted`. Return their number. */
static int sieve(const uint8_t *data, int count, int span, uint8_t mask, uint8_t wanted,
                 uint16_t *places) {
    uint8_t sums[TILE + MAX_SPAN];
#if HAVE_AVX2 || HAVE_NEON
    if (vectors && mask) return sieve_in_vectors(data, count, span, mask, wanted, sums, places);
#endif
    int found = 0;
    add_samples(data, count, span, sums);
    for (int at = 0; at < count; at++) {
        places[found] = at;
        found += (sums[at] & mask) == wanted;
    }
    return found;
}

/* ---- The hash ---- */

/* A polynomial in the anchor's 32-bit words. If a near place with the same alignment was hashed
 * last, the hash is rolled on from there. So hashing every place of a repeat takes linear time. */
typedef struct {
    const uint8_t *data;
    int words;
    uint64_t powers[MAX_SPAN / 4], inverse, sums[4];
    int64_t places[4];
} AnchorHasher;

static void start_hasher(AnchorHasher *hasher, const uint8_t *data, int span, uint64_t base) {
    hasher->data = data, hasher->words = span / 4, hasher->inverse = base, hasher->powers[0] = 1;
    for (int i = 1; i < hasher->words; i++) hasher->powers[i] = hasher->powers[i - 1] * base;
    for (int i = 0; i < 5; i++) hasher->inverse *= 2 - base * hasher->inverse; /* Newton's method */
    for (int i = 0; i < 4; i++) hasher->places[i] = INT64_MAX;
}

static inline uint64_t hash_at(AnchorHasher *hasher, int64_t place) {
    const uint8_t *data = hasher->data;
    int words = hasher->words;
    int64_t at = hasher->places[place % 4];
    uint64_t sum = 0;
    if (at <= place && place - at < words) {
        for (sum = hasher->sums[place % 4]; at < place; at += 4)
            sum = (sum - load32(data + at)) * hasher->inverse +
                  load32(data + at + 4 * words) * hasher->powers[words - 1];
    } else {
        for (int i = 0; i < words; i++) sum += load32(data + place + 4 * i) * hasher->powers[i];
    }
    hasher->places[place % 4] = place, hasher->sums[place % 4] = sum;
    sum = (sum ^ sum >> 30) * 0xBF58476D1CE4E5B9;
    sum = (sum ^ sum >> 27) * 0x94D049BB133111EB;
    return sum ^ sum >> 31;
}

/* ---- The functions ---- */

static PyObject *hashes(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(data); ARRAY(places); ARRAY(results);
    int span;
    unsigned long long base;
    if (!PyArg_ParseTuple(args, "O&O&iKO&", input8, &data, input64, &places, &span, &base, output64,
                          &results))
        return NULL;
    REQUIRE_SPAN(span);
    REQUIRE(results.count == places.count && APART(&results, &places));
    for (Py_ssize_t i = 0; i < places.count; i++) REQUIRE(within(places.i64[i], span, data.count));
    AnchorHasher hasher;
    start_hasher(&hasher, data.u8, span, base);
    WITHOUT_GIL(for (Py_ssize_t i = 0; i < places.count; i++) {
        results.u64[i] = hash_at(&hasher, places.i64[i]);
    });
    Py_RETURN_NONE;
}

static PyObject *sieved(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(data); ARRAY(places);
    int span;
    unsigned char bits;
    if (!PyArg_ParseTuple(args, "O&ibO&", input8, &data, &span, &bits, output64, &places))
        return NULL;
    REQUIRE_SPAN(span);
    REQUIRE(places.count == 0 || places.count + span - 1 <= data.count);
    Py_ssize_t found = 0;
    WITHOUT_GIL(for (Py_ssize_t at = 0; at < places.count; at += TILE) {
        uint16_t passed[TILE];
        int count = sieve(data.u8 + at, MIN(TILE, places.count - at), span, bits, bits, passed);
        for (int i = 0; i < count; i++) places.i64[found++] = at + passed[i];
    });
    return PyLong_FromSsize_t(found);
}

/* Write the offset of each match among `count` places from `start`, and return their number. */
static int64_t search_window(AnchorHasher *hasher, int64_t start, int64_t count, uint64_t anchor,
                             int width, int64_t *offsets) {
    uint64_t mask = (UINT64_C(1) << width) - 1;
    int64_t found = 0;
    for (int64_t at = 0; at < count; at += TILE) {
        uint16_t passed[TILE];
        int candidates = sieve(hasher->data + start + at, MIN(TILE, count - at), 4 * hasher->words,
                               mask, anchor & mask, passed);
        for (int i = 0; i < candidates; i++)
            if (!((hash_at(hasher, start + at + passed[i]) ^ anchor >> 8) & mask >> 8))
                offsets[found++] = at + passed[i];
    }
    return found;
}

static PyObject *search(PyObject *Py_UNUSED(module), PyObject *args) {
    ARRAY(data); ARRAY(starts); ARRAY(lengths); ARRAY(anchors); ARRAY(widths);
    ARRAY(matches); ARRAY(offsets);
    int span;
    unsigned long long base;
    if (!PyArg_ParseTuple(args, "O&O&O&O&O&iKO&O&", input8, &data, input64, &starts, input64,
                          &lengths, input64, &anchors, input64, &widths, &span, &base, output64,
                          &matches, output64, &offsets))
        return NULL;
    Py_ssize_t windows = starts.count, room = offsets.count, found = 0;
    REQUIRE_SPAN(span);
    REQUIRE(all_within(&starts, &lengths, data.count));
    REQUIRE(anchors.count == windows && widths.count == windows && matches.count == windows);
    REQUIRE(APART(&matches, &starts, &lengths, &widths));
    REQUIRE(APART(&offsets, &starts, &lengths, &widths));
    for (Py_ssize_t i = 0; i < windows; i++) {
        room -= MAX(lengths.i64[i] - span + 1, 0);
        REQUIRE(room >= 0 && within(0, widths.i64[i], 63));
    }
    AnchorHasher hasher;
    start_hasher(&hasher, data.u8, span, base);
    WITHOUT_GIL(for (Py_ssize_t i = 0; i < windows; i++) {
        found += matches.i64[i] = search_window(&hasher, starts.i64[i], lengths.i64[i] - span + 1,
                                                anchors.u64[i], widths.i64[i], offsets.i64 + found);
    });
    return PyLong_FromSsize_t(found);
}

MODULE(anchors, FUNCTION(hashes), FUNCTION(sieved), FUNCTION(search))
