"""A tree's entries in columns, so that a million of them stay small and compare quickly.

The roots, which a transfer names, come first. Then, folder by folder and depth first, come the
children of each, sorted by name. So a parent always stands before its children.
"""

import bisect
import stat
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync.files.disk.extents import Extents
from gcsync.files.disk.names import join
from gcsync.files.listing.extras import Extras, Owners
from gcsync.settings import Settings

ABSENT = 0
FILE, FOLDER, LINK = stat.S_IFREG, stat.S_IFDIR, stat.S_IFLNK
DEVICES = (stat.S_IFCHR, stat.S_IFBLK)
SPECIALS = (stat.S_IFIFO, stat.S_IFSOCK)
KIND_BITS = 0o170000
PERMISSION_BITS = 0o1777  # all but setuid and setgid
BASE = -1
"""The parent of the roots."""


def numbers(column: "array[int]") -> NDArray[np.int64]:
    """One of a listing's columns, without a copy."""
    return np.frombuffer(column, np.int64)


def unusual_kinds(settings: Settings) -> tuple[int, ...]:
    """The kinds of entry that a transfer carries besides files, folders and links."""
    return DEVICES * settings.devices + SPECIALS * settings.specials


class Folder(NamedTuple):
    path: bytes
    children: range


class Listing:
    """Entries by index. A folder's size is the number of its children; only files have another."""

    def __init__(self, roots: Sequence[bytes]) -> None:
        self.names = list(roots)
        self.modes = array("q")
        self.sizes = array("q")
        self.times = array("q")
        self.parents = array("i", [BASE]) * len(roots)
        self.notes: dict[int, bytes] = {}
        """A link's target, a sparse file's holes, or the lines of a folder's ignore file."""
        self.incomplete: set[int] = set()
        """Folders that may hold more than is listed."""
        self.extras: list[Extras] = []
        """For each entry, or for none if the transfer carries no extras."""
        self.owners = Owners({}, {})
        self.digests = bytearray()
        """In a two-way sync, a digest for each entry, end to end. Only those of files count."""
        self.folders = {BASE: Folder(b"", range(len(roots)))}

    def __len__(self) -> int:
        return len(self.names)

    @property
    def roots(self) -> range:
        return self.folders[BASE].children

    def kind(self, index: int) -> int:
        return self.modes[index] & KIND_BITS

    def path(self, index: int) -> bytes:
        return join(self.folders[self.parents[index]].path, self.names[index])

    def find(self, path: bytes) -> int | None:
        root, *names = path.split(b"/")
        index = next((index for index in self.roots if self.names[index] == root), None)
        for name in names:
            if index is None or index not in self.folders:
                return None
            children = self.folders[index].children
            at = bisect.bisect_left(self.names, name, children.start, children.stop)
            index = at if at < children.stop and self.names[at] == name else None
        return index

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
        self.folders[index] = Folder(b"" if index == BASE else self.path(index), children)
        self.parents.extend(array("i", [index]) * len(children))

    def subfolders(self, children: Iterable[int]) -> list[int]:
        modes = self.modes
        return [child for child in children if modes[child] & KIND_BITS == FOLDER]
