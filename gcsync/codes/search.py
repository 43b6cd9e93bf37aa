"""The fast decoder: every message near a received string that has the given parities.

Between edits the message is the received string moved by some *shift*. The parities are linear,
so with prefix sums each edit adds a word that depends on its own position alone, and `join` finds
the positions. Positions count in the message.

An edit is placed only where the message first departs from the received string. A message then
has one placement for each pattern of edits, however long its runs or regular its period. The
received string is continued with zeros, and an edit that is not needed by the end of the message
is *parked* beyond it, so the end needs no cases of its own.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import accumulate, pairwise, takewhile

import gcsync.numpy64 as np
from gcsync.codes.bits import Bits
from gcsync.codes.errors import WorkLimitError
from gcsync.codes.field import Field, Words
from gcsync.codes.join import EditStep, Indices, join
from gcsync.codes.parity import key, key_weights, parity
from gcsync.codes.work import require_affordable
from gcsync.protocol.engine import MAX_GC_SEARCH

_CHECK_OVERHEAD = 1 << 12  # the fixed cost of writing out and checking one message, in entries


class BitEdit(IntEnum):
    """How the decoder undoes an edit; the value is what that adds to the shift."""

    DROP = -1  # an inserted bit
    FLIP = 0  # a substituted bit
    RESTORE = 1  # a deleted bit


def search(field: Field, k: int, y: Bits, parities: Sequence[int], edits: int) -> Iterator[Bits]:
    """Yield once each message of `k` bits within `edits` edits of `y` that has these parities.

    With `edits` equal to the difference in length, these are all deletions or all insertions.
    """
    drift = k - len(y)
    if abs(drift) > edits:
        return
    require_affordable(k, edits, drift)
    seen: set[bytes] = set()
    for message in _matches(field, k, y, parities, edits) if edits else [y.copy()]:
        packed = np.packbits(message).tobytes()
        if packed not in seen:
            seen.add(packed)
            if all(parity(field, message, j) == symbol for j, symbol in enumerate(parities)):
                yield message


def _matches(field: Field, k: int, y: Bits, parities: Sequence[int], edits: int) -> Iterator[Bits]:
    """The messages that agree with the 64-bit key of the parities."""
    keyed = parities[: edits + 1 + 64 // field.ell]  # more would not sharpen a 64-bit key
    received = _Received(y, key_weights(field, len(keyed), k), edits)
    target = key(field, keyed) ^ received.key_at(k - len(y))
    work = 0
    for pattern in _patterns(edits, k - len(y)):
        shifts = list(accumulate(pattern, initial=0))
        steps = [received.step(pattern, t, shifts[t]) for t in range(edits)]
        for rows in join(steps, [_gap(*pair) for pair in pairwise(pattern)], target):
            work = _spend(work, len(rows))
            for positions in received.canonical(pattern, shifts, rows).tolist():
                work = _spend(work, k // 8 + _CHECK_OVERHEAD)
                yield received.undo(pattern, positions)


def _spend(work: int, more: int) -> int:
    """Count the work on matches, the one part of a search that is not known before it starts."""
    if work + more > MAX_GC_SEARCH:
        raise WorkLimitError("too many messages fit to list them all; use more parities")
    return work + more


def _patterns(edits: int, drift: int) -> Iterator[tuple[BitEdit, ...]]:
    """Every sequence of `edits` edits whose shifts add up to `drift`."""
    if edits == 0:
        yield ()
    for first in BitEdit:
        if abs(drift - first) < edits:
            for rest in _patterns(edits - 1, drift - first):
                yield (first, *rest)


def _gap(first: BitEdit, second: BitEdit) -> int:
    """The least distance of two edits. Any closer, and another pattern has the same effect."""
    if second is BitEdit.DROP:
        return {BitEdit.DROP: 0, BitEdit.FLIP: 1, BitEdit.RESTORE: 2}[first]
    return 1


class _Received:
    """A received string, and what each edit to it would do to the key of its parities."""

    def __init__(self, y: Bits, weights: Words, edits: int) -> None:
        self._k = len(weights)
        self._weights = weights
        self._margin = edits + 1
        self._padded = np.zeros(self._k + 2 * self._margin, np.uint8)
        self._padded[self._margin : self._margin + len(y)] = y

    def key_at(self, shift: int) -> int:
        return int(np.bitwise_xor.reduce(self._weights * self._at(shift)))

    def step(self, pattern: Sequence[BitEdit], t: int, shift: int) -> EditStep:
        """The choices for edit `t` of the pattern, which finds the string at `shift`."""
        k, edit = self._k, pattern[t]
        positions = np.arange(k + 1)
        positions[k] += 2 * t  # parked, and far enough from the one before for any gap
        words = np.zeros(k + 1, np.uint64)
        if edit is BitEdit.FLIP:
            words[:k] = self._weights
            return EditStep(positions, words)

        # The target counts the whole string at its last shift: exchange the part before the edit.
        changes = self._at(shift) ^ self._at(shift + edit)
        sums = words[:k] if edit is BitEdit.RESTORE else words[1:]
        np.multiply(self._weights, changes, out=sums)
        np.bitwise_xor.accumulate(sums, out=sums)
        if edit is BitEdit.RESTORE:
            words[k] = words[k - 1]
            sums ^= self._weights
            return EditStep(positions, words)

        # Drops are made from the end of a run, so only the last few bits of a run can go.
        useful = np.append(changes, 1)
        for ahead, _ in enumerate(takewhile(lambda e: e is BitEdit.DROP, pattern[t + 1 :]), 2):
            useful[:k] |= self._at(shift) ^ self._at(shift - ahead)
        chosen = np.flatnonzero(useful)
        return EditStep(positions[chosen], words[chosen])

    def canonical(
        self, pattern: Sequence[BitEdit], shifts: Sequence[int], rows: Indices
    ) -> Indices:
        """Keep the rows in which a drop follows on a drop just when their run goes on."""
        for t, pair in enumerate(pairwise(pattern)):
            if pair == (BitEdit.DROP, BitEdit.DROP):
                at = np.minimum(rows[:, t], self._k - 1)
                run_goes_on = self._at(shifts[t])[at] == self._at(shifts[t + 1])[at]
                parked = rows[:, t] >= self._k
                rows = rows[parked | (run_goes_on == (rows[:, t + 1] == at))]
        return rows

    def undo(self, pattern: Sequence[BitEdit], positions: Sequence[int]) -> Bits:
        """The message that these edits lead to."""
        message = self._at(0).copy()
        shift = 0
        for edit, at in zip(pattern, positions, strict=True):
            if edit is not BitEdit.DROP:
                message[at : at + 1] ^= 1
                at += 1
            shift += edit
            message[at:] = self._at(shift)[at:]
        return message

    def _at(self, shift: int) -> Bits:
        """The received string moved right by `shift`, over the positions of the message."""
        start = self._margin - shift
        return self._padded[start : start + self._k]
