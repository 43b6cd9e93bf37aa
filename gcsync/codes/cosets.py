"""Sends bytes to a receiver that has a close guess of each: by their low bits, then by syndromes.

The low bits of a byte name its coset, in Wyner's sense, and the receiver takes the member that is
nearest to its guess. Reed-Solomon syndromes check those choices, and mend the wrong ones.

The bytes fill a matrix row by row, and each column is a block of the code. So a burst of wrong
guesses is spread over many blocks. A block is *pending* until it is decoded, and further low bits
and syndromes are sent for the pending blocks alone.
"""

import math
from functools import cache
from typing import TypeVar

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync import kernel
from gcsync.codes import gf256, locate
from gcsync.codes.byte_edits import Bytes
from gcsync.codes.gf256 import ORDER, Flags, Ints
from gcsync.kernel import numbers as compiled

_Item = TypeVar("_Item", bound=np.generic)

# A decoding is accepted if a block with too many errors would pass for it once in 2^this times.
# The few that do pass are caught by a hash, and cost less than a further syndrome for all.
_TRUSTED_BITS = 15
_IMPOSSIBLE = -(1 << 20)


def shape(size: int) -> tuple[int, int]:
    """Return the rows and the columns of the matrix for so many bytes."""
    # An odd count keeps the columns of a tensor, whose length is even, out of step with these.
    columns = -(-size // ORDER) | 1
    return -(-size // columns), columns


def as_matrix(items: NDArray[_Item]) -> NDArray[_Item]:
    """Return the items in their rows and columns: a view if they fill those, else a padded copy."""
    rows, columns = shape(len(items))
    if padding := rows * columns - len(items):
        items = np.concatenate([items, np.zeros(padding, items.dtype)])
    return items.reshape(rows, columns)


def filling(size: int) -> int:
    """Return the least size from `size` on that needs no padding."""
    return ORDER * shape(size)[1]


class CosetBlocks:
    """What both sides know of the blocks."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.rows, self.columns = shape(size)
        self.pending: Ints = np.arange(self.columns)
        self.low_bits = self.syndromes = 0
        """How many of each have been sent for every pending block."""

    def length(self, low_bits: int, syndromes: int) -> int:
        """Return the bytes that so many further low bits and syndromes take."""
        return low_bits * -(-self.rows * len(self.pending) // 8) + syndromes * len(self.pending)

    def _of_pending(self, matrix: Bytes) -> Bytes:
        return matrix if len(self.pending) == self.columns else matrix.take(self.pending, axis=1)


class CosetEncoder(CosetBlocks):
    def __init__(self, symbols: Bytes) -> None:
        super().__init__(len(symbols))
        self._symbols = as_matrix(symbols)

    def more(self, low_bits: int, syndromes: int) -> bytes:
        """Return so many further low bits and syndromes of the pending blocks."""
        parts = []
        if low_bits:
            symbols = self._of_pending(self._symbols)
            for bit in range(self.low_bits, self.low_bits + low_bits):
                parts.append(np.packbits(symbols & 1 << bit, bitorder="little").tobytes())
        parts.append(_syndromes(self._symbols, self.pending, self.syndromes, syndromes).T.tobytes())
        self.low_bits += low_bits
        self.syndromes += syndromes
        return b"".join(parts)

    def settle(self, decoded: Flags) -> None:
        """Take the receiver's word on which of the pending blocks it has decoded."""
        self.pending = self.pending[~decoded]


class CosetDecoder(CosetBlocks):
    """With `leans`, true bytes are taken to lie near their guesses, and above those that lean 1.

    Without them, a wrong guess says nothing of the true byte. No byte has a bit outside `mask`.
    The guesses may be overwritten.
    """

    def __init__(self, guesses: Bytes, leans: Bytes | None = None, mask: int = 255) -> None:
        super().__init__(len(guesses))
        self._symbols = as_matrix(guesses)
        self._near, self._mask = leans is not None, mask
        self._centers = as_matrix(guesses.copy() if leans is None else guesses + leans)
        # For each pending block, the syndromes of the true bytes and those of the errors.
        self._sums = self._errors = np.zeros((self.columns, 0), np.uint8)

    @property
    def symbols(self) -> Bytes:
        """These are right in the blocks that are no longer pending."""
        return self._symbols.ravel()[: self.size]

    def take(self, low_bits: int, syndromes: int, data: bytes | memoryview) -> Flags:
        """Use what `CosetEncoder.more` gave, and return which pending blocks are now decoded."""
        content, split = np.frombuffer(data, np.uint8), self.length(low_bits, 0)
        if low_bits:
            self._choose_nearest(content[:split].reshape(low_bits, -1))
        self.syndromes += syndromes
        further = content[split:].reshape(syndromes, len(self.pending)).T
        self._sums = np.concatenate([self._sums, further], axis=1)
        if (1 << self.low_bits) > self._mask:
            decoded = np.ones(len(self.pending), np.bool_)
        else:
            known = 0 if low_bits else self._errors.shape[1]
            own = _syndromes(self._symbols, self.pending, known, self.syndromes - known)
            errors = np.concatenate([self._errors[:, :known], own ^ self._sums[:, known:]], axis=1)
            evidence = (
                _evidence_by_count(self.syndromes),
                _evidence_by_move(self.low_bits, self._near),
            )
            decoded = _mend(self._symbols, self.pending, errors, *evidence)
            self._errors = errors.compress(~decoded, axis=0)
        self.pending, self._sums = self.pending[~decoded], self._sums.compress(~decoded, axis=0)
        return decoded

    def _choose_nearest(self, planes: Bytes) -> None:
        chosen = self._of_pending(self._symbols) & np.uint8((1 << self.low_bits) - 1)
        for plane in planes:
            bits = np.unpackbits(plane, count=chosen.size, bitorder="little")
            bits *= 1 << self.low_bits
            chosen |= bits.reshape(chosen.shape)
            self.low_bits += 1
        lowest = self._of_pending(self._centers) - (1 << self.low_bits - 1)
        chosen -= lowest
        chosen &= (1 << self.low_bits) - 1
        chosen += lowest
        if self._mask != 255:
            chosen &= self._mask
        if len(self.pending) == self.columns:
            self._symbols = chosen
        else:
            self._symbols[:, self.pending] = chosen


@cache
def _evidence_by_count(syndromes: int) -> Ints:
    """Return the bits of evidence, beyond those needed, in a decoding with each count of errors.

    Each spare syndrome is worth eight, and about one in t! of all blocks decodes with t errors.
    """
    counts = range(syndromes // 2 + 1)
    bits = [8 * (syndromes - 2 * t) + math.factorial(t).bit_length() - 1 for t in counts]
    return np.array(bits, np.int64) - _TRUSTED_BITS


@cache
def _evidence_by_move(low_bits: int, near: bool) -> Ints:
    """Return the bits of evidence in a correction of each size. False ones have random sizes."""
    moves = np.abs(np.arange(256).astype(np.int8).astype(np.int64))
    bits = np.maximum(9 - 2 * np.frexp(moves >> low_bits)[1], low_bits) if near else low_bits
    return np.where(moves % (1 << low_bits), _IMPOSSIBLE, bits).astype(np.int64)


def _syndromes(matrix: Bytes, columns: Ints, first: int, count: int) -> Bytes:
    sums = np.empty((len(columns), count), np.uint8)
    if kernel.enabled():
        compiled.syndromes(matrix, columns, first, sums)
    elif count:
        sums[:] = gf256.syndromes(matrix.take(columns, axis=1).T, first, first + count)
    return sums


def _mend(matrix: Bytes, columns: Ints, differences: Bytes, by_count: Ints, by_move: Ints) -> Flags:
    mended = np.zeros(len(columns), np.bool_)
    if kernel.enabled():
        compiled.mend(matrix, columns, differences, by_count, by_move, mended)
    elif count := differences.shape[1]:
        found = locate.scattered(differences, len(matrix), count // 2)
        owners, rows = np.divmod(np.flatnonzero(found.patterns != 0), len(matrix))
        where = columns[found.blocks[owners]]
        guesses = matrix[rows, where]
        corrected = guesses ^ found.patterns[owners, rows]
        evidence = by_count[np.bincount(owners, minlength=len(found.blocks))]
        np.add.at(evidence, owners, by_move[corrected - guesses])
        mended[found.blocks] = trusted = evidence >= 0
        matrix[rows, where] = np.where(trusted[owners], corrected, guesses)
    return mended
