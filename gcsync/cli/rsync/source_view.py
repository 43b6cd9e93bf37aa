"""What the lines need to know of an entry beyond its record: its name, its place and its status."""

import bisect
import contextlib
import functools
import os
import stat
from collections.abc import Iterator

from gcsync.files.disk.names import ITSELF, split
from gcsync.files.listing.choice.chooser import from_destination
from gcsync.files.listing.entries import ABSENT, FOLDER, LINK, Listing
from gcsync.transfer.client.rsync import RsyncTransfer


class SourceView:
    """Paths are those of the records: they start at the destination, and a folder's ends in `/`.

    Use it only once the transfer has made a record, or has ended.
    """

    def __init__(self, transfer: RsyncTransfer) -> None:
        self._transfer = transfer
        self._files_of = functools.lru_cache(maxsize=64)(self._files_among)

    @property
    def listing(self) -> Listing:
        return self._transfer.listing

    def paths(self) -> Iterator[tuple[int, str]]:
        """Yield the number and the path of each entry of the source."""
        for index, mode in enumerate(self.listing.modes):
            if mode != ABSENT:
                label = self.listing.label(index)
                yield index, os.fsdecode(label.removeprefix(b"./") or label)

    def name(self, path: str) -> str:
        """A lone entry that was renamed has its source's name."""
        target = self._transfer.target
        if target is None or target.name is None or "/" in path[:-1]:
            return path
        return os.fsdecode(self._transfer.findings.roots[0]) + "/" * path.endswith("/")

    def sent_name(self, path: str) -> str:
        """The sender of `-R /a` keeps the first slash in its lines."""
        is_absolute = self._transfer.settings.relative and self._base_of(path) == b"/"
        return "/" * is_absolute + self.name(path)

    def long_name(self, path: str) -> str:
        """The name after the folder in which its source starts, as that was typed."""
        steps = os.fsdecode(self._base_of(path) or b"").split("/")
        return "/".join([*(it for it in steps if it not in ("", ".")), self.name(path).rstrip("/")])

    def index(self, path: str) -> int | None:
        listing, listed = self.listing, os.fsencode(path.rstrip("/"))
        if listing.names[0] == ITSELF and listed != ITSELF:
            listed = ITSELF + b"/" + listed
        folder, name = split(listed)
        if not folder:
            return self._roots.get(name)
        children = self._children.get(folder, range(0))
        at = bisect.bisect_left(listing.names, name, children.start, children.stop)
        return at if at in children and listing.names[at] == name else None

    def mode(self, index: int) -> int:
        listing = self.listing
        return listing.modes[index] | (listing.extras[index].set_ids if listing.extras else 0)

    def target(self, index: int) -> str:
        return os.fsdecode(self.listing.note(index)) if self.listing.kind(index) == LINK else ""

    def size(self, index: int, path: str) -> int:
        """A listing has no size for a folder, so that is known only for a local source."""
        if self.listing.kind(index) != FOLDER:
            return self.listing.sizes[index] or len(os.fsencode(self.target(index)))
        if (base := self._base_of(path)) is not None:
            with contextlib.suppress(OSError):
                return os.stat(os.path.join(base, os.fsencode(self.name(path)))).st_size
        return 0

    def entries_after(self, index: int) -> int:
        """How many entries rsync would check after a file. In a folder it takes the files first."""
        folder = self.listing.parents[index]
        before = bisect.bisect_left(self._files_of(folder), index)
        return len(self.listing) - self.listing.folders[folder].children.start - before - 1

    def _files_among(self, folder: int) -> list[int]:
        modes = self.listing.modes
        return [i for i in self.listing.folders[folder].children if not stat.S_ISDIR(modes[i])]

    def _base_of(self, path: str) -> bytes | None:
        if (selection := self._transfer.selection) is None:
            return None
        return selection.base_of(from_destination(os.fsencode(self.name(path).rstrip("/"))))

    @functools.cached_property
    def _roots(self) -> dict[bytes, int]:
        return {self.listing.names[index]: index for index in self.listing.roots}

    @functools.cached_property
    def _children(self) -> dict[bytes, range]:
        return dict(self.listing.folders.values())
