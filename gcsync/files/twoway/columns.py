"""A snapshot as the byte strings that travel. protocols/sync.md specifies them."""

from collections.abc import Sequence

import gcsync.numpy64 as np
from gcsync.errors import ProtocolError
from gcsync.files.disk import partials
from gcsync.files.disk.names import is_name, join
from gcsync.files.listing.entries import FILE, FOLDER, KIND_BITS, LINK, PERMISSION_BITS
from gcsync.files.twoway.versions import UNKNOWN, EntryVersion, Snapshot, in_order
from gcsync.protocol import varints
from gcsync.protocol.sync import VERSION_DIGEST_BYTES
from gcsync.protocol.transfer import (
    MAX_DEPTH,
    MAX_ENTRIES,
    MAX_FILE_BYTES,
    MAX_LISTING_BYTES,
    MAX_PATH_BYTES,
)


def encode(tree: Snapshot) -> list[bytes]:
    """Names, shapes (depth and mode), sizes, times and contents."""
    paths = in_order(tree)
    versions = [tree[path] for path in paths]
    shapes = [path.count(b"/") << 16 | v.mode for path, v in zip(paths, versions, strict=True)]
    sizes = [v.size if v.mode & KIND_BITS == FILE else len(v.content) for v in versions]
    times = np.array([v.time for v in versions if v.mode & KIND_BITS == FILE], np.int64)
    steps = np.diff(times, prepend=0)
    return [
        b"".join([path.rpartition(b"/")[2] + b"\0" for path in paths[1:]]),
        varints.pack(np.array(shapes, np.uint64)),
        varints.pack(np.array(sizes, np.uint64)),
        varints.pack((steps << 1 ^ steps >> 63).view(np.uint64)),
        b"".join([version.content for version in versions]),
    ]


def decode(columns: Sequence[bytes], top: bytes) -> Snapshot:
    """Read a peer's snapshot of the folder `top`, in its order, or raise `ProtocolError`."""
    if not any(columns):
        return {}
    count = 1 + columns[0].count(b"\0")
    _require(count <= MAX_ENTRIES, f"more than {MAX_ENTRIES:,} entries")
    *names, rest = top, *columns[0].split(b"\0")
    _require(not rest and all(map(is_name, names)), "a name that no file can have")
    _require(not any(map(partials.is_partial, names)), "the name of a partial file")
    shapes, sizes, steps = (varints.unpack(column, count) for column in columns[1:4])
    files = np.count_nonzero(shapes & KIND_BITS == FILE)
    _require(len(shapes) == len(sizes) == count and len(steps) == files, "unequal columns")
    times = iter(np.cumsum(steps >> 1 ^ -(steps & 1), dtype=np.uint64).view(np.int64).tolist())

    tree, at, path_bytes = Snapshot(), 0, 0
    folders, latest = [b""], [b""]  # the way to the entry, and the last name seen at each depth
    for name, shape, size in zip(names, shapes.tolist(), sizes.tolist(), strict=True):
        depth, mode = divmod(shape, 1 << 16)
        _require(bool(tree) <= depth < len(folders), "an entry that is in no folder")
        _require(name > latest[depth], "names out of order or repeated")
        _require(len(folders[depth]) <= MAX_PATH_BYTES and depth <= MAX_DEPTH, "too deep a path")
        del folders[depth + 1 :], latest[depth + 1 :]
        path, latest[depth], kind = join(folders[depth], name), name, mode & KIND_BITS
        length = VERSION_DIGEST_BYTES if kind == FILE else size
        content, at = columns[4][at : at + length], at + length
        version = (
            EntryVersion(mode, size, next(times), content)
            if kind == FILE
            else EntryVersion(mode, 0, 0, content)
        )
        _require(_is_possible(version), "an entry that is no file, folder or link")
        tree[path] = version
        path_bytes += len(path)
        _require(path_bytes <= 2 * MAX_LISTING_BYTES, "paths that are too long in all")
        if kind == FOLDER:
            folders.append(path)
            latest.append(b"")
    _require(at == len(columns[4]), "contents that do not fit their column")
    return tree


def _is_possible(version: EntryVersion) -> bool:
    if version.kind == LINK:
        return version.mode == LINK | 0o777 and 0 < len(version.content) <= MAX_PATH_BYTES
    plain = version.mode & ~PERMISSION_BITS in (FILE, FOLDER)
    return (plain and version.size < MAX_FILE_BYTES) or version == UNKNOWN


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise ProtocolError(f"The peer sent a snapshot with {fault}.")
