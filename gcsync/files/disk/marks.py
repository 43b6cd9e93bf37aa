"""The mark by which a two-way sync recognises a folder, on any disk.

A mark holds a count for each pair of folders that the folder belongs to. A sync raises its pair's
count before it remembers anything new. So another stick lacks the pair, and a restored backup or a
rolled-back snapshot has an old count. A copy that is up to date is told by the inode's generation,
where the disk has one.

The mark is an extended attribute of the folder, or a small file in it where the disk has no such
attributes. docs/sync.md gives the format.
"""

import contextlib
import os
import stat
import struct

from gcsync.files.disk.attributes import MARK_ATTRIBUTE
from gcsync.files.disk.file_systems import FileSystem, file_system, generation_of
from gcsync.files.disk.partials import MARK_FILE
from gcsync.protocol.sync import MAX_MARK_PAIRS, PAIR_BYTES

Mark = dict[bytes, int]
"""The count of each pair. The pair that was counted last comes first."""

FILE_MODE = 0o614
"""Of the file. No disk makes up such a mode, so it shows whether a disk stores modes."""

_FORMAT = 1
_HEAD = struct.Struct(">BQ")
_ENTRY = struct.Struct(f">{PAIR_BYTES}sQ")
_MOST_BYTES = _HEAD.size + MAX_MARK_PAIRS * _ENTRY.size


def pack_counts(mark: Mark) -> bytes:
    return b"".join(_ENTRY.pack(*entry) for entry in list(mark.items())[:MAX_MARK_PAIRS])


def unpack_counts(data: bytes) -> Mark:
    """Anything malformed counts as no mark."""
    entries = _ENTRY.iter_unpack(data) if len(data) % _ENTRY.size == 0 else ()
    return {pair: count for pair, count in entries if count < 1 << 61}


def stored_form(folder: int, mark: Mark) -> bytes:
    """Through NFS a folder has no generation, so the one that its own host has stored is kept."""
    return _HEAD.pack(_FORMAT, generation_of(folder) or _read(folder)[0]) + pack_counts(mark)


def uses_attribute(folder: int) -> bool:
    """FUSE and SMB may accept an attribute and then drop it."""
    plain = file_system(folder) in (FileSystem.JOURNALED, FileSystem.OTHER)
    return plain and hasattr(os, "getxattr")


def read_mark(folder: int) -> Mark:
    """A mark that was copied from another folder counts as none."""
    (stored, mark), own = _read(folder), generation_of(folder)
    return {} if stored and own and stored != own else mark


def _read(folder: int) -> tuple[int, Mark]:
    data = b""
    with contextlib.suppress(OSError):
        data = os.getxattr(folder, MARK_ATTRIBUTE) if uses_attribute(folder) else b""
    if not data:
        with contextlib.suppress(OSError):
            file = os.open(MARK_FILE, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
            try:
                data = os.read(file, _MOST_BYTES)
            finally:
                os.close(file)
    if len(data) < _HEAD.size or data[0] != _FORMAT:
        return 0, {}
    return _HEAD.unpack_from(data)[1], unpack_counts(data[_HEAD.size : _MOST_BYTES])


def shows_stored_modes(folder: int) -> bool | None:
    """Return whether the mark's file has kept its mode, or None if there is no such file."""
    try:
        return stat.S_IMODE(os.lstat(MARK_FILE, dir_fd=folder).st_mode) == FILE_MODE
    except OSError:
        return None
