"""Adds the digests to a scan, by reading the files that have changed since they were last read.

What is read is also forced to disk. Were a version agreed on and then undone by a power cut, that
would look like an edit, and the old version would replace the new one on the other side.
"""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import xxhash
from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync.files.disk import marks
from gcsync.files.disk.durable import MANY, Syncer
from gcsync.files.disk.file_systems import FileSystem, file_system, identity_of
from gcsync.files.disk.mounts import mounts_among
from gcsync.files.disk.names import CHANGED, ancestors, join, reason, split
from gcsync.files.disk.traits import SECOND, Traits
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import ABSENT, BASE, FILE, FOLDER, KIND_BITS, Listing, numbers
from gcsync.files.listing.scan import Scan, listed_time
from gcsync.files.twoway import digests, store
from gcsync.files.twoway.digests import RECORD, DigestCache, Records
from gcsync.files.twoway.observation import Disk, Observation
from gcsync.files.twoway.repositories import is_index
from gcsync.files.twoway.versions import UNKNOWN, Versions, listing_of, spans_of, versions_in
from gcsync.protocol.sync import VERSION_DIGEST_BYTES

Indices = NDArray[np.int64]
_PART = 1 << 14


@dataclass
class Viewer:
    """`place` is the real path of the one top of `tree`."""

    tree: Tree
    place: bytes
    tick: Callable[[], None]
    try_mark: Callable[[bytes], None]
    """Gives a folder an empty mark, which shows whether its disk stores modes."""
    trusts_stamps: bool = True
    dry_run: bool = False
    reads_git_indexes: bool = True

    def run(self, scan: Scan, whole: bool, never_synced: Iterable[bytes] = ()) -> Observation:
        """What cannot be read is added to the scan's failures."""
        listing, root = scan.listing, scan.listing.names[0]
        if root in scan.failures or root in scan.skipped or listing.kind(0) != FOLDER:
            exists = root in scan.failures or listing.kind(0) != ABSENT
            return Observation(listing_of({root: UNKNOWN} if exists else {}), {}, {})
        listing.digests = bytearray(VERSION_DIGEST_BYTES * len(listing))
        mount_paths = [root, *mounts_among(self.tree, scan.mounts - scan.failures.keys())]
        disks = {
            mount_path: self._read_disk(scan, mount_path, indices, whole)
            for mount_path, indices in zip(mount_paths, _by_disk(listing, mount_paths), strict=True)
        }
        unread: dict[bytes, int | None] = {}
        for path in scan.failures:
            index = listing.find(path)
            is_file = index is not None and listing.kind(index) == FILE
            unread[path] = listing.sizes[index or 0] if is_file else None
        unknown = {*scan.failures, *scan.skipped, *never_synced}
        return Observation(with_unknown(listing, unknown), disks, unread)

    def _read_disk(self, scan: Scan, mount_path: bytes, indices: Indices, whole: bool) -> Disk:
        listing, folder = scan.listing, self.tree.folder(mount_path)
        kind, identity = file_system(folder), identity_of(folder)
        grain, keeps_modes, has_later_ctimes = SECOND * 2, False, False
        for part in _parts(indices):
            columns = listing.modes, listing.times, scan.changed
            modes, times, changed = (numbers(column)[part] for column in columns)
            traits = Traits.of(folder, np.concatenate([times, changed]), modes)
            grain, keeps_modes = min(grain, traits.grain), keeps_modes or traits.stores_modes
            has_later_ctimes |= bool((changed > times).any())
        # exFAT and sshfs show the mtime as the ctime, so an edit can keep the whole stamp.
        has_ctimes = has_later_ctimes if kind is FileSystem.FOREIGN else kind is not FileSystem.FAT
        if keeps_modes and kind is FileSystem.FOREIGN:
            keeps_modes = self._stores_modes(mount_path, numbers(listing.modes)[indices])
        names = self.place, listing.names[0], *([mount_path] * (b"/" in mount_path)), identity
        cache = DigestCache(store.file_for("digests", *names))
        self._add_digests(scan, indices, cache, kind is FileSystem.JOURNALED, has_ctimes, whole)
        return Disk(
            identity,
            keeps_modes,
            grain == 1,
            has_ctimes,
            marks.read_mark(self.tree.folder(mount_path)),
        )

    def _stores_modes(self, mount_path: bytes, modes: NDArray[np.int64]) -> bool:
        """Without a mark to tell, one mode for all files and one for all folders is suspect."""
        if marks.shows_stored_modes(self.tree.folder(mount_path)) is None and not self.dry_run:
            self.try_mark(mount_path)
        shown = marks.shows_stored_modes(self.tree.folder(mount_path))
        return len(np.unique(modes)) > len(np.unique(modes & KIND_BITS)) if shown is None else shown

    def _add_digests(
        self,
        scan: Scan,
        indices: Indices,
        cache: DigestCache,
        keeps_inodes: bool,
        has_ctimes: bool,
        whole: bool,
    ) -> None:
        listing, column = scan.listing, np.frombuffer(scan.listing.digests, RECORD["digest"])
        old = cache.load(None if whole else _records(scan, indices, keeps_inodes)["key"])
        order, used = np.argsort(old["stamp"]), np.zeros(len(old), np.bool_)
        stamps, missing = old["stamp"][order], list[int]()
        for part in _parts(indices):
            records = _records(scan, part, keeps_inodes)
            places, cached = _recall(records, old, order, stamps)
            column[part[cached]], used[places] = old["digest"][places], True
            missing += part[~cached].tolist()
        del order, stamps

        git_indexes, unsynced = self._git_indexes(listing, indices), set(missing)
        to_read = unsynced.union(git_indexes)  # an index is digested by its path, and never cached
        if not (has_ctimes and self.trusts_stamps):
            to_read.update(indices[numbers(listing.modes)[indices] & KIND_BITS == FILE].tolist())
        recalled = column[read := np.array(sorted(to_read), np.int64)]
        unsettled = [*self._read(scan, read.tolist(), unsynced), *git_indexes]
        changed = np.setdiff1d([*missing, *read[column[read] != recalled].tolist()], unsettled)
        gone = old["key"][~used & whole]
        if (len(changed) or len(gone)) and not self.dry_run:
            keys = np.concatenate(
                [_records(scan, changed.astype(np.int64), keeps_inodes)["key"], gone]
            )
            kept = []
            for part in _parts(indices):
                found = _records(scan, part, keeps_inodes)
                found["digest"] = column[part]
                kept.append(found[digests.share_rows(found, keys) & ~np.isin(part, unsettled)])
            if not whole:
                kept.append(old[~np.isin(old["key"], np.concatenate(kept)["key"])])
            cache.save(np.concatenate(kept), keys)

    def _git_indexes(self, listing: Listing, indices: Indices) -> list[int]:
        paths = (join(path, b"index") for path, _ in listing.folders.values())
        found = map(listing.find, filter(is_index, paths) if self.reads_git_indexes else ())
        files = [index for index in found if index is not None and listing.kind(index) == FILE]
        on_this_disk: list[int] = (
            np.intersect1d(files, indices).astype(np.int64).tolist() if files else []
        )
        return on_this_disk

    def _read(self, scan: Scan, indices: list[int], unsynced: set[int]) -> list[int]:
        """Digest some entries, and force those that are new to disk. Return those not to cache."""
        listing, unsettled = scan.listing, []
        digests.let_settle(scan.changed[i] for i in unsynced if listing.kind(i) == FILE)
        with Syncer(lambda refused: None, self.tick) as syncer:
            for index in indices:
                path, is_new = listing.path(index), index in unsynced and not self.dry_run
                try:
                    if listing.kind(index) == FILE and not self._digest(
                        scan, index, syncer if is_new else None, len(unsynced) >= MANY
                    ):
                        unsettled.append(index)
                except OSError as error:
                    is_gone = isinstance(error, FileNotFoundError)
                    scan.failures[path] = CHANGED if is_gone else reason(error)
                if path in scan.failures or path in scan.skipped:
                    unsettled.append(index)
                elif is_new:
                    if index in listing.folders:
                        syncer.changed(self.tree, path)
                    if listing.parents[index] != BASE:
                        syncer.changed(self.tree, split(path)[0])
            for key, failure in syncer.flush().items():
                assert isinstance(key, int)
                scan.failures[listing.path(key)] = f"it cannot be forced to disk: {reason(failure)}"
                unsettled.append(key)
        return unsettled

    def _digest(self, scan: Scan, index: int, syncer: Syncer | None, many: bool) -> bool:
        """Return False if the file has grown since the scan. It then counts as it stood."""
        listing, width = scan.listing, VERSION_DIGEST_BYTES
        path, size = listing.path(index), listing.sizes[index]
        with self.tree.opened(path) as (descriptor, _):
            is_git_index = self.reads_git_indexes and is_index(path)
            digest = digests.digest_of_index(descriptor) if is_git_index else None
            digest = digest or digests.digest_of(descriptor, size, self.tick, self.trusts_stamps)
            now = os.fstat(descriptor)
            scanned = scan.inodes[index], scan.changed[index], size, listing.times[index]
            is_same = (now.st_ino, now.st_ctime_ns, now.st_size, listed_time(now)) == scanned
            if not is_same:
                has_grown = now.st_ino == scan.inodes[index] and now.st_size > size > 0
                if not has_grown or digests.digest_of(descriptor, size, self.tick) != digest:
                    raise FileNotFoundError
            if syncer is not None:
                syncer.take_file(index, os.dup(descriptor), now.st_dev, many)
        listing.digests[index * width : (index + 1) * width] = digest
        return is_same


