"""Cuts a scan down to a few of its entries, so that a one-way transfer carries just those."""

import collections
from collections.abc import Mapping

from gcsync.files.disk.names import ancestors, split
from gcsync.files.listing.entries import FOLDER, Listing
from gcsync.files.listing.scan import Scan


def pick(scan: Scan, modes: Mapping[bytes, int]) -> Scan:
    """The entries at these paths, each with the given mode unless that is 0, and their folders."""
    old, top = scan.listing, scan.listing.names[0]
    names = collections.defaultdict[bytes, set[bytes]](set)
    for path in modes:
        for step in path, *ancestors(path):
            folder, name = split(step)
            if name in names[folder]:
                break
            names[folder].add(name)
    picked = Scan(listing := Listing([top]))
    picked.partials = [one for one in scan.partials if split(one.path)[0] in modes]

    def append(origin: int, path: bytes) -> None:
        index = len(listing.modes)
        listing.modes.append(modes.get(path) or old.modes[origin])
        listing.sizes.append(old.sizes[origin])
        listing.times.append(0 if old.kind(origin) == FOLDER else old.times[origin])
        picked.inodes.append(scan.inodes[origin])
        picked.changed.append(scan.changed[origin])
        if origin in old.notes and old.kind(origin) != FOLDER:
            listing.notes[index] = old.notes[origin]
        if origin in scan.linked:
            picked.linked[index] = scan.linked[origin]
        origins.append(origin)

    origins: list[int] = []
    append(0, top)
    waiting = listing.subfolders(listing.tops)
    while waiting:
        index, start = waiting.pop(), len(listing)
        origin, path = origins[index], listing.path(index)
        for name in sorted(names[path]):
            child = old.find(path + b"/" + name)
            assert child is not None
            listing.names.append(name)
            append(child, path + b"/" + name)
        listing.adopt(index, children := range(start, len(listing)))
        listing.sizes[index] = len(children)
        if origin in scan.holding or origin in old.incomplete or len(children) < old.sizes[origin]:
            picked.holding.add(index)
        waiting += listing.subfolders(reversed(children))
    return picked
