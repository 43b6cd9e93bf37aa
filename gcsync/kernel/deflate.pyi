"""`lengths` holds 320 code lengths: 288 of literals and match lengths, and 32 of distances."""

def read_code_lengths(data: bytes, bit: int, lengths: bytearray, /) -> int:
    """Fill `lengths` from the header of a dynamic block, whose first three bits end at `bit`.

    Return the bit at which the header ends, or -1 if it is damaged or cut short.
    """

def read_tokens(
    data: bytes, bit: int, lengths: bytes, tokens: bytearray, /
) -> tuple[int, int, int]:
    """Decode from `bit` on, until the block ends, or `data` does, or `tokens` is full.

    Return the outcome, the next bit, and the number of bytes in `tokens`. The outcome is 1 if the
    block has ended, -1 if it is damaged, and 0 otherwise.
    """

def write_tokens(
    tokens: bytes, lengths: bytes, ends: bool, held: int, held_count: int, packed: bytearray, /
) -> tuple[int, int, int, int]:
    """Encode whole tokens after `held_count` bits, as far as `packed` has room.

    If all of them fit and `ends` is true, the end of the block follows. Return how many bytes of
    `tokens` were used, or -1 if a token has no code; the number of bytes in `packed`; and the new
    `held` and `held_count`.
    """
