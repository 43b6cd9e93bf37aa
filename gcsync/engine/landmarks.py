"""Finds anchors anywhere in the old string, through an index of its landmarks.

A landmark is a place that its own content picks, about one in 2^`rarity`, so that both sides
pick the same places in equal text.
"""

import numpy as np

from gcsync.engine import rolling
from gcsync.engine.alphabets import BYTES
from gcsync.engine.arrays import Flags, Ints, Symbols, Words, firsts, low_bits
from gcsync.engine.text import Text

MAX_LANDMARKS = 1 << 20  # expected ones; the index holds at most twice as many
MAX_ANCHOR_WIDTH = 40
_RANK_BITS = 22
_CHUNK = 1 << 18
_PATIENCE = 4  # an anchor looks this many mean distances ahead for a landmark


def landmarks(data: Symbols, count: int, span: int, rarity: int) -> Ints:
    """Those among the first `count` places of `data`."""
    sieved = BYTES.sieve(data, span)[:count]
    places = np.flatnonzero(sieved >= 256 - (256 >> min(rarity, 8)))
    if rarity > 8:
        places = places[: count // 32 + 8]  # only a short repeat has more
        places = places[low_bits(rolling.at(data, places, span, 0), rarity - 8) == 0]
    return places


def next_landmarks(new: Text, starts: Ints, room: Ints, span: int, rarity: int) -> Ints:
    """How far the first landmark lies past each start, or -1 if it is not within `room`."""
    distances = np.full(len(starts), -1)
    count = min(_PATIENCE << rarity, int(room.max()), new.size - span + 1)
    width = count + span - 1
    step = max(1, _CHUNK // width)
    for first in range(0, len(starts), step):
        new.tick()
        wanted = starts[first : first + step]
        clipped = np.minimum(wanted, new.size - width)
        data = new.rows(clipped, width).ravel()
        rows, columns = np.divmod(landmarks(data, len(data) - span + 1, span, rarity), width)
        ahead = clipped[rows] + columns - wanted[rows]
        usable = (columns < count) & (ahead >= 0) & (ahead < room[first + rows])
        rows, ahead = rows[usable], ahead[usable]
        distances[first + rows[firsts(rows)]] = ahead[firsts(rows)]
    return distances


class Index:
    """Every landmark of `old`, sorted by its anchor of `width` bits and then by its place."""

    def __init__(self, old: Text, span: int, rarity: int, width: int, seed: int) -> None:
        places, hashes = [np.zeros(0, np.int64)], [np.zeros(0, np.uint64)]
        room = 2 * MAX_LANDMARKS
        for start in range(0, old.size - span + 1, _CHUNK):
            count = min(_CHUNK, old.size - span + 1 - start)
            data = old.symbols(start, count + span - 1)
            found = landmarks(data, count, span, rarity)
            found = found[:: len(found) // (2 * (count >> rarity) + 8) + 1][:room]
            room -= len(found)
            places.append(found + start)
            hashes.append(rolling.at(data, found, span, seed))
        self._places = np.concatenate(places)
        self._keys = low_bits(np.concatenate(hashes), width) << np.uint64(_RANK_BITS)
        self._keys |= np.arange(len(self._keys), dtype=np.uint64)
        self._keys.sort()

    def repeated(self, anchors: Words) -> Flags:
        """Which anchors occur more than once."""
        lows = anchors << np.uint64(_RANK_BITS)
        ends = np.searchsorted(self._keys, lows + np.uint64(1 << _RANK_BITS))
        repeated: Flags = ends - np.searchsorted(self._keys, lows) > 1
        return repeated

    def nearest(self, anchors: Words, expected: Ints) -> tuple[Flags, Ints]:
        """Whether each anchor is found, and the match nearest to where it is expected."""
        if not len(self._keys):
            return np.zeros(len(anchors), np.bool_), expected
        ranks = np.searchsorted(self._places, expected).astype(np.uint64)
        at = np.searchsorted(self._keys, anchors << np.uint64(_RANK_BITS) | ranks)
        keys = self._keys.take(np.stack([at - 1, at]), mode="clip")
        hits = keys >> np.uint64(_RANK_BITS) == anchors
        places = self._places[low_bits(keys, _RANK_BITS)]
        later = hits[1] & (~hits[0] | (places[1] - expected < expected - places[0]))
        return hits[0] | hits[1], np.where(later, places[1], places[0])
