"""The receiver's first look: which of its old files are archives."""

import itertools
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple, Protocol

from gcsync.archives import containers
from gcsync.archives.signatures import SIGNATURE_BYTES, format_of
from gcsync.archives.strings import Buffered, String, Tick, Window
from gcsync.engine import Source, Target
from gcsync.protocol.archives import MAX_ARCHIVES

if TYPE_CHECKING:  # a sender need not load it
    from gcsync.files.reuse.bases import OldString

MIN_FILE_BYTES = 4096  # a smaller file cannot save enough for a look at it and some round trips
# An open form copies all of a tar file, which is not worth it for a few icons among its members.
_LEAST_COMPRESSED_SHARE = 0.03
_MEMBERS_LOOKED_AT = 1000


class ArrivingFiles(Protocol):
    """A batch that is being received: files of some `sizes`, from `old` into `target`."""

    sizes: list[int]
    layout: "OldString"

    @property
    def old(self) -> Source: ...

    @property
    def target(self) -> Target: ...

    @property
    def begun(self) -> Iterable[int]:
        """The files that have been written to."""

    def claim_on(self, folder: str, /) -> int:
        """Return how many bytes the files are about to take on the disk of a folder."""


class OldArchive(NamedTuple):
    """A file of the batch, its new size, and its base: a partial file, the old file, or both."""

    number: int
    size: int
    base: String
    archives: list[tuple[int, int]]
    """The start and size of each within the base."""


def candidates(batch: ArrivingFiles, tick: Tick) -> list[OldArchive]:
    layout, found = batch.layout, list[OldArchive]()
    old_sizes = Counter(piece.data_size for piece in layout.pieces)
    for number, (size, (start, length)) in enumerate(zip(batch.sizes, layout.bases, strict=True)):
        if size < MIN_FILE_BYTES or not length or len(found) == MAX_ARCHIVES:
            continue
        origin = layout.origins.get(number)
        whole = 0 if origin is None else layout.pieces[origin].data_size
        if whole != size and old_sizes[size] and whole == length:
            continue  # likely a copy of another old file, which the ordinary way finds
        tick()
        base = Window(batch.old, start, length)
        parts = (0, length - whole), (length - whole, whole)
        if archives := [(at, n) for at, n in parts if is_archive(Window(base, at, n), tick)]:
            found.append(OldArchive(number, size, base, archives))
    return found


def is_archive(file: Window, tick: Tick) -> bool:
    """Return whether a file is compressed, or is a container with enough compressed members."""
    head = file.read(0, containers.HEAD_BYTES)
    if not containers.is_container(head):
        return format_of(head) is not None
    buffered, seen, compressed = Buffered(file), 0, 0
    for start, size in itertools.islice(containers.leaves(buffered, tick), _MEMBERS_LOOKED_AT):
        seen = start + size
        compressed += size if format_of(buffered.read(start, SIGNATURE_BYTES)) else 0
    return compressed > _LEAST_COMPRESSED_SHARE * seen