def with_unknown(listing: Listing, paths: Iterable[bytes]) -> Listing:
    """Return a listing in which these paths are `UNKNOWN`, as far as their folders are listed."""
    if not (paths := set(paths)):
        return listing
    spans, versions = spans_of(listing), Versions()
    for folder in {split(path)[0] for path in paths} & spans.keys():
        versions |= versions_in(listing, folder, spans[folder])
    return listing_of(versions | dict.fromkeys(paths, UNKNOWN), listing)


def _by_disk(listing: Listing, mount_paths: list[bytes]) -> list[Indices]:
    """Return the entries on each disk. A folder on which a disk is mounted counts as on that."""
    owners = np.zeros(len(listing), np.int32)
    number = {mount_path: n for n, mount_path in enumerate(mount_paths)}
    for index, (path, children) in listing.folders.items() if len(mount_paths) > 1 else ():
        if index != BASE:
            owner = next(number[step] for step in (path, *ancestors(path)) if step in number)
            owners[index] = owners[children.start : children.stop] = owner
    return [np.flatnonzero(owners == owner) for owner in range(len(mount_paths))]


def _records(scan: Scan, indices: Indices, keeps_inodes: bool) -> Records:
    """Where inodes keep their numbers, they are the keys, so that a moved file is not read anew."""
    listing, records = scan.listing, np.zeros(len(indices), RECORD)
    columns = scan.inodes, scan.changed, listing.sizes, listing.times
    inodes, changed, sizes, times = (numbers(column)[indices] for column in columns)
    sizes[numbers(listing.modes)[indices] & KIND_BITS == FOLDER] = 0  # it depends on the scope
    records["stamp"] = digests.stamps_of(inodes, changed, sizes, times)
    if keeps_inodes:
        records["key"] = inodes
    else:
        paths = (listing.path(index) for index in indices.tolist())
        records["key"] = np.fromiter(map(xxhash.xxh3_64_intdigest, paths), np.uint64)
    return records


def _recall(
    records: Records, old: Records, order: Indices, stamps: NDArray[np.uint64]
) -> tuple[Indices, NDArray[np.bool_]]:
    """Return the places in `old` of the records that it has, and which records those are.

    `order` sorts `old` by its stamps, which gives `stamps`.
    """
    if not len(old):
        return order, np.zeros(len(records), np.bool_)
    places = order[np.searchsorted(stamps, records["stamp"]).clip(max=len(old) - 1)]
    cached = (old["stamp"][places] == records["stamp"]) & (old["key"][places] == records["key"])
    return places[cached], cached


def _parts(indices: Indices) -> list[Indices]:
    """Working on a part at a time keeps the temporary arrays small."""
    return np.array_split(indices, 1 + len(indices) // _PART)
