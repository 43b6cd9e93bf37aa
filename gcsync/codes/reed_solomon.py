"""Reed-Solomon syndromes on bytes: they check a guess of a block, and mend its wrong bytes."""

import gcsync.numpy64 as np
from gcsync.codes import gf256, locate
from gcsync.codes.bits import as_int
from gcsync.codes.byte_edits import Bytes, BytesLike, as_bytes
from gcsync.codes.errors import DecodingFailure
from gcsync.codes.gf256 import ORDER, Flags
from gcsync.errors import UsageError


class ReedSolomonCode:
    """The code for blocks of `k` bytes, at most 255, with the syndromes sent apart from them."""

    def __init__(self, k: int) -> None:
        self.k = as_int(k, "k", 1, ORDER)

    def __repr__(self) -> str:
        return f"ReedSolomonCode(k={self.k})"

    def syndromes(self, u: BytesLike, count: int, first: int = 0) -> bytes:
        """`count` syndromes, from number `first` on. Later ones add to those sent before."""
        block = as_bytes(u, "the message", self.k)
        return self.syndromes_of_many(block[None], count, first).tobytes()

    def repair(self, y: BytesLike, syndromes: BytesLike, spare: int = 0) -> bytes:
        """Recover the message from the guess `y` and the message's first syndromes.

        Each wrong byte takes two syndromes, and `spare` ones only check the result. With more
        wrong bytes than that, this raises `DecodingFailure` or returns a wrong message.
        """
        guess, sums = as_bytes(y, "the guess", self.k), as_bytes(syndromes, "the syndromes")
        blocks, repaired = self.repair_many(guess[None], sums[None], spare)
        if not repaired[0]:
            raise DecodingFailure(
                f"no message with these syndromes is within {(len(sums) - spare) // 2} "
                "wrong bytes of the guess; use more syndromes"
            )
        return blocks.tobytes()

    def syndromes_of_many(self, blocks: Bytes, count: int, first: int = 0) -> Bytes:
        """`syndromes` of each row of a matrix, as the rows of another."""
        count, first = as_int(count, "count", 0), as_int(first, "first", 0)
        if first + count > ORDER:
            raise UsageError(f"a block has {ORDER} syndromes, not {first + count}")
        return gf256.syndromes(_as_matrix(blocks, "the blocks", self.k), first, first + count)

    def repair_many(self, guesses: Bytes, syndromes: Bytes, spare: int = 0) -> tuple[Bytes, Flags]:
        """`repair` each row. Returns the blocks that could be repaired, and which rows they are."""
        guesses, sums = (
            _as_matrix(guesses, "the guesses", self.k),
            _as_matrix(syndromes, "the syndromes"),
        )
        if len(sums) != len(guesses):
            raise UsageError(f"there are {len(guesses)} guesses but syndromes for {len(sums)}")
        count = sums.shape[1]
        if as_int(spare, "spare", 0) > count:
            raise UsageError(f"{spare} of {count} syndromes cannot be spare")
        differences = sums ^ self.syndromes_of_many(guesses, count)
        errors = locate.scattered(differences, self.k, (count - spare) // 2)
        repaired = np.zeros(len(guesses), np.bool_)
        repaired[errors.blocks] = True
        return guesses[repaired] ^ errors.patterns, repaired


def _as_matrix(rows: object, name: str, width: int | None = None) -> Bytes:
    if not isinstance(rows, np.ndarray) or rows.dtype != np.uint8 or rows.ndim != 2:
        raise UsageError(f"{name} must be a uint8 array of two dimensions, with a row a block")
    if width is not None and rows.shape[1] != width:
        raise UsageError(f"{name} must have {width} bytes a row, not {rows.shape[1]}")
    return rows
