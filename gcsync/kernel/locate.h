/* Finds the wrong bytes of one block from the syndromes of its errors. codes/locate.py explains
 * the methods. A file that includes this must run fill_locate_tables() in its MODULE_WITH_SETUP.
 */

#ifndef GCSYNC_LOCATE_H
#define GCSYNC_LOCATE_H

#include "gf256.h"

static uint8_t GEOMETRIC[ORDER][256]; /* entry [k][i] is alpha^(k * i) */

static inline void fill_locate_tables(void) {
    fill_field_tables();
    for (int k = 0; k < ORDER; k++)
        for (int i = 0; i < 256; i++) GEOMETRIC[k][i] = alpha_to(k * i);
}

/* ---- The Chien search ---- */

#if HAVE_AVX2
TARGET_AVX2 static inline int roots_in_vectors(const uint8_t *polynomial, int degree, int stride,
                                               int width, uint8_t *places) {
    __m256i values[8];
    for (int part = 0; part < 8; part++) values[part] = _mm256_set1_epi8(polynomial[0]);
    for (int k = 1; k <= degree; k++) {
        const __m256i *powers = (const __m256i *)GEOMETRIC[k * stride % ORDER];
        for (int part = 0; part < 8; part++)
            values[part] ^= times_avx2(_mm256_loadu_si256(powers + part), polynomial[k]);
    }
    int found = 0;
    for (int part = 0; part < 8; part++) {
        uint32_t zeros = _mm256_movemask_epi8(_mm256_cmpeq_epi8(values[part], (__m256i){0}));
        for (; zeros && 32 * part + __builtin_ctz(zeros) < width; zeros &= zeros - 1)
            places[found++] = 32 * part + __builtin_ctz(zeros);
    }
    return found;
}
#elif HAVE_NEON
static inline int roots_in_vectors(const uint8_t *polynomial, int degree, int stride, int width,
                                   uint8_t *places) {
    uint8x16_t values[16];
    for (int part = 0; part < 16; part++) values[part] = vdupq_n_u8(polynomial[0]);
    for (int k = 1; k <= degree; k++) {
        const uint8_t *powers = GEOMETRIC[k * stride % ORDER];
        for (int part = 0; part < 16; part++)
            values[part] ^= times_neon(vld1q_u8(powers + 16 * part), polynomial[k]);
    }
    int found = 0;
    for (int part = 0; part < 16; part++) {
        uint64_t zeros = flags_neon(vceqzq_u8(values[part]));
        for (; zeros && 16 * part + __builtin_ctzll(zeros) / 4 < width; zeros &= zeros - 1)
            places[found++] = 16 * part + __builtin_ctzll(zeros) / 4;
    }
    return found;
}
#endif

/* List the places i below `width` at which a polynomial is zero at alpha^(stride * i). */
static inline int find_roots(const uint8_t *polynomial, int degree, int stride, int width,
                             uint8_t *places) {
#if HAVE_AVX2 || HAVE_NEON
    if (vectors) return roots_in_vectors(polynomial, degree, stride, width, places);
#endif
    uint8_t values[ORDER];
    memset(values, polynomial[0], width);
    for (int k = 1; k <= degree; k++) {
        const uint8_t *powers = GEOMETRIC[k * stride % ORDER], *times = PRODUCTS[polynomial[k]];
        for (int i = 0; i < width; i++) values[i] ^= times[powers[i]];
    }
    int found = 0;
    for (int i = 0; i < width; i++)
        if (!values[i]) places[found++] = i;
    return found;
}

/* ---- Scattered errors ---- */

/* Find the shortest recurrence that gives `count` syndromes, and return its length. Return -1 as
 * soon as that is longer than `most`. `locator` has room for `most` + 1 coefficients. */
static inline int berlekamp_massey(const uint8_t *sums, int count, int most, uint8_t *locator) {
    uint8_t spare[2][ORDER + 1], *earlier = spare[0], *replaced = spare[1], scale = 1;
    int length = 0, earlier_length = 0, gap = 1;
    memset(locator, 0, most + 1);
    locator[0] = earlier[0] = 1;
    for (int step = 0; step < count; step++, gap++) {
        uint8_t discrepancy = sums[step];
        for (int k = 1; k <= length; k++) discrepancy ^= PRODUCTS[locator[k]][sums[step - k]];
        if (!discrepancy) continue;
        bool grows = 2 * length <= step;
        if (grows && step + 1 - length > most) return -1;
        if (grows) memcpy(replaced, locator, length + 1);
        const uint8_t *times = PRODUCTS[PRODUCTS[scale][discrepancy]];
        for (int k = 0; k <= earlier_length; k++) locator[k + gap] ^= times[earlier[k]];
        if (grows) {
            uint8_t *unused = earlier;
            earlier = replaced, replaced = unused;
            earlier_length = length, length = step + 1 - length;
            scale = INVERSES[discrepancy], gap = 0;
        }
    }
    return length;
}

