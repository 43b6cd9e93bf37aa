"""The two ends of an exchange in which each number is guessed from an old one.

The encoder cuts the numbers into ranks and fine bits. It sends the fine bits as they are, with a
check for each *part*, which is the ranks of 32 blocks.
The ranks themselves then cross in passes:

1. The near pass sends each rank's lowest byte, by `cosets`. The decoder takes the rank with that
   byte which is nearest to the old number's. That is right unless the number moved by 128 bins.
2. If most parts fail their checks, far moves are common, and a pass sends the ranks' second byte.
   Where a byte-wide pass shows which few wide numbers moved far, the decoder names these
   *suspects*, and the encoder sends their ranks.
3. While any parts fail, further passes mend all the bytes of those parts' ranks.

Once the ranks are right, the decoder knows how many fine bits each number has.
"""

import math

from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

import gcsync.numpy64 as np
from gcsync.codes.bins import Bins, Patterns
from gcsync.codes.byte_edits import Bytes
from gcsync.codes.cosets import CosetBlocks, CosetDecoder, CosetEncoder, as_matrix, shape
from gcsync.codes.gf256 import Flags, Ints
from gcsync.protocol.arrays import CHECK_BYTES, MAX_BLOCK_SYNDROMES, MAX_FURTHER_PASSES, PART_BLOCKS

_MOST_NEAR_ERRORS = 20  # in a block: beyond them, a further low bit is cheaper than syndromes
_MANY_BLOCKS = 400  # in a further pass, for bytes to count more than steps
_FEW_BLOCKS = 12  # are not worth a step of their own


def checks(values: Patterns, length: int, seed: int) -> Patterns:
    """Return a short hash of each piece of `length` numbers. The last piece may be shorter."""
    data, size = values.view(np.uint8).data, length * values.itemsize
    hashes = [xxh3_64_intdigest(data[at : at + size], seed) for at in range(0, len(data), size)]
    return np.array(hashes, np.uint64).astype(f"<u{CHECK_BYTES}")


def in_pieces(flags: Flags, length: int, size: int) -> Flags:
    """Spread a flag for each piece of `length` numbers over all the `size` numbers."""
    return np.repeat(flags, length)[:size]


