"""Cuts the wanted files into batches that fit the disk and the memory.

The old and the new versions of a batch lie on the disk at the same time.
"""

import bisect
import itertools
import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence

from gcsync.files.listing import reader
from gcsync.files.listing.reader import Piece
from gcsync.files.plan.comparison import Comparison
from gcsync.files.plan.operations import NONE, Stamp
from gcsync.files.reuse.bases import Bases
from gcsync.files.update.run import Run

_FOLDERS_SHARE = 2  # new folders may take one part in so many of the free blocks
_INODES_A_FILE = 2  # for its new version, and for an old one that is set aside
_MARGIN_BLOCKS = 16  # for the entries of folders, and what else a file system needs for itself
_PACED_SECONDS, _PACED_ROUND_TRIPS = 1.0, 100
_FIRST_PACED_BYTES, _MOST_GROWTH = 1 << 20, 16
_BYTES_A_FILE = 4096  # what the making of a file is taken to be worth


def weight(comparison: Comparison, index: int) -> int:
    """Return the size of the larger of a file's two versions."""
    old = comparison.old_version(index)
    old_size = 0 if old == NONE else comparison.existing.data_size(old)
    return max(old_size, comparison.source.data_size(index))


def batches(
    comparison: Comparison, files: Sequence[int], most_files: int, most_bytes: int
) -> Iterator[list[int]]:
    """Yield batches within these limits. A larger file is a batch of its own.

    The small files that have an old version must also fit in memory together, or each round of
    the engine would open them again.
    """
    batch, room, memory = list[int](), most_bytes, reader.KEPT_BYTES
    for index in files:
        size = weight(comparison, index)
        kept = size if size <= reader.SMALL_BYTES and comparison.old_version(index) != NONE else 0
        if batch and (size > room or kept > memory or len(batch) == most_files):
            yield batch
            batch, room, memory = [], most_bytes, reader.KEPT_BYTES
        batch.append(index)
        room, memory = room - size, memory - kept
    if batch:
        yield batch


def paced(
    comparison: Comparison, batches: Iterable[list[int]], round_trip: float
) -> Iterator[list[int]]:
    """Cut batches further, so that files arrive about once a second for someone who watches.

    The parts start small, and grow by how long the caller took over the last one. Each part costs
    some round trips, so on a distant link they are longer.
    """
    seconds, most = max(_PACED_SECONDS, _PACED_ROUND_TRIPS * round_trip), _FIRST_PACED_BYTES
    for batch in batches:
        ends = list(itertools.accumulate(weight(comparison, i) + _BYTES_A_FILE for i in batch))
        start = done = 0
        while start < len(batch):
            end, began = max(start + 1, bisect.bisect(ends, done + most)), time.monotonic()
            yield batch[start:end]
            growth = min(_MOST_GROWTH, seconds / max(time.monotonic() - began, 1e-6))
            most = max(most, int((ends[end - 1] - done) * growth))
            start, done = end, ends[end - 1]


def stages(run: Run, renames: Mapping[int, int]) -> Iterator[tuple[Sequence[int], Sequence[int]]]:
    """Yield the new folders and the files: all at once, unless renamed folders do not fit twice.

    A folder takes a block, which on exFAT may be 128 KiB. Old folders go between two stages.
    """
    folders, files, made, start = run.plan.new_folders, run.plan.files, 0, 0
    while renames and made < len(folders):
        free, block = _free_space(run, folders[made])
        count = max(1, free // block // _FOLDERS_SHARE)
        if made + count >= len(folders):
            break
        run.needs.disk_is_tight = True
        end = bisect.bisect(files, folders[made + count])  # a folder is listed before its files
        yield folders[made : made + count], files[start:end]
        run.delete_emptied(renames)
        made, start = made + count, end
    yield folders[made:], files[start:]


def fitting(run: Run, bases: Bases, batch: list[int], later_bytes: int) -> Iterator[list[int]]:
    """Yield `batch`, whole or in parts. Each part is cut only once the one before is in place."""
    comparison, start = run.plan.comparison, 0
    free, block = _free_space(run, batch[0])
    sizes = [-(-comparison.source.data_size(index) // block) * block for index in batch]
    if sum(sizes) + later_bytes > free or len(batch) > _most_files(run, batch[0]):
        run.needs.disk_is_tight = True
    if not run.needs.disk_is_tight:
        yield batch
        return
    renames = bases.tighten()
    while start < len(batch):
        run.sweep()
        free, end = _free_space(run, batch[start])[0], start
        last = min(len(batch), start + _most_files(run, batch[start]))
        while end < last:
            index = batch[end]
            looks_right = comparison.same_size(index) and comparison.same_time(index)
            looks_right &= index not in bases.rewritten
            free -= 0 if looks_right or index in renames else sizes[end]
            if free < 0 and end > start:
                break
            if free < 0:
                _give_up_partial_files(run, index, -free)
            end += 1
        yield batch[start:end]
        start = end


def partial_to_continue(run: Run, index: int) -> Piece | None:
    """Return an earlier attempt's partial file, if it is to be written on for want of room."""
    partial = run.leftovers.writable(index) if run.needs.disk_is_tight else None
    if partial is None or run.needs.must_keep_partial(Stamp.of(partial.status), index):
        return None
    return run.leftovers.resumed[index]


def claim(run: Run, batch: Sequence[int], other: os.statvfs_result) -> int:
    """Return the bytes that a batch takes of the `other` disk: none, unless it is written there.

    A disk is known by its size, since subvolumes and overlays share room but not a device.
    """
    disk, source = _disk(run, batch[0]), run.plan.source
    if disk is not None and disk.f_blocks * disk.f_frsize != other.f_blocks * other.f_frsize:
        return 0
    return sum(map(source.data_size, batch)) + (len(batch) + _MARGIN_BLOCKS) * other.f_frsize


def _give_up_partial_files(run: Run, index: int, missing: int) -> None:
    """Delete partial files of earlier attempts, for a file that lacks so many bytes of room."""
    leftovers, continued = run.leftovers, partial_to_continue(run, index)
    missing -= continued.data_size if continued else 0
    for owner, partial in leftovers.by_owner():
        # A whole one may be all that is left of a file that was swapped with another.
        meant_for = NONE if partial.status.st_size == run.plan.source.sizes[owner] else owner
        in_use = owner == index and continued is not None
        needed = in_use or run.needs.must_keep_partial(Stamp.of(partial.status), meant_for)
        if missing > 0 and not needed and leftovers.take(owner):
            missing -= leftovers.resumed.pop(owner).data_size
            run.discard(partial, meant_for)
    run.sweep()


def _free_space(run: Run, index: int) -> tuple[int, int]:
    """Return the bytes that are free where a file goes, and the size of a block."""
    disk = _disk(run, index)
    if disk is None or not disk.f_blocks:  # the disk does not say
        return 2**63, 1
    blocks = disk.f_bfree if run.plan.comparison.traits.user == 0 else disk.f_bavail
    return max(0, blocks - _MARGIN_BLOCKS) * disk.f_frsize, max(1, disk.f_frsize)


def _most_files(run: Run, index: int) -> int:
    """Go by the free inodes. A disk that reports none may well have no such limit."""
    disk = _disk(run, index)
    return max(1, disk.f_favail // _INODES_A_FILE) if disk and disk.f_favail > 0 else 2**63


def _disk(run: Run, index: int) -> os.statvfs_result | None:
    try:
        return os.fstatvfs(run.tree.locate(run.plan.source.path(index))[0])
    except OSError:
        return None
