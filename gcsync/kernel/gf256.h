/* GF(256) modulo x^8 + x^4 + x^3 + x^2 + 1, with alpha = x: the field of codes/gf256.py.
 * A file that includes this must run fill_field_tables() in its MODULE_WITH_SETUP.
 */

#ifndef GCSYNC_GF256_H
#define GCSYNC_GF256_H

#include "kernel.h"

enum { ORDER = 255 }; /* of alpha, and so the most places that a block can have */

static uint8_t POWERS[2 * ORDER], LOGS[256], INVERSES[256], PRODUCTS[256][256];

/* For each factor, its products with the 16 low half-bytes and with the 16 high ones. Two byte
 * shuffles over these multiply a whole vector by the factor. */
static uint8_t HALF_PRODUCTS[256][2][16];

static inline void fill_field_tables(void) {
    for (unsigned i = 0, power = 1; i < ORDER; i++) {
        POWERS[i] = POWERS[i + ORDER] = power;
        LOGS[power] = i;
        power = power << 1 ^ (power & 0x80 ? 0x11D : 0);
    }
    INVERSES[0] = 1; /* zero has none */
    for (int a = 1; a < 256; a++) {
        INVERSES[a] = POWERS[ORDER - LOGS[a]];
        for (int b = 1; b < 256; b++) PRODUCTS[a][b] = POWERS[LOGS[a] + LOGS[b]];
        for (int half = 0; half < 16; half++) {
            HALF_PRODUCTS[a][0][half] = PRODUCTS[a][half];
            HALF_PRODUCTS[a][1][half] = PRODUCTS[a][half << 4];
        }
    }
}

static inline uint8_t alpha_to(unsigned exponent) { return POWERS[exponent % ORDER]; }

#if HAVE_AVX2
TARGET_AVX2 static inline __m256i times_avx2(__m256i elements, uint8_t factor) {
    const __m128i *tables = (const __m128i *)HALF_PRODUCTS[factor];
    __m256i half = _mm256_set1_epi8(15);
    __m256i low = elements & half, high = _mm256_srli_epi16(elements, 4) & half;
    return _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(_mm_loadu_si128(tables)), low) ^
           _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(_mm_loadu_si128(tables + 1)), high);
}
#elif HAVE_NEON
static inline uint8x16_t times_neon(uint8x16_t elements, uint8_t factor) {
    return vqtbl1q_u8(vld1q_u8(HALF_PRODUCTS[factor][0]), elements & vdupq_n_u8(15)) ^
           vqtbl1q_u8(vld1q_u8(HALF_PRODUCTS[factor][1]), vshrq_n_u8(elements, 4));
}
#endif

/* ---- Syndromes ----
 *
 * Syndrome j of a block u is the sum of u[i] * alpha^(i * j). The vector code applies Horner's
 * rule to whole vectors, and then folds the upper half of the vector onto the lower until one byte
 * is left.
 */

#if HAVE_AVX2
TARGET_AVX2 static inline void syndromes_in_vectors(const uint8_t *padded, int size, int first,
                                                    int count, uint8_t *sums) {
    const __m256i *parts = (const __m256i *)padded;
    int last = (size - 1) / 32;
    for (int j = first; j < first + count; j++) {
        uint8_t step = alpha_to(32 * j);
        __m256i sum = _mm256_loadu_si256(parts + last);
        for (int part = last - 1; part >= 0; part--)
            sum = times_avx2(sum, step) ^ _mm256_loadu_si256(parts + part);
        sum ^= times_avx2(_mm256_permute2x128_si256(sum, sum, 1), alpha_to(16 * j));
        sum ^= times_avx2(_mm256_srli_si256(sum, 8), alpha_to(8 * j));
        sum ^= times_avx2(_mm256_srli_si256(sum, 4), alpha_to(4 * j));
        sum ^= times_avx2(_mm256_srli_si256(sum, 2), alpha_to(2 * j));
        uint32_t pair = _mm256_cvtsi256_si32(sum);
        *sums++ = pair ^ PRODUCTS[POWERS[j]][pair >> 8 & 255];
    }
}
#elif HAVE_NEON
static inline void syndromes_in_vectors(const uint8_t *padded, int size, int first, int count,
                                        uint8_t *sums) {
    int last = (size - 1) / 16;
    for (int j = first; j < first + count; j++) {
        uint8_t step = alpha_to(16 * j);
        uint8x16_t sum = vld1q_u8(padded + 16 * last);
        for (int part = last - 1; part >= 0; part--)
            sum = times_neon(sum, step) ^ vld1q_u8(padded + 16 * part);
        sum ^= times_neon(vextq_u8(sum, sum, 8), alpha_to(8 * j));
        sum ^= times_neon(vextq_u8(sum, sum, 4), alpha_to(4 * j));
        sum ^= times_neon(vextq_u8(sum, sum, 2), alpha_to(2 * j));
        *sums++ = vgetq_lane_u8(sum, 0) ^ PRODUCTS[POWERS[j]][vgetq_lane_u8(sum, 1)];
    }
}
#endif

/* Write `count` syndromes of a block, from number `first` on. Neither `size` nor `first + count`
 * may exceed ORDER. */
static inline void block_syndromes(const uint8_t *block, int size, int first, int count,
                                   uint8_t *sums) {
#if HAVE_AVX2 || HAVE_NEON
    if (vectors && size) {
        uint8_t padded[256] = {0};
        memcpy(padded, block, size);
        syndromes_in_vectors(padded, size, first, count, sums);
        return;
    }
#endif
    /* Four syndromes at a time, so that the look-ups need not wait for one another. */
    for (int done = 0; done < count; done += 4) {
        const uint8_t *times[4];
        uint8_t sum[4] = {0};
        for (int j = 0; j < 4; j++) times[j] = PRODUCTS[POWERS[first + done + j]];
        for (int i = size - 1; i >= 0; i--)
            for (int j = 0; j < 4; j++) sum[j] = times[j][sum[j]] ^ block[i];
        memcpy(sums + done, sum, MIN(4, count - done));
    }
}

#endif
