"""The repetition code that protects the parities of a whole codeword."""

from itertools import accumulate

from gcsync.codes.bits import Bits


def unrepeat(y: Bits, length: int, copies: int, edits: int) -> list[int]:
    """Every word of `length` bits that, each bit written `copies` times, is within `edits` of `y`.

    Words are integers, leftmost bit most significant. Fewer than `copies` deletions, or
    insertions, leave one word. Substitutions can leave a few.
    """
    ones_before = list(accumulate(y.tolist(), initial=0))
    # For each prefix of a word: the fewest edits that take it to each prefix of y.
    prefixes = {0: {0: 0}}
    for remaining in reversed(range(length)):
        aligned = len(y) - remaining * copies  # where a prefix ends if no edit comes after it
        longer: dict[int, dict[int, int]] = {}
        for word, costs in prefixes.items():
            for start, cost in costs.items():
                spare = edits - cost
                for end in range(max(start, aligned - spare), min(len(y), aligned + spare) + 1):
                    unmatched = max(end - start, copies)
                    needed = unmatched + abs(end - aligned) - spare
                    if needed > copies:
                        continue
                    ones = ones_before[end] - ones_before[start]
                    for bit, equal in enumerate((end - start - ones, ones)):
                        if equal >= needed:
                            ends = longer.setdefault(2 * word + bit, {})
                            total = cost + unmatched - min(equal, copies)
                            ends[end] = min(total, ends.get(end, total))
        prefixes = longer
    return [word for word, costs in prefixes.items() if len(y) in costs]
