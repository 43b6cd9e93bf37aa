/* Turns the LZ77 tokens of a known content into a parse, and back.
 *
 * The tokens are spelt as in deflate.c. A parse is a list of instructions. It names each match by
 * its rank among the possible matches at its place, and not by its distance, so an edit changes few
 * instructions. Going back from a place, a *record* is a match that is longer than all nearer ones.
 * An instruction's first byte is 16 times the number of literals before the match, plus
 *
 *     0 to 12   the record with that number, at its full length
 *     BY_RANK   and two bytes: the length less 3, and how many nearer matches are at least as long
 *     AS_TOKEN  and the last three bytes of the token
 *     NO_MATCH  if there are only the literals
 *
 * Both functions get a window of the content, with 32 KiB before `start` if there are so many.
 */

#include "kernel.h"

enum { ESCAPE = 0xF7, LITERAL_ESCAPE = 0x80, ODD_MATCH = 0x81 };
enum { BY_RANK = 13, AS_TOKEN = 14, NO_MATCH = 15, MAX_RUN = 15, MAX_RANK = 255, DAMAGED = -1 };
enum { MIN_MATCH = 3, MAX_MATCH = 258, WINDOW = 1 << 15, HASH_BITS = 15 };
enum { LOOKAHEAD = MAX_RUN + MAX_MATCH, MAX_STEP_BYTES = 2 * MAX_RUN + 4 /* of one instruction */ };

/* Links each place to the last before it whose first three bytes, or four, hash alike. */
typedef struct {
    int32_t last[2][1 << HASH_BITS]; /* a place plus 1 */
    uint16_t back[2][WINDOW];        /* a distance, or 0 */
} Chains;

typedef struct {
    const uint8_t *text;
    int64_t size, at, chained;
    bool ends; /* whether the content ends with the window */
    Chains *chains;
} Content;

typedef struct {
    int count, distance, length; /* the distance is 0 if there is no such match */
} Match;

static inline unsigned hash(const uint8_t *at, bool of_four) {
    uint32_t word = of_four ? load32(at) : (uint32_t)(at[0] | at[1] << 8 | at[2] << 16);
    return word * 0x9E3779B1u >> (32 - HASH_BITS);
}

static inline int common_length(const uint8_t *one, const uint8_t *other, int most) {
    int length = 0;
    for (; length + 8 <= most; length += 8) {
        uint64_t differing = load64(one + length) ^ load64(other + length);
        if (differing) return length + __builtin_ctzll(differing) / 8;
    }
    while (length < most && one[length] == other[length]) length++;
    return length;
}

/* Go back through the matches of at least `length`, or through the records if that is 0. Stop at
 * the one that has `count` nearer ones, or at the one at `distance`. */
static Match find(Content *content, int length, int count, int distance) {
    Chains *chains = content->chains;
    const uint8_t *here = content->text + content->at;
    int most = MIN(MAX_MATCH, content->size - content->at), least = MAX(length, MIN_MATCH);
    int reach = MIN(distance, content->at), seen = 0;
    if (least > most) return (Match){0};
    for (; content->chained < content->at; content->chained++)
        for (int of_four = 0; of_four < 2; of_four++) {
            int32_t *last = &chains->last[of_four][hash(content->text + content->chained, of_four)];
            int64_t gap = content->chained + 1 - *last;
            chains->back[of_four][content->chained % WINDOW] = *last && gap <= WINDOW ? gap : 0;
            *last = content->chained + 1;
        }
    bool of_four = least > MIN_MATCH;
    int64_t far = content->at + 1 - chains->last[of_four][hash(here, of_four)];
    while (far <= reach) {
        if (here[least - 1 - far] == here[least - 1]) {
            int common = common_length(here, here - far, length ? length : most);
            if (common >= least) {
                if (seen == count || (count < 0 && far == distance))
                    return (Match){seen, far, common};
                seen++;
                if (!length && (least = common + 1) > most) break;
                if (!of_four && least > MIN_MATCH) {
                    of_four = true, far = content->at + 1 - chains->last[1][hash(here, true)];
                    continue;
                }
            }
        }
        int gap = chains->back[of_four][(content->at - far) & (WINDOW - 1)];
        if (!gap) break;
        far += gap;
    }
    return (Match){0};
}

static inline bool has_room(const Content *content, int64_t filled, int64_t room) {
    bool sees_ahead = content->ends || content->at + LOOKAHEAD <= content->size;
    return sees_ahead && filled + MAX_STEP_BYTES <= room;
}

/* The length of the match whose token ends in these three bytes. */
static inline int length_of(const uint8_t *rest) {
    return rest[0] == ODD_MATCH ? MAX_MATCH : rest[2] + MIN_MATCH;
}

