"""Finds anchors within windows of the old string."""

from collections.abc import Iterator
from typing import NamedTuple

import gcsync.numpy64 as np
from gcsync import kernel
from gcsync.engine.arrays import Ints, Words, low_bits
from gcsync.engine.format import anchor_hash
from gcsync.engine.format.alphabets import BYTES, Alphabet
from gcsync.engine.strings.text import Text
from gcsync.kernel import anchors as compiled

_BATCH = 1 << 18  # symbols sieved at a time: they stay in the cache
_KERNEL_BATCH = 1 << 20  # the kernel sieves in pieces, but every place may be a match
_MOST_TILE = 1 << 13


def search(
    old: Text,
    alphabet: Alphabet,
    anchors: Words,
    widths: Ints,
    windows: tuple[Ints, Ints],
    span: int,
    seed: int,
) -> Iterator[tuple[Ints, Ints]]:
    """Yield batches of matches: the window of each, and its place.

    A window is given by its first place and its length. Windows are cut in tiles of one size, so
    that a batch takes bounded memory, and so that numpy can sieve many tiles as one matrix.
    """
    last = old.size - span
    lows = np.maximum(windows[0], 0)
    counts = np.maximum(np.minimum(windows[0] + windows[1], last + 1) - lows, 0)
    if not counts.any():
        return
    in_kernel = kernel.enabled() and alphabet is BYTES
    typical = int(counts[counts > 0].mean())
    tile = min(max(2 * typical if in_kernel else typical // 2, 2 * span), _MOST_TILE, last + 1)
    tiles = -(-counts // tile)
    ends = tiles.cumsum()
    step = max(1, (_KERNEL_BATCH if in_kernel else _BATCH) // (tile + span - 1))
    for first in range(0, int(ends[-1]), step):
        old.tick()
        numbers = np.arange(first, min(first + step, int(ends[-1])))
        owners = np.searchsorted(ends, numbers, "right")
        passed = (numbers - ends[owners] + tiles[owners]) * tile
        batch = _Tiles(
            lows[owners] + passed,
            np.minimum(counts[owners] - passed, tile),
            anchors[owners],
            widths[owners],
        )
        if in_kernel:
            for found, places in _search_in_kernel(old, batch, span, seed):
                yield owners[found], places
        else:
            found, places = _search_in_numpy(old, alphabet, batch, span, seed)
            yield owners[found], places


class _Tiles(NamedTuple):
    """Each tile has so many `places` from `start`, at which its `anchor` of `width` bits may be."""

    start: Ints
    places: Ints
    anchor: Words
    width: Ints


def _search_in_kernel(
    old: Text, tiles: _Tiles, span: int, seed: int
) -> Iterator[tuple[Ints, Ints]]:
    lengths, base = tiles.places + span - 1, anchor_hash.base_of(seed)
    for data, part, starts in old.batches(tiles.start, lengths):
        matches, offsets = np.empty_like(starts), np.empty(tiles.places[part].sum(), np.int64)
        wanted = tiles.anchor[part], tiles.width[part]
        total = compiled.search(data, starts, lengths[part], *wanted, span, base, matches, offsets)
        found = np.repeat(np.arange(part.start, part.stop), matches)
        yield found, tiles.start[found] + offsets[:total]


def _search_in_numpy(
    old: Text, alphabet: Alphabet, tiles: _Tiles, span: int, seed: int
) -> tuple[Ints, Ints]:
    size = int(tiles.places.max())
    width, starts = size + span - 1, np.minimum(tiles.start, old.size - span + 1 - size)
    data = old.rows(starts, width).ravel()
    sieved = np.ndarray(
        (len(starts), size), np.uint8, alphabet.sieve(data, span), strides=(width, 1)
    )
    masks = ((1 << np.minimum(tiles.width, 8)) - 1).astype(np.uint8)
    if (tiles.width < 8).any():
        sieved = sieved & masks[:, None]
    passed = np.flatnonzero(sieved == (tiles.anchor.astype(np.uint8) & masks)[:, None])
    rows, columns = np.divmod(passed, size)
    offsets = (starts - tiles.start)[rows] + columns
    inside = (offsets >= 0) & (offsets < tiles.places[rows])
    rows, columns = rows[inside], columns[inside]
    found = alphabet.anchors_in(data, rows * width + columns, span, seed)
    hit = low_bits(found ^ tiles.anchor[rows], tiles.width[rows]) == 0
    return rows[hit], (starts[rows] + columns)[hit]
