"""Finds anchors within windows of the old string."""

from collections.abc import Iterator

import numpy as np

from gcsync.engine.arrays import Ints, Words, low_bits
from gcsync.engine.format.alphabets import Alphabet
from gcsync.engine.strings.text import Text

_BATCH = 1 << 18  # symbols sieved at a time: they stay in the cache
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
    """Batches of matches: which window, and where. A window is its first place and its length.

    Windows are cut in tiles of one size, so that many make one matrix.
    """
    last = old.size - span
    lows = np.maximum(windows[0], 0)
    counts = np.maximum(np.minimum(windows[0] + windows[1], last + 1) - lows, 0)
    if not counts.any():
        return
    tile = min(max(int(counts[counts > 0].mean()) // 2, 2 * span), _MOST_TILE, last + 1)
    tiles = -(-counts // tile)
    ends = tiles.cumsum()
    sieves = low_bits(anchors, np.minimum(widths, 8)).astype(np.uint8)
    masks = ((1 << np.minimum(widths, 8)) - 1).astype(np.uint8)
    narrow, width = bool((widths < 8).any()), tile + span - 1
    step = max(1, _BATCH // width)
    for first in range(0, int(ends[-1]), step):
        old.tick()
        numbers = np.arange(first, min(first + step, int(ends[-1])))
        owners = np.searchsorted(ends, numbers, "right")
        wanted = lows[owners] + (numbers - ends[owners] + tiles[owners]) * tile
        starts = np.minimum(wanted, last + 1 - tile)
        data = old.rows(starts, width).ravel()
        sieved = np.ndarray(
            (len(starts), tile), np.uint8, alphabet.sieve(data, span), strides=(width, 1)
        )
        if narrow:
            sieved = sieved & masks[owners, None]
        passed = np.flatnonzero(sieved == sieves[owners, None])
        rows, columns = np.divmod(passed, tile)
        places, window = starts[rows] + columns, owners[rows]
        inside = (places >= wanted[rows]) & (places < lows[window] + counts[window])
        found = alphabet.anchors_in(data, (rows * width + columns)[inside], span, seed)
        places, window = places[inside], window[inside]
        hit = low_bits(found ^ anchors[window], widths[window]) == 0
        yield window[hit], places[hit]
