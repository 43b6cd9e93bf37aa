/* XXH3-64 of short inputs, after the specification by Yann Collet (doc/xxhash_spec.md in xxHash).
 *
 * The xxhash library is faster on long inputs, and gets those. On a short one, the call from Python
 * takes ten times as long as the hash.
 */

#ifndef GCSYNC_XXH3_H
#define GCSYNC_XXH3_H

#include "kernel.h"

enum { XXH3_LONGEST = 1024 }; /* one block of stripes, so that no step scrambles the sums */

static const uint8_t XXH3_SECRET[] =
    "\xb8\xfe\x6c\x39\x23\xa4\x4b\xbe\x7c\x01\x81\x2c\xf7\x21\xad\x1c\xde\xd4\x6d\xe9\x83\x90"
    "\x97\xdb\x72\x40\xa4\xa4\xb7\xb3\x67\x1f\xcb\x79\xe6\x4e\xcc\xc0\xe5\x78\x82\x5a\xd0\x7d"
    "\xcc\xff\x72\x21\xb8\x08\x46\x74\xf7\x43\x24\x8e\xe0\x35\x90\xe6\x81\x3a\x26\x4c\x3c\x28"
    "\x52\xbb\x91\xc3\x00\xcb\x88\xd0\x65\x8b\x1b\x53\x2e\xa3\x71\x64\x48\x97\xa2\x0d\xf9\x4e"
    "\x38\x19\xef\x46\xa9\xde\xac\xd8\xa8\xfa\x76\x3f\xe3\x9c\x34\x3f\xf9\xdc\xbb\xc7\xc7\x0b"
    "\x4f\x1d\x8a\x51\xe0\x4b\xcd\xb4\x59\x31\xc8\x9f\x7e\xc9\xd9\x78\x73\x64\xea\xc5\xac\x83"
    "\x34\xd3\xeb\xc3\xc5\x81\xa0\xff\xfa\x13\x63\xeb\x17\x0d\xdd\x51\xb7\xf0\xda\x49\xd3\x16"
    "\x55\x26\x29\xd4\x68\x9e\x2b\x16\xbe\x58\x7d\x47\xa1\xfc\x8f\xf8\xb8\xd1\x7a\xd0\x31\xce"
    "\x45\xcb\x3a\x8f\x95\x16\x04\x28\xaf\xd7\xfb\xca\xbb\x4b\x40\x7e";

static const uint64_t PRIME_1 = 0x9E3779B185EBCA87, PRIME_2 = 0xC2B2AE3D27D4EB4F,
                      PRIME_3 = 0x165667B19E3779F9, PRIME_4 = 0x85EBCA77C2B2AE63,
                      PRIME_5 = 0x27D4EB2F165667C5;

typedef struct {
    uint64_t seed, secret[24];
} Xxh3Key;

static inline Xxh3Key xxh3_key(uint64_t seed) {
    Xxh3Key key = {.seed = seed};
    for (int i = 0; i < 24; i++)
        key.secret[i] = load64(XXH3_SECRET + 8 * i) + (i % 2 ? -seed : seed);
    return key;
}

static inline uint64_t folded_product(uint64_t a, uint64_t b) {
#ifdef __SIZEOF_INT128__
    unsigned __int128 product = (unsigned __int128)a * b;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
#else /* A 32-bit processor multiplies the halves. */
    uint64_t a0 = (uint32_t)a, a1 = a >> 32, b0 = (uint32_t)b, b1 = b >> 32;
    uint64_t middle = (a0 * b0 >> 32) + (uint32_t)(a1 * b0) + a0 * b1;
    return a * b ^ ((a1 * b0 >> 32) + (middle >> 32) + a1 * b1);
#endif
}

static inline uint64_t avalanche(uint64_t x) {
    x = (x ^ x >> 37) * 0x165667919E3779F9;
    return x ^ x >> 32;
}