/* Write whole instructions. Return how many bytes of the tokens they cover, or DAMAGED. */
static int64_t to_parse(Content *content, const uint8_t *tokens, int64_t size, uint8_t *parse,
                        int64_t room, int64_t *filled) {
    int64_t used = 0;
    while (has_room(content, *filled, room)) {
        int64_t at = used;
        int run = 0;
        for (; run < MAX_RUN && at < size; run++) {
            if (tokens[at] == ESCAPE && (at + 1 == size || tokens[at + 1] != LITERAL_ESCAPE)) break;
            at += 1 + (tokens[at] == ESCAPE);
        }
        bool has_match = run < MAX_RUN && at + 4 <= size;
        bool is_last = content->ends && content->at + run == content->size;
        if (!has_match && run < MAX_RUN && !(run && is_last)) break;
        const uint8_t *rest = tokens + at + 1;
        int length = has_match ? length_of(rest) : 0, code = NO_MATCH;
        if (run + length > content->size - content->at) return DAMAGED;
        content->at += run;
        uint8_t *instruction = parse + (*filled)++;
        if (has_match) {
            int distance = (rest[0] << 8 | rest[1]) + 1;
            Match match = distance <= WINDOW ? find(content, 0, -1, distance) : (Match){0};
            if (match.distance && match.length == length && match.count < BY_RANK) {
                code = match.count;
            } else if (distance <= WINDOW && (match = find(content, length, -1, distance)).distance &&
                       match.count <= MAX_RANK) {
                code = BY_RANK, instruction[1] = rest[2], instruction[2] = match.count, *filled += 2;
            } else {
                code = AS_TOKEN, memcpy(instruction + 1, rest, 3), *filled += 3;
            }
        }
        *instruction = run << 4 | code;
        content->at += length, used = at + 4 * has_match;
    }
    return used;
}

/* Follow whole instructions. Return how many of their bytes that took, or DAMAGED. */
static int64_t to_tokens(Content *content, const uint8_t *parse, int64_t size, uint8_t *tokens,
                         int64_t room, int64_t *filled) {
    int64_t used = 0;
    while (used < size && has_room(content, *filled, room)) {
        const uint8_t *instruction = parse + used;
        int run = *instruction >> 4, code = *instruction & 15;
        int count = code == BY_RANK ? 3 : code == AS_TOKEN ? 4 : 1;
        if (count > size - used) break;
        if (run > content->size - content->at) return DAMAGED;
        for (; run; run--)
            if ((tokens[(*filled)++] = content->text[content->at++]) == ESCAPE)
                tokens[(*filled)++] = LITERAL_ESCAPE;
        used += count;
        if (code == NO_MATCH) continue;
        uint8_t *token = tokens + *filled;
        token[0] = ESCAPE, *filled += 4;
        if (code == AS_TOKEN) {
            memcpy(token + 1, instruction + 1, 3);
        } else {
            Match match = code == BY_RANK
                              ? find(content, instruction[1] + MIN_MATCH, instruction[2], WINDOW)
                              : find(content, 0, code, WINDOW);
            if (!match.distance) return DAMAGED;
            token[1] = (match.distance - 1) >> 8, token[2] = match.distance - 1;
            token[3] = match.length - MIN_MATCH;
        }
        if (length_of(token + 1) > content->size - content->at) return DAMAGED;
        content->at += length_of(token + 1);
    }
    return used;
}

static PyObject *convert(PyObject *args, __typeof__(to_parse) *work) {
    ARRAY(text); ARRAY(given); ARRAY(made);
    long long start;
    int ends;
    if (!PyArg_ParseTuple(args, "O&LpO&O&", input8, &text, &start, &ends, input8, &given, output8,
                          &made))
        return NULL;
    REQUIRE(within(0, start, text.count) && text.count < INT32_MAX);
    SCRATCH(Chains, chains, 1);
    Content content = {text.u8, text.count, start, 0, ends, chains};
    int64_t used, filled = 0;
    WITHOUT_GIL(used = work(&content, given.u8, given.count, made.u8, made.count, &filled));
    return Py_BuildValue("LLL", (long long)used, (long long)content.at, (long long)filled);
}

static PyObject *parse_of(PyObject *Py_UNUSED(module), PyObject *args) {
    return convert(args, to_parse);
}

static PyObject *tokens_of(PyObject *Py_UNUSED(module), PyObject *args) {
    return convert(args, to_tokens);
}

MODULE(lz77, FUNCTION(parse_of), FUNCTION(tokens_of))
