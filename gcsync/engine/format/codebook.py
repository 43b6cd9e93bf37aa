"""The codes of each alphabet behind one interface: symbols of known widths in, edits out.

The codes are imported when first used, since most small transfers need none.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import gcsync.numpy64 as np
from gcsync import codes
from gcsync.codes.byte_edits import Edit
from gcsync.engine.arrays import Symbols
from gcsync.protocol.engine import (
    BYTE_GC_DELTA,
    MAX_BIT_GC_DELTA,
    MAX_BYTE_GC_LENGTH,
    WORK_PER_GC_BYTE,
    WORK_PER_GC_ENTRY,
    WORK_PER_REPAIR,
    WORK_PER_VT_BIT,
)


class Code(NamedTuple):
    widths: list[int]
    encode: Callable[[Symbols], list[int]]
    decode: Callable[[Symbols, Sequence[int]], list[Edit]]
    """Raises `DecodingFailure`."""


class Codebook(Protocol):
    def vt(self, k: int) -> Code: ...

    def gc(self, k: int, delta: int, mixed: bool, extra: int) -> Code:
        """With so many parities past the first delta + 1. Each has the last of the widths."""

    def gc_work(self, k: int, delta: int, mixed: bool) -> int | None:
        """What decoding costs, or None if there is no such code or it cannot be afforded."""


def vt_work(bits: int) -> int:
    """The work of a VT repair of so many bits, which count in whole pairs of bytes."""
    return WORK_PER_REPAIR + WORK_PER_VT_BIT * (bits - bits % 16)


class ByteCodes:
    def vt(self, k: int) -> Code:
        code = codes.ByteVTCode(k)
        return Code(
            [code.syndrome_bits], lambda u: [code.syndrome(u)], lambda y, s: code.edits(y, s[0])
        )

    def gc(self, k: int, delta: int, mixed: bool, extra: int) -> Code:
        code = codes.ByteGCCode(k)
        return Code(
            [code.sums_bits] + [code.ell] * (code.c + extra),
            lambda u: [code.sums(u), *code.parities(u, code.c + extra)],
            lambda y, symbols: code.edits(y, symbols[0], symbols[1:]),
        )

    def gc_work(self, k: int, delta: int, mixed: bool) -> int | None:
        if delta != BYTE_GC_DELTA or k > MAX_BYTE_GC_LENGTH:
            return None
        return 2 * WORK_PER_REPAIR + WORK_PER_GC_BYTE * k


class BitCodes:
    def vt(self, k: int) -> Code:
        code = codes.VTCode(k)

        def decode(y: Symbols, symbols: Sequence[int]) -> list[Edit]:
            if symbols[0] > k:
                raise codes.DecodingFailure("no message has this syndrome")
            return _difference(y, code.repair(y, symbols[0]))

        return Code([code.syndrome_bits], lambda u: [code.syndrome(u)], decode)

    def gc(self, k: int, delta: int, mixed: bool, extra: int) -> Code:
        code = codes.GCCode(k, delta)
        return Code(
            [code.ell] * (code.c + extra),
            lambda u: code.parities(u, code.c + extra),
            lambda y, symbols: _difference(y, code.repair(y, symbols, mixed=mixed)),
        )

    def gc_work(self, k: int, delta: int, mixed: bool) -> int | None:
        if not 1 <= delta <= MAX_BIT_GC_DELTA or not codes.affordable(k, delta, mixed=mixed):
            return None
        entries = codes.decoding_work(k, delta, mixed=mixed)
        return WORK_PER_REPAIR + WORK_PER_GC_ENTRY * (entries - entries % 8)


def _difference(received: Symbols, message: Symbols) -> list[Edit]:
    """One edit that covers all but the common start and end."""
    shared = min(len(received), len(message))
    head = _agreement(received[:shared], message[:shared])
    tail = _agreement(received[::-1][: shared - head], message[::-1][: shared - head])
    return [Edit(head, len(received) - head - tail, message[head : len(message) - tail].tobytes())]


def _agreement(one: Symbols, other: Symbols) -> int:
    return int(np.append(one != other, True).argmax())