static inline uint64_t xxh3_up_to_16(const uint8_t *data, uint64_t size, uint64_t seed) {
    const uint8_t *secret = XXH3_SECRET;
    if (size > 8) {
        uint64_t low = load64(data) ^ ((load64(secret + 24) ^ load64(secret + 32)) + seed);
        uint64_t high = (load64(secret + 40) ^ load64(secret + 48)) - seed;
        high ^= load64(data + size - 8);
        return avalanche(size + __builtin_bswap64(low) + high + folded_product(low, high));
    }
    if (size >= 4) {
        seed ^= (uint64_t)__builtin_bswap32(seed) << 32;
        uint64_t x = load32(data + size - 4) | (uint64_t)load32(data) << 32;
        x ^= (load64(secret + 8) ^ load64(secret + 16)) - seed;
        x = (x ^ (x << 49 | x >> 15) ^ (x << 24 | x >> 40)) * 0x9FB21C651E98DF25;
        x = (x ^ ((x >> 35) + size)) * 0x9FB21C651E98DF25;
        return x ^ x >> 28;
    }
    uint64_t x = seed ^ load64(secret + 56) ^ load64(secret + 64);
    if (size) {
        x = data[size - 1] | size << 8 | (uint64_t)data[0] << 16 | (uint64_t)data[size / 2] << 24;
        x ^= (load32(secret) ^ load32(secret + 4)) + seed;
    }
    x = (x ^ x >> 33) * PRIME_2;
    x = (x ^ x >> 29) * PRIME_3;
    return x ^ x >> 32;
}

static inline uint64_t xxh3_mix(const uint8_t *data, int offset, uint64_t seed) {
    return folded_product(load64(data) ^ (load64(XXH3_SECRET + offset) + seed),
                          load64(data + 8) ^ (load64(XXH3_SECRET + offset + 8) - seed));
}

static inline void xxh3_stripe(uint64_t *sums, const uint8_t *data, const uint8_t *secret) {
    for (int lane = 0; lane < 8; lane++) {
        uint64_t word = load64(data + 8 * lane), keyed = word ^ load64(secret + 8 * lane);
        sums[lane ^ 1] += word;
        sums[lane] += (keyed & 0xFFFFFFFF) * (keyed >> 32);
    }
}

/* `size` is at most XXH3_LONGEST. */
static inline uint64_t xxh3(const uint8_t *data, int size, const Xxh3Key *key) {
    uint64_t seed = key->seed, sum = size * PRIME_1;
    if (size <= 16) return xxh3_up_to_16(data, size, seed);
    if (size <= 128) {
        for (int at = 0; 2 * at < size; at += 16)
            sum += xxh3_mix(data + at, 2 * at, seed) +
                   xxh3_mix(data + size - at - 16, 2 * at + 16, seed);
    } else if (size <= 240) {
        for (int at = 0; at < 128; at += 16) sum += xxh3_mix(data + at, at, seed);
        sum = avalanche(sum) + xxh3_mix(data + size - 16, 119, seed);
        for (int at = 128; at + 16 <= size; at += 16) sum += xxh3_mix(data + at, at - 125, seed);
    } else {
        const uint8_t *secret = (const uint8_t *)key->secret;
        uint64_t sums[8] = {0xC2B2AE3D, PRIME_1,    PRIME_2, PRIME_3,
                            PRIME_4,    0x85EBCA77, PRIME_5, 0x9E3779B1};
        for (int at = 0; at + 64 < size; at += 64) xxh3_stripe(sums, data + at, secret + at / 8);
        xxh3_stripe(sums, data + size - 64, secret + 121);
        for (int lane = 0; lane < 8; lane += 2)
            sum += folded_product(sums[lane] ^ load64(secret + 11 + 8 * lane),
                                  sums[lane + 1] ^ load64(secret + 19 + 8 * lane));
    }
    return avalanche(sum);
}

#endif
