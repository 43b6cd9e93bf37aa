"""Addresses in ARM64 code, which are spread over some of an instruction's bits."""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Ints, Symbols
from gcsync.engine.guess.fields import ROW, Fields, Kind, Reading, Surroundings, words_at

_PAGE_BITS = 12
_PAGE = 1 << _PAGE_BITS
_REGISTER = 31
_BRANCH = (1 << 26) - 1
_PAGE_LOW, _PAGE_HIGH = 3 << 29, 0x7FFFF << 5
_OFFSET = 0xFFF << 10
_LOOK_BACK = 3  # so many instructions that load a page may lie between one and its use


def _instructions(old: Surroundings, mask: int, value: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Those whose highest byte fits. A file may start anywhere, so they need not be aligned."""
    return old.fields(np.flatnonzero(old.data[3:] & np.uint8(mask) == value))


def _signed(number: Ints, bits: int) -> Ints:
    half = 1 << bits - 1
    return (number + half) % (2 * half) - half


def _page(word: Ints, place: Ints) -> Ints:
    """The page that an ADRP loads."""
    return (place >> _PAGE_BITS) + _signed((word & _PAGE_HIGH) >> 3 | (word & _PAGE_LOW) >> 29, 21)


def _changed_within(mask: int, fields: Fields, differences: Symbols) -> Flags:
    change = words_at(differences, fields.at)
    flags: Flags = (change != 0) & (change & ~mask == 0)
    return flags


class Branch(Reading):
    def keys(self, fields: Fields) -> Ints:
        return fields.place + 4 * _signed(fields.word, 26)

    def moves(self, fields: Fields, new: Ints) -> Ints:
        return 4 * _signed(new - fields.word, 26) - fields.shift

    def moved(self, fields: Fields, moves: Ints) -> Ints:
        return fields.word & ~_BRANCH | fields.word + (moves + fields.shift >> 2) & _BRANCH


class Branches(Kind):
    """BL. A plain B seldom leaves its function, and so seldom changes."""

    READINGS = (Branch(),)

    def find(self, old: Surroundings, wanted: Flags) -> Fields:
        at, word, place, shift = _instructions(old, 0xFC, 0x94)
        return Fields(at, word, place, shift, place & 3, at)

    def changed(self, fields: Fields, differences: Symbols) -> Flags:
        return _changed_within(_BRANCH, fields, differences)


class Page(Reading):
    def keys(self, fields: Fields) -> Ints:
        return _page(fields.word, fields.place) << 24 | fields.place >> 4 & 0x7FFFFF

    def moves(self, fields: Fields, new: Ints) -> Ints:
        return _page(new, fields.place - fields.shift) - _page(fields.word, fields.place)

    def moved(self, fields: Fields, moves: Ints) -> Ints:
        pages = _page(fields.word, fields.place) + moves
        pages -= fields.place - fields.shift >> _PAGE_BITS
        rest = fields.word & ~(_PAGE_LOW | _PAGE_HIGH)
        return rest | pages << 29 & _PAGE_LOW | pages << 3 & _PAGE_HIGH


class Pages(Kind):
    """ADRP, which loads the page of an address."""

    READINGS = (Page(),)

    def find(self, old: Surroundings, wanted: Flags) -> Fields:
        at, word, place, shift = _instructions(old, 0x9F, 0x90)
        return Fields(at, word, place, shift, place & 3, at)

    def changed(self, fields: Fields, differences: Symbols) -> Flags:
        return _changed_within(_PAGE_LOW | _PAGE_HIGH, fields, differences)


class Offset(Reading):
    """The `detail` is the page."""

    def keys(self, fields: Fields) -> Ints:
        return fields.detail * _PAGE + self._offsets(fields.word)

    def moves(self, fields: Fields, new: Ints) -> Ints:
        return (self._offsets(new) - self._offsets(fields.word)) % _PAGE

    def moved(self, fields: Fields, moves: Ints) -> Ints:
        offsets = (self._offsets(fields.word) + moves) % _PAGE
        return fields.word & ~_OFFSET | offsets >> self._scale(fields.word) << 10

    def _offsets(self, word: Ints) -> Ints:
        return (word & _OFFSET) >> 10 << self._scale(word)

    @staticmethod
    def _scale(word: Ints) -> Ints:
        """A load or store counts in units of its size; ADD counts in bytes."""
        return (word >> 30 & 3) * (word >> 27 & 1)


class Offsets(Kind):
    """ADD, and loads and stores, that give the place within a page which was just loaded."""

    READINGS = (Offset(),)

    def find(self, old: Surroundings, wanted: Flags) -> Fields:
        loads, load_words, load_places, _ = _instructions(old, 0x9F, 0x90)
        top = old.data[3:]
        uses = np.flatnonzero((top == 0x91) | (top & np.uint8(0x3B) == 0x39))
        at, word, place, shift = old.fields(uses[: len(uses) * bool(len(loads))])
        latest, load = np.searchsorted(loads, at), np.full(len(at), -1)
        for back in range(_LOOK_BACK, 0, -1):
            one = np.maximum(latest - back, 0)
            fits = (load_words[one] ^ word >> 5) & _REGISTER == 0
            fits &= (loads[one] // ROW == at // ROW) & (at - loads[one] & 3 == 0)
            load[fits] = one[fits]
        context = (place & 3) + 4 * (word >> 24 & 0xFF)
        fields = Fields(at, word, place, shift, context, _page(load_words, load_places)[load])
        return fields.take(load >= 0)

    def changed(self, fields: Fields, differences: Symbols) -> Flags:
        return _changed_within(_OFFSET, fields, differences)
