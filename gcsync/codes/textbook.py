"""The paper's decoder, guess by guess, on galois: slow, and meant to be read beside the paper.

The step numbers are those of its section "General Encoding and Decoding of GC Codes". It shares no
arithmetic with the fast decoder, and the tests hold that one to it.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb

from numpy.typing import ArrayLike

import gcsync.numpy64 as np
from gcsync.codes.bits import MAX_PARITIES, Bits, as_bits, as_int, as_parities
from gcsync.codes.errors import WorkLimitError
from gcsync.codes.gc import GCCode

try:
    import galois
except ModuleNotFoundError as error:
    error.add_note("`gcsync setup` leaves galois out: install it with pip to use TextbookDecoder.")
    raise

MAX_CASES = 1 << 20  # at about a millisecond each


@dataclass(frozen=True)
class Case:
    """One guess, and how it fared."""

    guess: tuple[int, ...]
    """The block of each edit, counted from 0."""
    symbols: tuple[int, ...]
    """The q-ary string after erasure decoding."""
    message: Bits
    criterion_1: bool
    """The string satisfies the parities that erasure decoding did not use."""
    criterion_2: bool
    """Each decoded erasure contains its sub-block, or is contained in its super-block."""

    @property
    def possible(self) -> bool:
        return self.criterion_1 and self.criterion_2


class TextbookDecoder:
    """The reference for `code`, for deletions or insertions in the message."""

    def __init__(self, code: GCCode) -> None:
        self.code = code
        self.field = galois.GF(2**code.ell)
        # The last block may be short, and is then padded on the right with zeros.
        self._sizes = [min(code.ell, code.k - start) for start in range(0, code.k, code.ell)]

    def parities(self, u: ArrayLike, count: int | None = None) -> list[int]:
        """Encoding steps 1 and 2: blocks become symbols, which are multiplied by the generator."""
        code = self.code
        blocks = _chunk(as_bits(u, "the message", code.k).tolist(), self._sizes)
        symbols = self.field([self._symbol(block) for block in blocks])
        count = code.c if count is None else as_int(count, "count", 0, MAX_PARITIES)
        return [int(parity) for parity in _product(symbols, self._vandermonde(count))]

    def candidates(self, y: ArrayLike, parities: Iterable[int]) -> list[Bits]:
        """Decoding step 4: the distinct strings of the possible cases, in lexicographic order."""
        cases = self.cases(y, parities)
        found = {case.message.tobytes(): case.message for case in cases if case.possible}
        return [found[key] for key in sorted(found)]

    def cases(self, y: ArrayLike, parities: Iterable[int]) -> Iterator[Case]:
        """Decoding step 2: every way to distribute the edits among the blocks."""
        code = self.code
        received = as_bits(y, "the received string").tolist()
        expected = self.field(as_parities(parities, code.c, code.ell))
        edits = abs(len(received) - code.k)
        if edits > code.delta:
            return
        if (count := comb(code.blocks + edits - 1, edits)) > MAX_CASES:
            raise WorkLimitError(
                f"the textbook decoder would try {count:,} cases, past its bound of {MAX_CASES:,}; "
                "use GCCode.candidates"
            )
        generator = self._vandermonde(len(expected))
        sign = 1 if len(received) > code.k else -1
        for guess in combinations_with_replacement(range(code.blocks), edits):
            hits = Counter(guess)
            sizes = [size + sign * hits[i] for i, size in enumerate(self._sizes)]
            if min(sizes) >= 0:  # a block cannot lose more bits than it has
                yield self._check(guess, _chunk(received, sizes), expected, generator)

    def _check(
        self,
        guess: tuple[int, ...],
        chunks: list[list[int]],
        parities: galois.FieldArray,
        generator: galois.FieldArray,
    ) -> Case:
        """Decoding step 3: erase the guessed blocks, decode them, and apply both criteria."""
        erased = sorted(set(guess))
        used = len(erased)
        symbols = self.field([0 if i in erased else self._symbol(c) for i, c in enumerate(chunks)])
        if erased:
            missing = parities[:used] - _product(symbols, generator[:, :used])
            symbols[erased] = np.linalg.solve(generator[erased, :used].T, missing)

        criterion_1 = np.array_equal(_product(symbols, generator[:, used:]), parities[used:])

        blocks = [[int(bit) for bit in f"{int(symbol):0{self.code.ell}b}"] for symbol in symbols]
        padding = blocks[-1][self._sizes[-1] :]
        del blocks[-1][self._sizes[-1] :]
        criterion_2 = not any(padding) and all(_nested(blocks[i], chunks[i]) for i in erased)

        message = np.array([bit for block in blocks for bit in block], np.uint8)
        return Case(guess, tuple(symbols.tolist()), message, criterion_1, criterion_2)

    def _vandermonde(self, count: int) -> galois.FieldArray:
        """The parity columns of the generator matrix: alpha^(i j) in row i and column j."""
        exponents = np.outer(np.arange(self.code.blocks), np.arange(count))
        return self.field(self.field.primitive_element**exponents)

    def _symbol(self, block: Sequence[int]) -> int:
        return sum(bit << (self.code.ell - 1 - place) for place, bit in enumerate(block))


def _product(row: galois.FieldArray, matrix: galois.FieldArray) -> galois.FieldArray:
    """`row @ matrix`, which galois would first spend seconds compiling for each field."""
    return type(row)(np.add.reduce(row[:, np.newaxis] * matrix))


def _chunk(bits: Sequence[int], sizes: Sequence[int]) -> list[list[int]]:
    rest = iter(bits)
    return [[next(rest) for _ in range(size)] for size in sizes]


def _nested(a: Sequence[int], b: Sequence[int]) -> bool:
    """Whether the shorter string is a subsequence of the longer."""
    shorter, longer = sorted((a, b), key=len)
    rest = iter(longer)
    return all(bit in rest for bit in shorter)
