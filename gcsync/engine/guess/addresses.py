"""Addresses and offsets of 32 bits, as in x86 code, tables of pointers and file indexes."""

import gcsync.numpy64 as np
from gcsync import kernel
from gcsync.engine.arrays import Flags, Ints, Symbols
from gcsync.engine.guess.fields import CONTEXTS, ROW, Fields, Kind, Reading, Surroundings
from gcsync.kernel import guesses as compiled

_TOP_BYTES = 4  # an address lies within 64 MiB of its place, or of zero
_REGION_BITS = 15
_CLASSES = 8  # of contexts, for each byte before or each region: one 64-bit word of flags
_OF_TABLES = 256 * _CLASSES  # the first context that goes by region
_USUAL_SPACING = 4  # bytes between addresses, at the least, in all but odd content
_ALIGNED: Flags = (np.arange(4)[:, None] + np.arange(ROW)) % 4 == 0


class Relative(Reading):
    """Counted from where it stands, so it changes when it and its target move apart."""

    def keys(self, fields: Fields) -> Ints:
        return fields.place + fields.word

    def moves(self, fields: Fields, new: Ints) -> Ints:
        return new - fields.word - fields.shift

    def moved(self, fields: Fields, moves: Ints) -> Ints:
        return fields.word + moves + fields.shift


class Absolute(Reading):
    def keys(self, fields: Fields) -> Ints:
        return fields.word

    def moves(self, fields: Fields, new: Ints) -> Ints:
        return new - fields.word

    def moved(self, fields: Fields, moves: Ints) -> Ints:
        return fields.word + moves


class Addresses(Kind):
    """In code the byte before a number tells if it is an address; in a table, the region does."""

    READINGS = (Relative(), Absolute())

    def find(self, old: Surroundings, wanted: Flags) -> Fields:
        opcodes, tables = wanted[:_OF_TABLES].view(np.uint64) != 0, bool(wanted[_OF_TABLES:].any())
        if kernel.enabled():
            return _find_in_kernel(old, opcodes, tables)
        data, small = old.data, old.data + np.uint8(_TOP_BYTES) < 2 * _TOP_BYTES
        found = np.frombuffer(data.tobytes().translate(opcodes.tobytes()), np.bool_)[:-4]
        if tables:
            found = found | small[:-4] & _ALIGNED.take(old.place & 3, axis=0).ravel()[1:-3]
        found = found & small[4:]
        found &= (data[2:-2] != data[4:]) | (data[3:-1] != data[4:])  # more than one byte
        at, word, place, shift = old.fields(np.flatnonzero(found) + 1)
        before = data[at - 1]
        size = (word < 0) + 2 * (np.abs(word) >> 16 > 0)
        in_table = (place & 3 == 0) & (before + np.uint8(_TOP_BYTES) < 2 * _TOP_BYTES)
        region = (place >> _REGION_BITS) % ((CONTEXTS - _OF_TABLES) // _CLASSES)
        of_table = _OF_TABLES + region * _CLASSES + (place & 4)
        context = np.where(in_table, of_table, before.astype(np.int64) * _CLASSES) + size
        return Fields(at, word, place, shift, context, context)

    def changed(self, fields: Fields, differences: Symbols) -> Flags:
        at = fields.at
        low = (differences[at] | differences[at + 1]) != 0
        flags: Flags = low & ((differences[at - 1] | differences[at + 3]) == 0)
        return flags


def _find_in_kernel(old: Surroundings, opcodes: Flags, tables: bool) -> Fields:
    room = len(old.data) // _USUAL_SPACING
    while True:
        columns = np.empty((4, room), np.int64)
        found = compiled.addresses(old.data.reshape(-1, ROW), old.place, opcodes, tables, columns)
        if found <= room:
            at, word, place, context = columns[:, :found]
            return Fields(at, word, place, old.shift.take(at // ROW), context, context)
        room = found
