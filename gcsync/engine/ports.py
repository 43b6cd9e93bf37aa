"""What the engine needs from its caller, and what it shows in return."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

Tick = Callable[[], None]
"""Called between any two pieces of work. It may raise to end the run."""


class Source(Protocol):
    """A byte string that can be read anywhere.

    Several threads read it at once if it has a true attribute `safe_for_threads`. Such a source
    may have a method `is_cached(offset)`, and is then read ahead wherever that returns False.
    """

    @property
    def size(self) -> int: ...

    def read(self, offset: int, length: int) -> bytes:
        """Return exactly `length` bytes. A file that shrank or vanished is padded with zeros."""


class Target(Protocol):
    """Where the receiver builds the files of a batch. Nothing is final until it is `done`."""

    def keep(self, index: int) -> bool:
        """File `index` seems equal to its base. Return True to be spared writing it.

        Should that turn out wrong, the file is written after all, from its start.
        """

    def write(self, index: int, offset: int, data: bytes | memoryview) -> None:
        """Files are written in order, each front to back; repairs may then overwrite parts.

        An empty file gets no call. `data` is valid only during the call.
        """

    def read(self, index: int, offset: int, length: int) -> bytes:
        """Read back what was written."""


@dataclass
class Stats:
    """What a run has done so far. Both sides count the same."""

    rounds: int = 0
    literal_bytes: int = 0
    """Bytes of new content that went as literals, before compression."""
    repairs: Counter[str] = field(default_factory=Counter)
    """What the codes did, under names that their steps choose, such as `vt` and `gc`."""
    settled_bytes: int = 0
    """Bytes found in the old string."""
    built_bytes: int = 0
    """Bytes that the last phase, which streams literals and builds the files, has passed."""

    @property
    def vt(self) -> int:
        return self.repairs["vt"]

    @property
    def gc(self) -> int:
        return self.repairs["gc"]

    @property
    def extra_parities(self) -> int:
        return self.repairs["extra_parities"]


class MemorySource:
    """A source over bytes in memory."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.size = len(data)

    def read(self, offset: int, length: int) -> bytes:
        return self._data[offset : offset + length]


class MemoryTarget:
    """A target that builds its files in memory, as `files`."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.files = [bytearray() for _ in sizes]

    def keep(self, index: int) -> bool:
        return False

    def write(self, index: int, offset: int, data: bytes | memoryview) -> None:
        self.files[index][offset : offset + len(data)] = data

    def read(self, index: int, offset: int, length: int) -> bytes:
        return bytes(self.files[index][offset : offset + length])