class Schedule:
    """Chooses how many further low bits and syndromes to send in each step of a pass.

    The errors in a block are about Poisson, so the root of their count is about normal, with a
    deviation of a half. The share of blocks that are still pending thus tells how far the errors
    that can be mended so far lie from the mean, and each step goes some deviations further.
    """

    def __init__(
        self, blocks: CosetBlocks, low_bits: int, wrong: float, *, hasty: bool = False
    ) -> None:
        """`wrong` is the expected share of wrong guesses. `hasty` spends bytes to save steps."""
        self._blocks, self._low_bits, self._stride = blocks, low_bits, 1.6 if hasty else 0.8
        self._near, self._errors = True, -1
        mean = wrong * blocks.rows
        # If so many errors are expected, they are far moves, which low bits would not prevent.
        self._most = min(max(_MOST_NEAR_ERRORS, 1.5 * mean), MAX_BLOCK_SYNDROMES // 2 - 8)
        self._first = int(min(mean + (math.sqrt(mean) / 2 if hasty else 0), self._most))

    @classmethod
    def for_further_pass(cls, blocks: CosetBlocks, number: int) -> "Schedule":
        """Errors that slipped through a pass may fall in one block again, so each starts higher."""
        few = blocks.columns < _MANY_BLOCKS
        schedule = cls(blocks, 0, 0, hasty=few)
        schedule._near, schedule._first = False, 2 * (number - 1) + few
        return schedule

    def next_step(self) -> tuple[int, int]:
        """Return the low bits and the syndromes. With all eight low bits, every block decodes."""
        blocks = self._blocks
        if self._errors < 0:
            self._errors = self._first
            return self._low_bits, self._syndromes()
        pending = (len(blocks.pending) - 0.3) / blocks.columns
        reached = math.log(1 / pending - 1) / 1.7  # in deviations, by the logistic curve
        stride = self._stride if len(blocks.pending) > _FEW_BLOCKS and reached < 2 else 2.0
        root = math.sqrt(self._errors + 1) + (max(reached + stride, 0) - reached) / 2
        if self._near and self._errors >= self._most and reached < 1:
            return min(max(blocks.low_bits, 1), 8 - blocks.low_bits), 0
        self._errors = max(round(root**2 - 1), self._errors + 1)
        if self._syndromes() > MAX_BLOCK_SYNDROMES:
            return 8 - blocks.low_bits, 0
        return 0, self._syndromes() - blocks.syndromes

    def _syndromes(self) -> int:
        """Two for each error, and some to spare unless small corrections vouch for a decoding."""
        spare = max(2 - self._errors, 0) if self._near else 2
        return 2 * self._errors + spare


class _Passes:
    """What both ends know: the parts, and which pass is under way.

    Ranks lie in the rows and columns that their lowest bytes have in the near pass.
    """

    def __init__(self, bins: Bins, size: int, seed: int) -> None:
        self._bins, self._size, self._seed = bins, size, seed
        self.further_passes = 0
        self._failed = np.ones(part_count(size), np.bool_)  # the parts that this pass covers
        self._second_byte = False  # whether it sends only this byte of each rank
        self._named = False  # whether there have been suspects

    @property
    def may_go_on(self) -> bool:
        return self.further_passes < MAX_FURTHER_PASSES

    @property
    def _columns(self) -> Ints:
        """Those of the failed parts."""
        return np.flatnonzero(in_pieces(self._failed, PART_BLOCKS, shape(self._size)[1]))

    def _checks(self, ranks: Patterns) -> Patterns:
        """Return a check for each part of a matrix."""
        (rows, columns), size = ranks.shape, PART_BLOCKS * ranks.itemsize
        whole, strides = columns // PART_BLOCKS, (size, ranks.strides[0])
        parts = list(np.ndarray((whole, rows), f"V{size}", ranks, strides=strides).copy())
        if columns % PART_BLOCKS:
            parts.append(ranks[:, whole * PART_BLOCKS :].copy())
        hashes = [xxh3_64_intdigest(part.data, self._seed) for part in parts]
        return np.array(hashes, np.uint64).astype(f"<u{CHECK_BYTES}")

    def _go_on(self, failed: Flags) -> None:
        wide = self._bins.type.width > 1
        self._second_byte = wide and not self.further_passes and (_most(failed) or self._named)
        self._failed = failed
        self.further_passes += 1

    def _further_symbols(self, ranks: Patterns) -> Bytes:
        """Return what a further pass sends of the failed parts' ranks."""
        return (ranks >> 8).astype(np.uint8) if self._second_byte else ranks.view(np.uint8)


def _most(flags: Flags) -> bool:
    return bool(2 * np.count_nonzero(flags) > len(flags))


def part_count(size: int) -> int:
    return -(-shape(size)[1] // PART_BLOCKS)


class GuessEncoder(_Passes):
    def __init__(self, bins: Bins, values: Patterns, seed: int) -> None:
        super().__init__(bins, len(values), seed)
        self._values = values

    def begin(self) -> tuple[Patterns, Bytes]:
        """Start the near pass, and return the checks and the fine bits."""
        ranks, fine = self._bins.cut(self._values)
        self.blocks = CosetEncoder(ranks.astype(np.uint8))
        return self._checks(as_matrix(ranks)), fine

    def ranks_of(self, suspects: Flags) -> Patterns:
        """Return these numbers' ranks, but for the lowest byte."""
        self._named = True
        return self._bins.place(self._values[suspects])[0] >> 8

    def begin_further_pass(self, failed: Flags) -> None:
        self._go_on(failed)
        values = as_matrix(self._values).take(self._columns, axis=1)  # the rank of padding is 0
        self.blocks = CosetEncoder(self._further_symbols(self._bins.place(values.ravel())[0]))


class GuessDecoder(_Passes):
    def __init__(self, bins: Bins, old: Patterns, expected: Patterns, seed: int) -> None:
        """`expected` are the checks that `GuessEncoder.begin` returned."""
        super().__init__(bins, len(old), seed)
        ranks, leans = bins.place(old)
        self._expected, self._ranks = expected, as_matrix(ranks)
        self._moves = np.zeros(0, np.int8)  # that the latest pass of one byte has made
        self.blocks = CosetDecoder(ranks.astype(np.uint8), leans, bins.rank_mask & 255)

    def end_pass(self) -> Flags:
        """Use the decoded blocks, and return which parts fail their checks."""
        ranks, symbols = self._ranks, self.blocks.symbols
        if not self.further_passes:
            self._moves = self._move(ranks.ravel()[: self._size], symbols, 0)
        else:
            if self._second_byte:
                ranks = ranks.take(self._columns, axis=1)
                self._moves = self._move(ranks.ravel(), symbols, 8)
            else:
                ranks = symbols.view(ranks.dtype).reshape(len(ranks), -1)
            self._ranks[:, self._columns] = ranks
        failed = self._failed.copy()
        failed[self._failed] = self._checks(ranks) != self._expected[self._failed]
        return failed

    def suspects(self, failed: Flags) -> Flags | None:
        """Flag the numbers that this pass has shown to have moved far, if that saves a pass.

        A far move leaves a random byte behind, where a near one changes that byte by little.
        """
        if self._bins.type.width < 4 or (self.further_passes and not self._second_byte):
            return None
        if not self.further_passes:
            moved: Flags = self._moves != 0
            random = np.count_nonzero(np.abs(self._moves[moved]).view(np.uint8) > 32)
            few = not self.blocks.low_bits and _most(failed)
            return moved if few and 2 * random > np.count_nonzero(moved) else None
        matrix = np.zeros(self._ranks.shape, np.bool_)
        matrix[:, self._columns] = self._moves.reshape(len(matrix), -1) != 0
        matrix &= in_pieces(failed, PART_BLOCKS, shape(self._size)[1])
        return matrix.ravel()[: self._size] if matrix.any() else None

    def correct(self, suspects: Flags, ranks: Patterns) -> Flags:
        """Use what `GuessEncoder.ranks_of` gave, and return which parts fail their checks."""
        self._named, own = True, self._ranks.ravel()[: self._size]
        own[suspects] = own[suspects] & 255 | ranks << 8
        failed: Flags = self._checks(self._ranks) != self._expected
        return failed

    def begin_further_pass(self, failed: Flags) -> None:
        self._go_on(failed)
        ranks = self._ranks.take(self._columns, axis=1).ravel()
        self.blocks = CosetDecoder(self._further_symbols(ranks))

    def result(self, fine: bytes | memoryview) -> Patterns:
        """Return the numbers, once no part fails. This may raise `DecodingFailure`."""
        return self._bins.join(self._ranks.ravel()[: self._size], fine)

    def _move(self, ranks: Patterns, symbols: Bytes, shift: int) -> NDArray[np.int8]:
        """Move each rank to the nearest one that has its symbol as the byte at `shift`."""
        moves = (symbols - (ranks >> shift if shift else ranks).astype(np.uint8)).view(np.int8)
        signed = ranks.view(f"<i{ranks.itemsize}")
        signed += moves.astype(signed.dtype) << shift if shift else moves
        if not self._bins.type.mantissa:
            ranks &= self._bins.rank_mask
        return moves
