"""Turns a scan into a snapshot, by reading the files that have changed since they were last read.

What is read is also forced to disk. Were a version agreed on and then undone by a power cut, that
would look like an edit, and the old version would replace the new one on the other side.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, field

import gcsync.numpy64 as np
from gcsync.files.disk.durable import MANY, Syncer
from gcsync.files.disk.file_systems import identity_of
from gcsync.files.disk.mounts import Mounts, mounts_among
from gcsync.files.disk.names import CHANGED, join, reason, split
from gcsync.files.disk.traits import Traits
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import ABSENT, BASE, FILE, FOLDER, KIND_BITS, numbers
from gcsync.files.listing.scan import Scan, listed_time
from gcsync.files.listing.scope import Scope, is_within
from gcsync.files.twoway import digests, store
from gcsync.files.twoway.digests import DigestCache
from gcsync.files.twoway.versions import UNKNOWN, EntryVersion, Snapshot


@dataclass
class FolderView:
    """One side's folder within a scope. What could not be read is in the scan's failures."""

    scan: Scan
    tree: Snapshot
    disk: bytes = b""
    """Tells the folder from any other that may take its place."""
    keeps_modes: bool = True
    keeps_times: bool = True
    mounts: Mounts = field(default_factory=dict)

    def figures(self) -> tuple[int, int]:
        """The number of its files, and their size."""
        sizes = [version.size for version in self.tree.values() if version.kind == FILE]
        return len(sizes), sum(sizes)


@dataclass
class Viewer:
    """`place` is the real path of the one top of `tree`."""

    tree: Tree
    place: bytes
    tick: Callable[[], None]
    trusts_stamps: bool = True
    dry_run: bool = False

    def run(self, scan: Scan, scope: Scope) -> FolderView:
        top, view = scan.listing.names[0], FolderView(scan, {})
        if top in scan.failures or top in scan.skipped or scan.listing.kind(0) != FOLDER:
            if top in scan.failures or scan.listing.kind(0) != ABSENT:
                view.tree[top] = UNKNOWN
            return view
        folder, listing = self.tree.folder(top), scan.listing
        times = np.concatenate([numbers(listing.times), numbers(scan.changed)])
        traits = Traits.of(folder, times, numbers(listing.modes))
        view.keeps_modes, view.keeps_times = traits.stores_modes, traits.grain == 1
        view.disk = identity_of(folder)
        view.mounts = mounts_among(self.tree, scan.mounts - scan.failures.keys())
        cache = DigestCache(store.file_for("digests", self.place, top, view.disk))
        known = cache.load(scope)
        fresh = self._recall(view, known)
        values = self._read(view, fresh)
        if (values or known) and not self.dry_run:
            cache.save(values, known)
        if unknown := scan.failures.keys() | scan.skipped.keys():
            view.tree = {p: v for p, v in view.tree.items() if not is_within(p, unknown)}
            view.tree |= {path: UNKNOWN for path in unknown if split(path)[0] in view.tree}
        return view

    def _recall(self, view: FolderView, known: dict[bytes, object]) -> dict[bytes, int]:
        """Fill in the tree, and return the entries that are new to the cache. Use up `known`."""
        scan, listing, fresh = view.scan, view.scan.listing, {}
        for folder, children in listing.folders.values():
            self.tick()
            for index in children:
                path, mode = join(folder, listing.names[index]), listing.modes[index]
                digest = digests.cached_digest(_stamp(scan, index), known.pop(path, None))
                if digest is None or not self.trusts_stamps:
                    fresh[path] = index
                if mode & KIND_BITS == FILE:
                    size, time = listing.sizes[index], listing.times[index]
                    view.tree[path] = EntryVersion(mode, size, time, digest or b"")
                else:
                    view.tree[path] = EntryVersion(mode, content=listing.note(index))
        return fresh

    def _read(self, view: FolderView, fresh: dict[bytes, int]) -> dict[bytes, bytes]:
        """Return the new values for the cache."""
        scan, values = view.scan, {}
        files = {path: index for path, index in fresh.items() if scan.listing.kind(index) == FILE}
        digests.let_settle(scan.changed[index] for index in files.values())
        with Syncer(lambda refused: None, self.tick) as syncer:
            for path, index in fresh.items():
                digest = b""
                if path in files:
                    try:
                        digest = self._digest(scan, path, index, syncer, len(files) >= MANY)
                    except OSError as error:
                        gone = isinstance(error, FileNotFoundError)
                        scan.failures[path] = CHANGED if gone else reason(error)
                        continue
                    view.tree[path] = view.tree[path]._replace(content=digest)
                if not self.dry_run and path not in scan.failures and path not in scan.skipped:
                    values[path] = digests.cached_value(_stamp(scan, index), digest)
                    if index in scan.listing.folders:
                        syncer.changed(self.tree, path)
                    if scan.listing.parents[index] != BASE:
                        syncer.changed(self.tree, split(path)[0])
            for key, failure in syncer.flush().items():
                assert isinstance(key, bytes)
                scan.failures[key] = f"it cannot be forced to disk: {reason(failure)}"
                del values[key]
        return values

    def _digest(self, scan: Scan, path: bytes, index: int, syncer: Syncer, many: bool) -> bytes:
        with self.tree.opened(path) as (descriptor, _):
            size = scan.listing.sizes[index]
            digest = digests.digest_of(descriptor, size, self.tick, self.trusts_stamps)
            now = os.fstat(descriptor)
            stamp = digests.stamp(now.st_ino, now.st_ctime_ns, now.st_size, listed_time(now))
            if stamp != _stamp(scan, index):
                raise FileNotFoundError
            if not self.dry_run:
                syncer.take_file(path, os.dup(descriptor), now.st_dev, many)
        return digest


def _stamp(scan: Scan, index: int) -> bytes:
    listing = scan.listing
    size = 0 if index in listing.folders else listing.sizes[index]
    return digests.stamp(scan.inodes[index], scan.changed[index], size, listing.times[index])
