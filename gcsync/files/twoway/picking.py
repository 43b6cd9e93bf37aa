"""Cuts a scan down to a few of its entries, so that a one-way transfer carries just those."""

import bisect
import collections
import contextlib
import os
from collections.abc import Callable, Mapping

from gcsync.files.disk.names import ancestors, split
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import FOLDER, Listing
from gcsync.files.listing.growth import hash_start, recent_files
from gcsync.files.listing.scan import Scan
from gcsync.files.twoway.digests import digest_of
from gcsync.files.twoway.versions import UNKNOWN, version_at


def pick(scan: Scan, modes: Mapping[bytes, int]) -> Scan:
    """The entries at these paths, each with the given mode unless that is 0, and their folders."""
    old, root = scan.listing, scan.listing.names[0]
    names = collections.defaultdict[bytes, set[bytes]](set)
    for path in modes:
        for step in path, *ancestors(path):
            folder, name = split(step)
            if name in names[folder]:
                break
            names[folder].add(name)
    picked = Scan(listing := Listing([root]))

    def append(origin: int, path: bytes) -> None:
        index = len(listing.modes)
        listing.modes.append(modes.get(path) or old.modes[origin])
        listing.sizes.append(old.sizes[origin])
        listing.times.append(0 if old.kind(origin) == FOLDER else old.times[origin])
        picked.inodes.append(scan.inodes[origin])
        picked.changed.append(scan.changed[origin])
        if origin in old.notes and old.kind(origin) != FOLDER:
            listing.notes[index] = old.notes[origin]
        origins.append(origin)

    origins: list[int] = []
    append(0, root)
    waiting = listing.subfolders(listing.roots)
    while waiting:
        index, start = waiting.pop(), len(listing)
        span, path = old.folders[origins[index]].children, listing.path(index)
        for name in sorted(names[path]):
            child = bisect.bisect_left(old.names, name, span.start, span.stop)
            assert old.names[child] == name
            listing.names.append(name)
            append(child, path + b"/" + name)
        listing.adopt(index, children := range(start, len(listing)))
        listing.sizes[index] = len(children)
        waiting += listing.subfolders(reversed(children))
    return picked


def hash_growing_files(
    tree: Tree, picked: Scan, seen: Listing, tick: Callable[[], None]
) -> dict[int, bytes]:
    """Return the hashes with which files may grow while they are sent (see `listing.growth`).

    A file gets one only if it still starts with the version that was `seen`.
    """
    hashes = {}
    for index in recent_files(picked):
        path, size = picked.listing.path(index), picked.listing.sizes[index]
        with contextlib.suppress(OSError), tree.opened(path) as (descriptor, _):
            start = hash_start(descriptor, size, tick)
            is_same = os.fstat(descriptor).st_ctime_ns == picked.changed[index]
            version = version_at(seen, path) or UNKNOWN
            if is_same or digest_of(descriptor, size, tick) == version.content:
                hashes[index] = start
    return hashes
