"""A listing with digests as the byte strings that travel. protocols/sync.md specifies them.

There all that a folder holds follows the folder at once, whereas a `Listing` keeps the children of
each folder together. So both directions are mostly a permutation.
"""

import itertools
import operator
from collections.abc import Sequence

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync.errors import ProtocolError
from gcsync.files.disk import partials
from gcsync.files.disk.names import is_name
from gcsync.files.listing.entries import (
    BASE,
    FILE,
    FOLDER,
    KIND_BITS,
    LINK,
    PERMISSION_BITS,
    Listing,
    numbers,
)
from gcsync.protocol import varints
from gcsync.protocol.sync import VERSION_DIGEST_BYTES
from gcsync.protocol.transfer import (
    MAX_DEPTH,
    MAX_ENTRIES,
    MAX_FILE_BYTES,
    MAX_LISTING_BYTES,
    MAX_NAME_BYTES,
    MAX_PATH_BYTES,
)

_PART = 1 << 14  # entries at a time, which keeps the temporary arrays small
_DIGEST = np.dtype(f"V{VERSION_DIGEST_BYTES}")


def depth_first(listing: Listing) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the entries in the order in which they travel, and the depth of each."""
    subfolders: dict[int, list[int]] = {index: [] for index in listing.folders}
    for index in sorted(listing.folders.keys() - {BASE}, reverse=True):
        subfolders[listing.parents[index]].append(index)
    runs, waiting = [], [(BASE, listing.roots.start)]
    while waiting:
        index, start = waiting.pop()
        inner = subfolders[index].pop() if subfolders[index] else None
        stop = listing.folders[index].children.stop if inner is None else inner + 1
        runs.append((start, stop - start, len(waiting)))
        if inner is not None:
            waiting += (index, stop), (inner, listing.folders[inner].children.start)
    starts, lengths, depths = np.array(runs, np.int64).T
    shifts = starts - (np.cumsum(lengths) - lengths)
    return np.arange(len(listing)) + np.repeat(shifts, lengths), np.repeat(depths, lengths)


def encode(listing: Listing) -> list[bytes]:
    """Return the names, shapes (depth and mode), sizes, times and contents."""
    if not len(listing):
        return [b""] * 5
    order, depths = depth_first(listing)
    columns, last_time = [bytearray() for _ in range(5)], 0
    noted = np.zeros(len(listing), np.bool_)
    noted[list(listing.notes)] = True
    for start in range(0, len(order), _PART):
        part = order[start : start + _PART]
        modes = numbers(listing.modes)[part]
        is_file = modes & KIND_BITS == FILE
        sizes, times = numbers(listing.sizes)[part] * is_file, numbers(listing.times)[part[is_file]]
        steps, last_time = np.diff(times, prepend=last_time), times[-1] if len(times) else last_time
        places = np.flatnonzero(noted[part] & ~is_file)
        notes = [listing.notes[index] for index in part[places].tolist()]
        sizes[places] = list(map(len, notes))
        digests = np.frombuffer(listing.digests, _DIGEST)[part[is_file]]
        runs = np.split(digests, np.cumsum(is_file)[places])
        names = map(listing.names.__getitem__, part[not start :].tolist())
        columns[0] += b"\0".join([*names, b""])
        columns[1] += varints.pack((depths[start : start + _PART] << 16 | modes).view(np.uint64))
        columns[2] += varints.pack(sizes.view(np.uint64))
        columns[3] += varints.pack((steps << 1 ^ steps >> 63).view(np.uint64))
        for run, note in zip(runs, [*notes, b""], strict=True):
            columns[4] += run.tobytes() + note
    return [bytes(columns.pop(0)) for _ in range(5)]


def decode(columns: Sequence[bytes], root: bytes) -> Listing:
    """Read a peer's listing of the folder `root`, or raise `ProtocolError`."""
    listing = Listing([])
    if not any(columns):
        return listing
    count = 1 + columns[0].count(b"\0")
    _require(count <= MAX_ENTRIES, f"more than {MAX_ENTRIES:,} entries")
    *names, rest = root, *columns[0].split(b"\0")
    _require(not rest and all(map(is_name, names)), "a name that no file can have")
    _require(not any(map(partials.is_partial, names)), "the name of a partial file")
    shapes, sizes, steps = (varints.unpack(column, count) for column in columns[1:4])
    is_file = shapes & KIND_BITS == FILE
    _require(len(shapes) == len(sizes) == count and len(steps) == is_file.sum(), "unequal columns")
    _require(bool((shapes >> 16 <= MAX_DEPTH).all()), "too deep a path")
    depths, modes = np.divmod(shapes.view(np.int64), 1 << 16)
    _check_entries(modes, sizes)
    times = np.zeros(count, np.uint64)
    times[is_file] = np.cumsum(steps >> 1 ^ -(steps & 1), dtype=np.uint64)
    digests, notes = _contents(columns[4], is_file, sizes.view(np.int64))

    parents = _parents(depths, modes)
    order = np.argsort(parents, kind="stable")
    listing.names = [names[place] for place in order.tolist()]
    children = np.bincount(parents[1:], minlength=count)
    listing.modes.frombytes(modes[order].tobytes())
    listing.sizes.frombytes(np.where(is_file, sizes.view(np.int64), children)[order].tobytes())
    listing.times.frombytes(times[order].tobytes())
    listing.digests += digests[order].tobytes()
    indices = np.argsort(order)
    listing.notes = {int(indices[place]): note for place, note in notes.items()}
    listing.adopt(BASE, range(1))
    _adopt_folders(listing, indices[modes & KIND_BITS == FOLDER].tolist())
    return listing


