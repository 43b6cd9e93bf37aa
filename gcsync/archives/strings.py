"""Byte strings that may be too large for memory."""

import bisect
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

PIECE_BYTES = 256 << 10

Tick = Callable[[], None]
"""Called between any two pieces of work. It may raise to end the work."""


class String(Protocol):
    @property
    def size(self) -> int: ...

    def read(self, offset: int, length: int) -> bytes:
        """Return exactly `length` bytes, which the caller keeps within the string."""


class InMemory:
    def __init__(self, data: bytes) -> None:
        self._data, self.size = data, len(data)

    def read(self, offset: int, length: int) -> bytes:
        return self._data[offset : offset + length]


class Window:
    """A stretch of another string. A read past its end comes back short."""

    __slots__ = ("_whole", "size", "start")

    def __init__(self, whole: String, start: int, size: int) -> None:
        self._whole, self.start, self.size = whole, start, size

    def read(self, offset: int, length: int) -> bytes:
        length = min(length, self.size - offset)
        return self._whole.read(self.start + offset, length) if length > 0 else b""


class Joined:
    """Strings end to end."""

    def __init__(self, parts: Iterable[String]) -> None:
        self._parts = list(parts)
        self.sizes = [part.size for part in self._parts]
        self.starts = list(itertools.accumulate(self.sizes, initial=0))
        self.size = self.starts[-1]

    def read(self, offset: int, length: int) -> bytes:
        end, found = min(offset + length, self.size), []
        index = bisect.bisect_right(self.starts, offset) - 1
        while offset < end:
            stop = min(end, self.starts[index + 1])
            if stop > offset:
                found.append(self._parts[index].read(offset - self.starts[index], stop - offset))
            offset, index = stop, index + 1
        return b"".join(found)


class Buffered:
    """Serves many short reads that lie close together from one longer read."""

    _BYTES = 16 << 10

    def __init__(self, whole: String) -> None:
        self._whole, self.size = whole, whole.size
        self._start, self._held = 0, b""

    def read(self, offset: int, length: int) -> bytes:
        """A read past the end comes back short."""
        at = offset - self._start
        if at < 0 or at + length > len(self._held):
            if offset >= self.size:
                return b""
            self._held = self._whole.read(offset, min(max(length, self._BYTES), self.size - offset))
            self._start, at = offset, 0
        return self._held[at : at + length]


def pieces(string: String, tick: Tick, step: int = PIECE_BYTES) -> Iterator[bytes]:
    for at in range(0, string.size, step):
        tick()
        yield string.read(at, min(step, string.size - at))


def in_pieces_of(step: int, data: Iterable[bytes]) -> Iterator[bytes]:
    """Cut the same bytes anew, so that every piece but the last has `step` of them."""
    held = bytearray()
    for piece in data:
        held += piece
        whole = len(held) - len(held) % step
        yield from (bytes(held[at : at + step]) for at in range(0, whole, step))
        del held[:whole]
    if held:
        yield bytes(held)


def occurrences(string: String, word: bytes, tick: Tick) -> Iterator[int]:
    """Every offset at which `word` stands, in order."""
    for start in range(0, string.size, PIECE_BYTES):
        tick()
        piece = string.read(start, min(PIECE_BYTES + len(word) - 1, string.size - start))
        at = -1
        while (at := piece.find(word, at + 1)) >= 0:
            yield start + at
