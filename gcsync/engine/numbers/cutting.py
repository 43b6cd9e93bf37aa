"""Cuts the gaps of a layout into stretches: regions of one form of number, and all else."""

from collections.abc import Generator
from typing import NamedTuple

import gcsync.numpy64 as np
from gcsync.codes.cosets import filling
from gcsync.engine.arrays import Ints, latest
from gcsync.engine.format.segments import Table
from gcsync.engine.numbers import forms
from gcsync.engine.rebuild.layout import Layout
from gcsync.engine.strings.text import Text
from gcsync.protocol.arrays import MAX_REGION_BYTES, MIN_REGION_BYTES, RESERVED

_REGION_NUMBERS = 1 << 20
_ROUNDING = 512  # numbers that a region may gain, in order to fill its blocks
_SPAN = 32 << 20  # of which the forms are found at once
_TILE = 128 << 10
_LEAST_TILES = 8
_FINE_TILES = 64  # into which the place where two forms meet is cut


class Stretch(NamedTuple):
    """The next `size` bytes of the stream of literals."""

    start: int
    """In the new string, if it is a region."""
    size: int
    width: int = 0
    """Of its numbers, or 0 if it is no region."""
    reserved: bool = False

    def after(self, size: int) -> "Stretch | None":
        """Return what is left once so many bytes have gone as literals."""
        return Stretch(0, self.size - size) if size < self.size else None


def stretches(table: Table, layout: Layout) -> Generator[Stretch, None, None]:
    """Cover the stream, with as few stretches between the regions as the literals allow."""
    offset = 0
    long = np.flatnonzero(layout.gap_ends - layout.gap_starts >= forms.LEAST_ARRAY_BYTES)
    for gap in long.tolist():
        start, end = int(layout.gap_starts[gap]), int(layout.gap_ends[gap])
        for region in _regions(table, layout.text, start, end):
            place = int(layout.gap_offsets[gap]) + region.start - start
            if place > offset:
                yield Stretch(0, place - offset)
            yield region
            offset = place + region.size
    if offset < layout.literal_size:
        yield Stretch(0, layout.literal_size - offset)


def _regions(table: Table, text: Text, start: int, end: int) -> Generator[Stretch, None, None]:
    while end - start >= forms.LEAST_ARRAY_BYTES:
        stop = end if end - start < _SPAN + _SPAN // 2 else start + _SPAN
        edges, found = _runs(text, start, stop)
        for low, high, form in zip(edges, edges[1:], found, strict=False):
            row = np.searchsorted(table.rows.start, (low + high) // 2, "right") - 1
            reserved = bool(table.rows.state[row] == RESERVED)
            # The rounds have not seen what is reserved, so it may well be unchanged.
            if form > 0 or reserved:
                start = yield from _cut(max(low, start), high, max(form, 1), reserved)
        start = start if 0 <= stop - start < 8 else stop


def _cut(low: int, high: int, form: int, reserved: bool) -> Generator[Stretch, None, int]:
    """Yield regions of whole numbers between two places, and return the last one's end."""
    width = forms.width_of(form)
    low += forms.to_next_number(form, low)
    count = (high - low) // width
    if count * width < MIN_REGION_BYTES:
        return low
    parts = -(-count // (min(_REGION_NUMBERS, MAX_REGION_BYTES // width) - _ROUNDING))
    each = filling(-(-count // parts))
    for first in range(0, count, each):
        yield Stretch(low + first * width, min(each, count - first) * width, width, reserved)
    return low + count * width


def _runs(text: Text, start: int, end: int) -> tuple[list[int], list[int]]:
    """Return the edges of the runs of one form in a range, and the form of each run."""
    edges, found = forms.tiles(text, start, end - start, max((end - start) // _TILE, _LEAST_TILES))
    found = _smoothed(found)
    changes = np.flatnonzero(found[1:] != found[:-1]).tolist()
    middles = ((edges[:-1] + edges[1:]) // 2).tolist()
    cuts = [_edge(text, middles[at], middles[at + 1], *found[at : at + 2]) for at in changes]
    return [start, *cuts, end], [int(found[0]), *(int(found[at + 1]) for at in changes)]


def _smoothed(found: Ints) -> Ints:
    """Blank tiles, and a lone tile between two of one form, take the form before them."""
    if len(known := np.flatnonzero(found != forms.BLANK)):
        found = found[np.maximum(latest(found != forms.BLANK), known[0])]
    for at in np.flatnonzero(found[1:-1] != found[:-2]).tolist():
        if found[at] == found[at + 2] and found[at] > 0:
            found[at + 1] = found[at]
    return found


def _edge(text: Text, low: int, high: int, before: int, after: int) -> int:
    """Return the place between two windows where one form most likely gives way to another."""
    edges, found = forms.tiles(
        text, low, high - low, min((high - low) // forms.WINDOW, _FINE_TILES)
    )
    votes = np.append(0, ((found == before).astype(np.int64) - (found == after)).cumsum())
    return int(edges[votes.argmax()])
