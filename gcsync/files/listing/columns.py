"""A listing as the five byte strings that travel. protocols/transfer.md specifies them."""

import operator
import struct
from collections.abc import Sequence
from typing import NamedTuple

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync.errors import ProtocolError
from gcsync.files.disk import partials
from gcsync.files.disk.names import is_name
from gcsync.files.listing import extras
from gcsync.files.listing.entries import (
    ABSENT,
    FILE,
    FOLDER,
    KIND_BITS,
    LINK,
    PERMISSION_BITS,
    Listing,
    numbers,
    unusual_kinds,
)
from gcsync.protocol import varints
from gcsync.protocol.transfer import (
    MAX_DEPTH,
    MAX_ENTRIES,
    MAX_FILE_BYTES,
    MAX_LISTING_BYTES,
    MAX_PATH_BYTES,
)
from gcsync.settings import Settings

# Setuid and setgid travel as extras, so their bits are free to mean something else.
_HAS_NOTE = 0o4000
_INCOMPLETE = 0o2000
_NOTE_LENGTH = struct.Struct("<I")


class Columns(NamedTuple):
    names: bytes
    modes: bytes
    sizes: bytes
    times: bytes
    notes: bytes


def encode(listing: Listing) -> Columns:
    modes = numbers(listing.modes).copy()
    modes[list(listing.notes)] |= _HAS_NOTE
    modes[list(listing.incomplete)] |= _INCOMPLETE
    steps = np.diff(numbers(listing.times), prepend=0)  # neighbours tend to be close in time
    notes = (note for _, note in sorted(listing.notes.items()))
    tail = extras.encode(listing.extras, listing.owners) if listing.extras else b""
    return Columns(
        names=b"\0".join([*listing.names[len(listing.roots) :], b""]),
        modes=varints.pack(modes.view(np.uint64)),
        sizes=varints.pack(numbers(listing.sizes).view(np.uint64)),
        times=varints.pack((steps << 1 ^ steps >> 63).view(np.uint64)),
        notes=b"".join(_NOTE_LENGTH.pack(len(note)) + note for note in notes) + tail,
    )


def decode(columns: Columns, roots: Sequence[bytes], settings: Settings) -> Listing:
    """Read a peer's listing of `roots`, or raise `ProtocolError`."""
    count = len(roots) + columns.names.count(b"\0")
    _require(count <= MAX_ENTRIES, f"more than {MAX_ENTRIES:,} entries")
    modes, sizes, steps = (
        varints.unpack(column, count) for column in (columns.modes, columns.sizes, columns.times)
    )
    _require(len(modes) == len(sizes) == len(steps) == count, "columns of unequal length")
    _check_numbers(modes, sizes, len(roots), unusual_kinds(settings))

    listing = Listing(roots)
    *names, rest = columns.names.split(b"\0")
    _require(not rest and all(map(is_name, names)), "a name that no file can have")
    _require(not any(map(partials.is_partial, names)), "the name of a partial file")
    listing.names += names
    listing.modes.frombytes((modes & (KIND_BITS | PERMISSION_BITS)).tobytes())
    listing.sizes.frombytes(sizes.tobytes())
    listing.times.frombytes(np.cumsum(steps >> 1 ^ -(steps & 1), dtype=np.uint64).tobytes())
    listing.incomplete.update(np.flatnonzero(modes & _INCOMPLETE).tolist())
    _read_folders(listing)
    tail = _read_notes(listing, np.flatnonzero(modes & _HAS_NOTE).tolist(), columns.notes)
    if extras.are_carried(settings):
        listing.extras, listing.owners = extras.decode(tail, count)
    else:
        _require(not tail, "notes that do not fit their column")
    return listing


def _check_numbers(
    modes: NDArray[np.uint64], sizes: NDArray[np.uint64], roots: int, unusual: Sequence[int]
) -> None:
    kinds = modes >> 12 << 12
    valid = (kinds == FOLDER) | (kinds == FILE) & (modes & _INCOMPLETE == 0)
    valid |= (modes == LINK | _HAS_NOTE | 0o777) & (sizes == 0)
    valid |= np.isin(kinds, unusual) & (modes & (_HAS_NOTE | _INCOMPLETE) == 0) & (sizes == 0)
    valid[:roots] |= (modes[:roots] == ABSENT) & (sizes[:roots] == 0)
    _require(bool(valid.all()), "an entry that is no file, folder or link")
    _require(bool((sizes < MAX_FILE_BYTES).all()), f"a file of {MAX_FILE_BYTES >> 40} TiB or more")


def _read_folders(listing: Listing) -> None:
    waiting = listing.subfolders(reversed(listing.roots))
    path_bytes = 0
    while waiting:
        index = waiting.pop()
        start = len(listing.parents)
        children = range(start, start + listing.sizes[index])
        _require(children.stop <= len(listing), "a folder with more children than there are")
        listing.adopt(index, children)
        path = listing.folders[index].path
        path_bytes += len(path)
        _require(path_bytes <= MAX_LISTING_BYTES, "paths that are too long in all")
        if children:
            _require(len(path) <= MAX_PATH_BYTES, f"a path of over {MAX_PATH_BYTES} bytes")
            _require(path.count(b"/") < MAX_DEPTH, f"folders over {MAX_DEPTH} deep")
            names = listing.names[start : children.stop]
            _require(all(map(operator.lt, names, names[1:])), "names out of order or repeated")
            waiting += listing.subfolders(reversed(children))
    _require(len(listing.parents) == len(listing), "entries that are in no folder")


def _read_notes(listing: Listing, noted: Sequence[int], column: bytes) -> bytes:
    """Return what follows them."""
    at = 0
    for index in noted:
        start = at + _NOTE_LENGTH.size
        _require(start < len(column), "too few notes")
        at = start + _NOTE_LENGTH.unpack_from(column, at)[0]
        note = listing.notes[index] = column[start:at]
        _require(bool(note), "an empty note")
        if listing.kind(index) == LINK:
            _require(len(note) <= MAX_PATH_BYTES and b"\0" not in note, "an impossible link")
        elif listing.kind(index) == FILE:
            listing.extents(index)
    _require(at <= len(column), "notes that do not fit their column")
    return column[at:]


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise ProtocolError(f"The peer sent a listing with {fault}.")
