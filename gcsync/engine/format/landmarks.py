"""Landmarks: the only places where the receiver must look for a far anchor.

A landmark is a place that its own content picks, about one in 2^`rarity`, so that both sides
pick the same places in equal text.
"""

import gcsync.numpy64 as np
from gcsync import kernel
from gcsync.engine.arrays import Ints, Symbols, firsts, low_bits
from gcsync.engine.format import anchor_hash
from gcsync.engine.format.alphabets import BYTES
from gcsync.engine.strings.text import Text
from gcsync.kernel import anchors as compiled

_CHUNK = 1 << 18
_PATIENCE = 4  # an anchor looks this many mean distances ahead for a landmark


def landmarks(data: Symbols, count: int, span: int, rarity: int) -> Ints:
    """Those among the first `count` places of `data`."""
    top_bits = 256 - (256 >> min(rarity, 8))
    if kernel.enabled():
        places = np.empty(count, np.int64)
        places = places[: compiled.sieved(data, span, top_bits, places)]
    else:
        places = np.flatnonzero(BYTES.sieve(data, span)[:count] >= top_bits)
    if rarity > 8:
        places = places[: count // 32 + 8]  # only a short repeat has more
        places = places[low_bits(anchor_hash.at(data, places, span, 0), rarity - 8) == 0]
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
