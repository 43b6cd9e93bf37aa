"""Guess & Check codes on bits (Kas Hanna and El Rouayheb)."""

from collections.abc import Iterable, Iterator
from itertools import islice

from numpy.typing import ArrayLike

import gcsync.numpy64 as np
from gcsync.codes.bits import MAX_PARITIES, Bits, as_bits, as_int, as_parities, within_distance
from gcsync.codes.errors import DecodingFailure
from gcsync.codes.field import MAX_ELL, Field
from gcsync.codes.parity import parity
from gcsync.codes.repetition import unrepeat
from gcsync.codes.search import search
from gcsync.codes.work import MAX_DELTA, require_affordable
from gcsync.errors import UsageError


class GCCode:
    """The code for messages of `k` bits and `delta` edits, with `c` parities in GF(2^`ell`).

    `c` defaults to delta + 1, and `ell` to ceil(log2 k) but at least 2.

    The decoders assume up to `delta` deletions or up to `delta` insertions; with `mixed`, up to
    `delta` deletions, insertions and substitutions in all. Within that capacity the message is
    always a candidate, so an answer is never wrong. Past it, another message may fit by chance.
    """

    def __init__(self, k: int, delta: int, c: int | None = None, ell: int | None = None) -> None:
        self.k = as_int(k, "k", 1)
        self.delta = as_int(delta, "delta", 1, MAX_DELTA)
        require_affordable(self.k, self.delta, self.delta)
        self.c = as_int(self.delta + 1 if c is None else c, "c", self.delta + 1, MAX_PARITIES)
        default_ell = max(2, (self.k - 1).bit_length())
        self.ell = as_int(default_ell if ell is None else ell, "ell", 1, MAX_ELL)
        self.blocks = -(-self.k // self.ell)
        if self.blocks >= 1 << self.ell:
            raise UsageError(
                f"ell = {self.ell} is too small for k = {self.k}: the {self.blocks} blocks need as "
                f"many nonzero elements, and GF(2^{self.ell}) has {(1 << self.ell) - 1}"
            )
        self.n = self.k + self.c * (self.delta + 1) * self.ell
        self.rate = self.k / self.n
        self._field = Field(self.ell)

    def __repr__(self) -> str:
        return f"GCCode(k={self.k}, delta={self.delta}, c={self.c}, ell={self.ell})"

    def parities(self, u: ArrayLike, count: int | None = None) -> list[int]:
        """The first `count` parity symbols of the message, by default `c`."""
        message = as_bits(u, "the message", self.k)
        count = self.c if count is None else as_int(count, "count", 0, MAX_PARITIES)
        return [parity(self._field, message, j) for j in range(count)]

    def parity(self, u: ArrayLike, j: int) -> int:
        """Parity symbol number `j` alone, counted from 0: the first extra one is number `c`."""
        message = as_bits(u, "the message", self.k)
        return parity(self._field, message, as_int(j, "j", 0, MAX_PARITIES - 1))

    def repair(self, y: ArrayLike, parities: Iterable[int], *, mixed: bool = False) -> Bits:
        """Recover the message from its damaged copy and its first `c` or more parities."""
        return self._only(self._candidates(y, parities, mixed), mixed)

    def candidates(
        self, y: ArrayLike, parities: Iterable[int], *, mixed: bool = False
    ) -> list[Bits]:
        """Every message that `repair` has to choose from, in lexicographic order."""
        return _in_order(self._candidates(y, parities, mixed))

    def encode(self, u: ArrayLike) -> Bits:
        """The codeword of `n` bits: the message, then each bit of each parity delta + 1 times."""
        message = as_bits(u, "the message", self.k)
        digits = "".join(f"{symbol:0{self.ell}b}" for symbol in self.parities(message))
        parity_bits = np.array(list(map(int, digits)), np.uint8)
        return np.concatenate([message, np.repeat(parity_bits, self.delta + 1)])

    def decode(self, y: ArrayLike, *, mixed: bool = False) -> Bits:
        """Recover the message from a codeword that was damaged anywhere."""
        return self._only(self._decodings(y, mixed), mixed)

    def list_decode(self, y: ArrayLike, *, mixed: bool = False) -> list[Bits]:
        """Every message whose codeword can have become `y`, in lexicographic order."""
        return _in_order(self._decodings(y, mixed))

    def _candidates(self, y: ArrayLike, parities: Iterable[int], mixed: bool) -> Iterator[Bits]:
        received = as_bits(y, "the received string")
        symbols = as_parities(parities, self.c, self.ell)
        edits = self._edits(self.k - len(received), mixed)
        return search(self._field, self.k, received, symbols, edits)

    def _decodings(self, y: ArrayLike, mixed: bool) -> Iterator[Bits]:
        """Where the message ends in `y` is unknown, and need not be guessed.

        Cutting equally many bits from one end of two strings never raises their edit distance.
        So `y` without its first k bits is within reach of the repeated parities, and `y` without
        its last n - k bits is within reach of the message.
        """
        received = as_bits(y, "the received string")
        drift = self.n - len(received)
        edits = self._edits(drift, mixed)
        if abs(drift) > edits:
            return
        head = received[: max(0, self.k - drift)]
        head_edits = min(edits, max(self.k, len(head)))  # a tiny message can be lost whole
        require_affordable(self.k, head_edits, self.k - len(head))
        for word in unrepeat(received[self.k :], self.c * self.ell, self.delta + 1, edits):
            symbols = [(word >> j * self.ell) % (1 << self.ell) for j in reversed(range(self.c))]
            for message in search(self._field, self.k, head, symbols, head_edits):
                if within_distance(self.encode(message), received, edits):
                    yield message

    def _edits(self, drift: int, mixed: bool) -> int:
        """How many edits to search for. No more than the drift means edits of one kind."""
        return self.delta if mixed else min(abs(drift), self.delta)

    def _only(self, candidates: Iterator[Bits], mixed: bool) -> Bits:
        found = list(islice(candidates, 2))
        if not found:
            kinds = "edits of any kind" if mixed else "deletions alone or insertions alone"
            raise DecodingFailure(f"no message fits within delta = {self.delta} {kinds}")
        if len(found) > 1:
            raise DecodingFailure("more than one message fits; use more parities", ambiguous=True)
        return found[0]


def _in_order(candidates: Iterator[Bits]) -> list[Bits]:
    return sorted(candidates, key=np.ndarray.tobytes)
