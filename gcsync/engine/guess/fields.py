"""The kinds of field that tend to change alike all over a file.

A field lies within a little-endian word of 32 bits. A *reading* of it gives a key, such as the
address that it points to, and a move, which turns the old word into the new one. Fields with
neighbouring keys mostly have the same move. Nothing here knows a file's format: a kind only
proposes fields, sorts them into contexts, and is believed in those where it has proved right.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Ints, Symbols, as_indices
from gcsync.protocol.mending import MAX_MENDED_LENGTH
from gcsync.values import value

MARGIN = 16  # bytes before a block, for the fields that start there and for their contexts
ROW = MARGIN + MAX_MENDED_LENGTH + 5
CONTEXTS = 1 << 13
EVERYWHERE = 1 << 62


@value
class Fields:
    at: Ints
    """Where each starts in the rows, taken end to end."""
    word: Ints
    """Signed."""
    place: Ints
    """In the old string."""
    shift: Ints
    context: Ints
    detail: Ints
    """Whatever else the kind's readings need."""

    def take(self, index: Ints | Flags) -> "Fields":
        index = as_indices(index)
        return Fields(*[column.take(index) for column in vars(self).values()])


@value
class Surroundings:
    """Blocks of the old string with their margins, `ROW` bytes for each, end to end."""

    data: Symbols
    place: Ints
    """Of each row's first byte."""
    shift: Ints

    def fields(self, at: Ints) -> tuple[Ints, Ints, Ints, Ints]:
        """The first columns of `Fields`, for those of these places that leave room for one."""
        row = at // ROW
        column = at - row * ROW
        room = (column > 0) & (column < ROW - 4)
        at, row = at[room], row[room]
        return at, words_at(self.data, at), self.place[row] + column[room], self.shift[row]

    def take(self, rows: Ints) -> "Surroundings":
        data = self.data.reshape(-1, ROW)[rows].ravel()
        return Surroundings(data, self.place[rows], self.shift[rows])


def words_at(data: Symbols, at: Ints) -> Ints:
    words: Ints = np.ndarray(len(data) - 3, "<i4", data, strides=(1,))[at].astype(np.int64)
    return words


class Reading(ABC):
    REACH: ClassVar[int] = EVERYWHERE
    """Keys that are further apart say nothing about each other."""

    @abstractmethod
    def keys(self, fields: Fields) -> Ints: ...

    @abstractmethod
    def moves(self, fields: Fields, new: Ints) -> Ints: ...

    @abstractmethod
    def moved(self, fields: Fields, moves: Ints) -> Ints:
        """The new words. Only their lowest 32 bits count."""


class Kind(ABC):
    READINGS: ClassVar[Sequence[Reading]]
    """Each context takes the one that explains it best."""

    @abstractmethod
    def find(self, old: Surroundings, wanted: Flags) -> Fields:
        """At least those in the `wanted` contexts."""

    @abstractmethod
    def changed(self, fields: Fields, differences: Symbols) -> Flags:
        """Which have changed in a way that suits this kind. `differences` is like the rows."""
