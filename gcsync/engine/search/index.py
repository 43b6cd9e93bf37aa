"""Finds anchors anywhere in the old string, through an index of its landmarks."""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Ints, Words, count_below, low_bits
from gcsync.engine.format import anchor_hash
from gcsync.engine.format.landmarks import landmarks
from gcsync.engine.strings.text import Text
from gcsync.protocol.engine import MAX_LANDMARKS

_RANK_BITS = 22  # enough to number the landmarks, of which the index holds twice the expected
_CHUNK = 1 << 18  # symbols sieved at a time: they stay in the cache


class LandmarkIndex:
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
            hashes.append(anchor_hash.at(data, found, span, seed))
        self._places = np.concatenate(places)
        self._keys = low_bits(np.concatenate(hashes), width) << np.uint64(_RANK_BITS)
        self._keys |= np.arange(len(self._keys), dtype=np.uint64)
        self._keys.sort()

    def repeated(self, anchors: Words) -> Flags:
        """Which anchors occur more than once."""
        lows = anchors << np.uint64(_RANK_BITS)
        ends = self._below(lows + np.uint64(1 << _RANK_BITS))
        repeated: Flags = ends - self._below(lows) > 1
        return repeated

    def nearest(self, anchors: Words, expected: Ints) -> tuple[Flags, Ints]:
        """Whether each anchor is found, and the match nearest to where it is expected."""
        if not len(self._keys):
            return np.zeros(len(anchors), np.bool_), expected
        ranks = count_below(self._places, expected).astype(np.uint64)
        at = self._below(anchors << np.uint64(_RANK_BITS) | ranks)
        keys = self._keys.take(np.stack([at - 1, at]), mode="clip")
        hits = keys >> np.uint64(_RANK_BITS) == anchors
        places = self._places[low_bits(keys, _RANK_BITS)]
        later = hits[1] & (~hits[0] | (places[1] - expected < expected - places[0]))
        return hits[0] | hits[1], np.where(later, places[1], places[0])

    def _below(self, keys: Words) -> Ints:
        """No key uses its top bit, so they compare alike as signed numbers."""
        return count_below(self._keys.view(np.int64), keys.view(np.int64))
