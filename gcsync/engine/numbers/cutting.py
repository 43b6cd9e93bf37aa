"""Cuts the gaps of a layout into stretches: regions of one form of number, and all else."""

from collections.abc import Iterator
from typing import NamedTuple

import gcsync.numpy64 as np
from gcsync.codes.cosets import filling
from gcsync.engine.arrays import Ints, latest
from gcsync.engine.format.segments import Table
from gcsync.engine.numbers import forms
from gcsync.engine.numbers.regions import Region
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
    """The next `size` bytes of the stream of literals, and the region that they lie in, if any."""

    size: int
    region: Region | None = None
    reserved: bool = False

    def after(self, size: int) -> "Stretch | None":
        """Return what is left once so many bytes have gone, which is no region."""
        return Stretch(self.size - size) if size < self.size else None


def stretches(table: Table, layout: Layout) -> Iterator[Stretch]:
    """Cover the stream, with as few stretches between the regions as the literals allow."""
    offset = 0
    for start, length in zip(*(each.tolist() for each in layout.gap_clusters()), strict=True):
        for region, reserved in _regions(table, layout, start, start + length):
            if region.literal_size >= MIN_REGION_BYTES:
                if region.offset > offset:
                    yield Stretch(region.offset - offset)
                yield Stretch(region.literal_size, region, reserved)
                offset = region.offset + region.literal_size
    if offset < layout.literal_size:
        yield Stretch(layout.literal_size - offset)


def _regions(table: Table, layout: Layout, start: int, end: int) -> Iterator[tuple[Region, bool]]:
    """Yield the regions of a range, and whether each is reserved."""
    while end - start >= forms.LEAST_ARRAY_BYTES:
        stop = end if end - start < _SPAN + _SPAN // 2 else start + _SPAN
        edges, found = _runs(layout.text, start, stop)
        for low, high, form in zip(edges, edges[1:], found, strict=False):
            first, last = np.searchsorted(table.rows.start, [low, high - 1], "right")
            held = table.length[first - 1 : last][table.rows.state[first - 1 : last] == RESERVED]
            # The rounds have not seen what is reserved, so it may well be unchanged.
            reserved = 2 * int(held.sum()) > high - low
            if reserved or (form > 0 and high - low >= forms.LEAST_UNRESERVED_BYTES):
                for region in _cut(layout, max(low, start), high, max(form, 1)):
                    yield region, reserved
                    start = region.start + region.size
        start = start if 0 <= stop - start < 8 else stop


def _cut(layout: Layout, low: int, high: int, form: int) -> Iterator[Region]:
    """Yield about equal regions of whole numbers between two places."""
    width = forms.width_of(form)
    low += forms.to_next_number(form, low)
    if (count := (high - low) // width) > 0:
        parts = -(-count // (min(_REGION_NUMBERS, MAX_REGION_BYTES // width) - _ROUNDING))
        each = filling(-(-count // parts))
        for first in range(0, count, each):
            yield Region(layout, low + first * width, min(each, count - first), width)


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
