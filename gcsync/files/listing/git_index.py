"""Reads a git repository's index, as gitformat-index(5) describes it. Git itself is never run."""

import os
import stat
import struct
from collections.abc import Iterator
from typing import NamedTuple

from gcsync.files.disk.names import ancestors, join
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.filters import Rules
from gcsync.files.listing.scan import Scan

GIT_FOLDER = b".git"
TRACKED = "git tracks it, but a pattern of --gitignore matches it: add a ! line to .gcsyncignore"

_MOST_BYTES = 256 << 20
_MOST_PATH_BYTES = 1 << 16
_HEADER = struct.Struct(">4sII")
_EXTENSION = struct.Struct(">4sI")
_STAT_BYTES, _MODE_AT = 40, 24
_EXTENDED = 0x40  # in the first byte of an entry's flags
_HASH_BYTES = 20, 32  # SHA-1 and SHA-256


class GitIndex(NamedTuple):
    entries: list[tuple[bytes, bytes]]
    """Each path, with its mode, object and flags: all but what git caches about the file."""
    is_complete: bool
    """False if an extension that this module does not read changes what the entries mean."""


def read_index(descriptor: int) -> GitIndex | None:
    size = os.fstat(descriptor).st_size
    return parse_index(os.pread(descriptor, size, 0)) if size <= _MOST_BYTES else None


def parse_index(data: bytes) -> GitIndex | None:
    """Return None for anything that is no index of version 2, 3 or 4."""
    for width in _HASH_BYTES:  # only the repository's configuration says which it is
        try:
            return _parse(data, width)
        except (ValueError, IndexError, struct.error):
            continue
    return None


def _parse(data: bytes, width: int) -> GitIndex:
    signature, version, count = _HEADER.unpack_from(data)
    if signature != b"DIRC" or version not in (2, 3, 4):
        raise ValueError
    entries, at, path, room = [], _HEADER.size, b"", _MOST_BYTES
    for _ in range(count):
        flags = at + _STAT_BYTES + width
        start = flags + (4 if data[flags] & _EXTENDED else 2)
        facts = data[at + _MODE_AT : at + _MODE_AT + 4] + data[at + _STAT_BYTES : start]
        if version == 4:  # a path says how much of the one before it to drop
            dropped = data[start] & 0x7F
            while data[start] & 0x80 and dropped < _MOST_PATH_BYTES:
                start += 1
                dropped = (dropped + 1) << 7 | data[start] & 0x7F
            end = data.index(0, start + 1)
            path, at = path[: max(0, len(path) - dropped)] + data[start + 1 : end], end + 1
        else:
            end = data.index(0, start)
            path, at = data[start:end], at + (end - at + 8) // 8 * 8
        stated = int.from_bytes(data[flags : flags + 2]) & 0xFFF
        if stated != min(len(path), 0xFFF) or (room := room - len(path)) < 0:
            raise ValueError
        entries.append((path, facts))
    is_complete = True
    while at < len(data) - width:
        name, size = _EXTENSION.unpack_from(data, at)
        is_complete &= name[:1].isupper()
        at += _EXTENSION.size + size
    if at != len(data) - width:
        raise ValueError
    return GitIndex(entries, is_complete)


def tracked_but_ignored(tree: Tree, scan: Scan, exclude: bytes) -> dict[bytes, str]:
    """Return the files that git tracks and an ignore file kept out of a scan, with the reason.

    What the command's own patterns `exclude` was left out on purpose.
    """
    left_out, command = {path for path, _ in scan.excluded}, Rules(exclude)
    folders = {folder for path in left_out for folder in ancestors(path)}
    found = {}
    for folder in sorted(folders):
        for path in _tracked(tree, folder):
            hidden = next((step for step in (path, *ancestors(path)) if step in left_out), None)
            if hidden and not command.verdict(hidden.partition(b"/")[2], hidden != path):
                found[path] = TRACKED
    return found


def _tracked(tree: Tree, folder: bytes) -> Iterator[bytes]:
    try:
        with tree.opened(join(_git_folder(tree, folder), b"index")) as (descriptor, _):
            index = read_index(descriptor)
    except OSError:
        return
    yield from (join(folder, path) for path, _ in (index.entries if index else ()))


def _git_folder(tree: Tree, folder: bytes) -> bytes:
    """In a submodule, `.git` is a file that names the folder. It is followed within the tree."""
    path = join(folder, GIT_FOLDER)
    if not stat.S_ISREG(tree.status(path).st_mode):
        return path
    with tree.opened(path) as (descriptor, _):
        named = os.read(descriptor, _MOST_PATH_BYTES).removeprefix(b"gitdir: ").rstrip()
    other, root = os.path.normpath(os.path.join(folder, named)), folder.partition(b"/")[0]
    return other if b"\0" not in other and root in ancestors(other) else path