def _check_entries(modes: NDArray[np.int64], sizes: NDArray[np.uint64]) -> None:
    kinds = modes & ~PERMISSION_BITS
    valid = ((kinds == FILE) & (sizes < MAX_FILE_BYTES)) | ((modes == 0) & (sizes == 0))
    valid |= (kinds == FOLDER) & (sizes <= MAX_LISTING_BYTES)
    valid |= (modes == LINK | 0o777) & (sizes > 0) & (sizes <= MAX_PATH_BYTES)
    _require(bool(valid.all()), "an entry that is no file, folder or link")


def _contents(
    column: bytes, is_file: NDArray[np.bool_], sizes: NDArray[np.int64]
) -> tuple[NDArray[np.void], dict[int, bytes]]:
    """Part the digests from the notes that lie between them."""
    ends = np.cumsum(np.where(is_file, VERSION_DIGEST_BYTES, sizes))
    _require(ends[-1] == len(column), "contents that do not fit their column")
    noted = np.flatnonzero(~is_file & (sizes > 0))
    cuts = [
        0,
        *np.stack([ends[noted] - sizes[noted], ends[noted]], 1).ravel().tolist(),
        len(column),
    ]
    parts = [column[start:end] for start, end in itertools.pairwise(cuts)]
    digests = np.zeros(len(is_file), _DIGEST)
    digests[is_file] = np.frombuffer(b"".join(parts[::2]), _DIGEST)
    return digests, dict(zip(noted.tolist(), parts[1::2], strict=True))


def _parents(depths: NDArray[np.int64], modes: NDArray[np.int64]) -> NDArray[np.int64]:
    """An entry's folder is the last entry before it that is one level up."""
    count, rises = len(depths), np.diff(depths)
    fits = (rises <= 0) | ((rises == 1) & (modes[:-1] & KIND_BITS == FOLDER))
    _require(not depths[0] and depths[1:].all() and fits.all(), "an entry that is in no folder")
    keys = depths * count + np.arange(count)
    ordered = np.sort(keys)
    parents: NDArray[np.int64] = ordered[np.searchsorted(ordered, keys - count) - 1] % count
    parents[0] = BASE
    return parents


def _adopt_folders(listing: Listing, folders: list[int]) -> None:
    path_bytes = 0
    for index in folders:
        start = len(listing.parents)
        listing.adopt(index, children := range(start, start + listing.sizes[index]))
        length, names = len(listing.folders[index].path), listing.names[start : children.stop]
        # The peer's own name for the folder may be shorter than ours.
        _require(not names or length <= MAX_PATH_BYTES + MAX_NAME_BYTES, "too deep a path")
        _require(all(map(operator.lt, names, names[1:])), "names out of order or repeated")
        path_bytes += length * len(names)
        _require(path_bytes <= 2 * MAX_LISTING_BYTES, "paths that are too long in all")


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ProtocolError(f"The peer sent a listing with {fault}.")
