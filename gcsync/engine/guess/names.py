"""Short words of text, such as the names in minified code, or the parts of a date."""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Ints, Symbols
from gcsync.engine.guess.fields import CONTEXTS, Fields, Kind, Reading, Surroundings, words_at

_IS_LETTER = bytes((chr(byte).isalnum() and byte < 128) or byte in b"_$" for byte in range(256))
_PLACE_BITS = 24
_PLACE_STEP = 4  # bits of a place that are dropped


class Replaced(Reading):
    """A name becomes what it became at the nearest place that is known."""

    REACH = 1 << _PLACE_BITS

    def keys(self, fields: Fields) -> Ints:
        place = (fields.place >> _PLACE_STEP) % self.REACH
        keys: Ints = (fields.word & fields.detail) * 2 * self.REACH + place
        return keys

    def moves(self, fields: Fields, new: Ints) -> Ints:
        return (new ^ fields.word) & fields.detail

    def moved(self, fields: Fields, moves: Ints) -> Ints:
        return fields.word ^ moves


class Names(Kind):
    """Of up to four letters. The `detail` masks a name's bytes, and the name is its context."""

    READINGS = (Replaced(),)

    def find(self, old: Surroundings, wanted: Flags) -> Fields:
        letter = np.frombuffer(old.data.tobytes().translate(_IS_LETTER), np.bool_)
        long = letter[2:-3] & letter[3:-2] & letter[4:-1] & letter[5:]
        starts = letter[1:-4] & ~(letter[:-5] | long)
        at, word, place, shift = old.fields(np.flatnonzero(starts) + 1)
        others = words_at(letter.view(np.uint8), at) ^ 0x1_01_01_01_01
        mask = (others & -others) - 1
        context = ((word & mask) * 0x9E3779B >> 18) % CONTEXTS
        return Fields(at, word, place, shift, context, mask)

    def changed(self, fields: Fields, differences: Symbols) -> Flags:
        flags: Flags = words_at(differences, fields.at) & fields.detail != 0
        flags &= differences[fields.at - 1] == 0
        return flags
