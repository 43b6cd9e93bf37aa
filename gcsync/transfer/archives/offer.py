"""The receiver's first look: which of its old files are archives."""

from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

from gcsync.archives.signatures import SIGNATURE_BYTES, format_of
from gcsync.archives.strings import String, Tick, Window
from gcsync.protocol.archives import MAX_ARCHIVES

if TYPE_CHECKING:  # a sender need not load it
    from gcsync.files.update.batch import Batch

MIN_FILE_BYTES = 4096  # a smaller file cannot save enough for a look at it and some round trips


class Candidate(NamedTuple):
    """A file of the batch, its new size, and its base: a partial file, the old file, or both."""

    number: int
    size: int
    base: String
    archives: list[tuple[int, int]]
    """The start and size of each within the base."""


def candidates(batch: "Batch", tick: Tick) -> list[Candidate]:
    layout, found = batch.layout, list[Candidate]()
    old_sizes = Counter(piece.data_size for piece in layout.pieces)
    for number, (size, (start, length)) in enumerate(zip(batch.sizes, layout.bases, strict=True)):
        if size < MIN_FILE_BYTES or not length or len(found) == MAX_ARCHIVES:
            continue
        origin = layout.origins.get(number)
        whole = 0 if origin is None else layout.pieces[origin].data_size
        if whole != size and old_sizes[size] and whole == length:
            continue  # likely a copy of another old file, which the ordinary way finds
        tick()
        base, parts = (
            Window(batch.old, start, length),
            ((0, length - whole), (length - whole, whole)),
        )
        archives = [(at, n) for at, n in parts if n and format_of(base.read(at, SIGNATURE_BYTES))]
        if archives:
            found.append(Candidate(number, size, base, archives))
    return found
