"""A tree's entries in columns, so that a million of them stay small and compare quickly.

The tops, which a transfer names, come first. Then, folder by folder and depth first, come the
children of each, sorted by name. So a parent always stands before its children.
"""

import stat
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from gcsync.files.disk.extents import Extents
from gcsync.files.disk.names import join

MAX_ENTRIES = 1 << 22
MAX_LISTING_BYTES = 256 << 20  # of all columns together, and of all folders' paths together
MAX_FILE_BYTES = 1 << 46  # 64 TiB: a full batch of such files still counts in 63 bits

ABSENT = 0
FILE, FOLDER, LINK = stat.S_IFREG, stat.S_IFDIR, stat.S_IFLNK
KIND_BITS = 0o170000
PERMISSION_BITS = 0o1777  # all but setuid and setgid
BASE = -1
"""The parent of the tops."""


class Folder(NamedTuple):
    path: bytes
    children: range


class Listing:
    """Entries by index. A folder's size is the number of its children; a link's is 0."""

    def __init__(self, tops: Sequence[bytes]) -> None:
        self.names = list(tops)
        self.modes = array("q")
        self.sizes = array("q")
        self.times = array("q")
        self.parents = array("i", [BASE]) * len(tops)
        self.notes: dict[int, bytes] = {}
        """A link's target, a sparse file's holes, or the lines of a folder's ignore file."""
        self.incomplete: set[int] = set()
        """Folders that may hold more than is listed."""
        self.folders = {BASE: Folder(b"", range(len(tops)))}

    def __len__(self) -> int:
        return len(self.names)

    @property
    def tops(self) -> range:
        return self.folders[BASE].children

    def kind(self, index: int) -> int:
        return self.modes[index] & KIND_BITS

    def path(self, index: int) -> bytes:
        return join(self.folders[self.parents[index]].path, self.names[index])

    def label(self, index: int) -> bytes:
        """The path, with a slash after a folder's."""
        return self.path(index) + b"/" * (index in self.folders)

    def note(self, index: int) -> bytes:
        return self.notes.get(index, b"")

    def extents(self, index: int) -> Extents:
        return Extents.parse(self.note(index), self.sizes[index])

    def data_size(self, index: int) -> int:
        """A file's size without its holes."""
        return self.extents(index).size if index in self.notes else self.sizes[index]

    def rules(self) -> dict[bytes, bytes]:
        """The lines of each ignore file, by the path of its folder."""
        return {self.path(i): note for i, note in self.notes.items() if self.kind(i) == FOLDER}

    def descendants(self, index: int) -> Iterator[int]:
        """Everything below a folder, parents first."""
        for child in self.folders[index].children:
            yield child
            if child in self.folders:
                yield from self.descendants(child)

    def adopt(self, index: int, children: range) -> None:
        """Record that the entries which come next are the children of folder `index`."""
        self.folders[index] = Folder(self.path(index), children)
        self.parents.extend(array("i", [index]) * len(children))

    def subfolders(self, children: Iterable[int]) -> list[int]:
        modes = self.modes
        return [child for child in children if modes[child] & KIND_BITS == FOLDER]