/* Forney's formula: the value of the error at each of the locator's `degree` roots. */
static inline void error_values(const uint8_t *sums, const uint8_t *locator, int degree,
                                const uint8_t *places, uint8_t *values) {
    uint8_t evaluator[ORDER];
    for (int k = 0; k < degree; k++) {
        uint8_t sum = 0;
        for (int i = 0; i <= k; i++) sum ^= PRODUCTS[locator[i]][sums[k - i]];
        evaluator[k] = sum;
    }
    for (int root = 0; root < degree; root++) {
        const uint8_t *powers = GEOMETRIC[places[root] ? ORDER - places[root] : 0];
        uint8_t numerator = 0, denominator = 0;
        for (int k = 0; k < degree; k++) numerator ^= PRODUCTS[evaluator[k]][powers[k]];
        for (int k = 1; k <= degree; k += 2) denominator ^= PRODUCTS[locator[k]][powers[k]];
        values[root] = PRODUCTS[numerator][INVERSES[denominator]];
    }
}

/* Find at most `most` wrong bytes among `width` places, and return how many there are, or -1.
 * `places` and `values` have room for ORDER. It needs 2 * most <= count <= ORDER. */
static inline int locate_scattered(const uint8_t *sums, int count, int most, int width,
                                   uint8_t *places, uint8_t *values) {
    uint8_t locator[ORDER + 1];
    int degree = berlekamp_massey(sums, count, most, locator);
    if (degree <= 0) return degree;
    if (find_roots(locator, degree, ORDER - 1, width, places) != degree) return -1;
    error_values(sums, locator, degree, places, values);
    return degree;
}

/* ---- Bursts ---- */

/* The locator of the first `length` places: the product of 1 + alpha^i x. */
static inline void window_locator(int length, uint8_t *locator) {
    memset(locator, 0, length + 1);
    locator[0] = 1;
    for (int place = 0; place < length; place++)
        for (int k = place + 1; k > 0; k--) locator[k] ^= PRODUCTS[POWERS[place]][locator[k - 1]];
}

/* Whether errors in the first `length` places explain all of the syndromes. If so, write them. */
static inline bool burst_at_zero(const uint8_t *sums, int count, const uint8_t *window, int length,
                                 uint8_t *values) {
    for (int j = length; j < count; j++) {
        uint8_t discrepancy = 0;
        for (int k = 0; k <= length; k++) discrepancy ^= PRODUCTS[window[k]][sums[j - k]];
        if (discrepancy) return false;
    }
    uint8_t places[ORDER];
    for (int place = 0; place < length; place++) places[place] = place;
    error_values(sums, window, length, places, values);
    return true;
}

/* Find the first burst of `length` places that explains the syndromes, and return its start, or
 * -1. `window` is window_locator(length). It needs length < count <= ORDER, and length <= width. */
static inline int locate_burst(const uint8_t *sums, int count, const uint8_t *window, int length,
                               int width, uint8_t *values) {
    uint8_t polynomial[ORDER] = {0}, starts[ORDER], moved[ORDER];
    for (int k = 0; k <= length; k++) polynomial[k] = PRODUCTS[window[k]][sums[length - k]];
    int candidates = find_roots(polynomial, length, 1, width - length + 1, starts);
    for (int candidate = 0; candidate < candidates; candidate++) {
        const uint8_t *powers = GEOMETRIC[starts[candidate] ? ORDER - starts[candidate] : 0];
        for (int j = 0; j < count; j++) moved[j] = PRODUCTS[sums[j]][powers[j]];
        if (burst_at_zero(moved, count, window, length, values)) return starts[candidate];
    }
    return -1;
}

/* Like locate_burst, but up to the start of the burst the errors are known to be `changes`. */
static inline int locate_switched_burst(const uint8_t *sums, int count, const uint8_t *window,
                                        int length, const uint8_t *changes, int width,
                                        uint8_t *values) {
    uint8_t moved[ORDER]; /* the syndromes, with places counted from the start that is tried */
    memcpy(moved, sums, count);
    for (int start = 0; start + length <= width; start++) {
        if (burst_at_zero(moved, count, window, length, values)) return start;
        for (int j = 0; j < count; j++)
            moved[j] = PRODUCTS[POWERS[ORDER - j]][moved[j] ^ changes[start]];
    }
    return -1;
}

#endif
