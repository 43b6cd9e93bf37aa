"""Lets a file that is only appended to, such as a log, travel as it stood when it was listed.

Its size and time cannot tell growth from rewriting, but a hash taken at the listing can. That
costs a read, so it is taken only of the files that changed last.
"""

import contextlib
import os
import time
from collections.abc import Callable, Iterator

from blake3 import blake3

import gcsync.numpy64 as np
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import FILE, KIND_BITS, numbers
from gcsync.files.listing.scan import Scan, listed_time

_BUSY_SECONDS = 5  # a file that changed so lately is hashed whatever its size
_RECENT_SECONDS = 600
_RECENT_BYTES = 64 << 20  # in all
_MOST_FILES = 256
_READ_BYTES = 1 << 20


def recent_files(scan: Scan) -> Iterator[int]:
    """Yield the files that are worth a hash, the latest first."""
    listing, now, room = scan.listing, time.time_ns(), _RECENT_BYTES
    sizes, changed = numbers(listing.sizes), numbers(scan.changed)
    files = (numbers(listing.modes) & KIND_BITS == FILE) & (sizes > 0)
    recent = np.flatnonzero(files & (changed > now - _RECENT_SECONDS * 10**9))
    for index in recent[np.argsort(-changed[recent], kind="stable")][:_MOST_FILES].tolist():
        busy = now - min(scan.changed[index], listing.times[index]) < _BUSY_SECONDS * 10**9
        if index not in listing.notes and (busy or sizes[index] <= room):
            yield index
            room = max(0, room - listing.sizes[index])


def hash_recent_files(tree: Tree, scan: Scan, tick: Callable[[], None]) -> dict[int, bytes]:
    """The hashes by entry. Each such file is listed anew, so that no write falls in between."""
    listing, hashes = scan.listing, {}
    for index in recent_files(scan):
        if listing.path(index) in tree.stand_ins:  # which nothing writes to
            continue
        with contextlib.suppress(OSError), tree.opened(listing.path(index)) as (descriptor, status):
            if status.st_ino == scan.inodes[index] and status.st_size >= listing.sizes[index]:
                listing.sizes[index], listing.times[index] = status.st_size, listed_time(status)
                scan.changed[index] = status.st_ctime_ns
                hashes[index] = hash_start(descriptor, status.st_size, tick)
    return hashes


def hash_start(descriptor: int, size: int, tick: Callable[[], None]) -> bytes:
    """Of a file's first `size` bytes."""
    digest = blake3()
    for at in range(0, size, _READ_BYTES):
        digest.update(os.pread(descriptor, min(_READ_BYTES, size - at), at))
        tick()
    return digest.digest()
