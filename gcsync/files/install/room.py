"""Cuts the wanted files into batches that fit the disk and the memory.

The old and the new versions of a batch lie on the disk at the same time.
"""

import bisect
import os
from collections.abc import Callable, Container, Iterator, Mapping, Sequence

from gcsync.files.install.destination import Destination
from gcsync.files.listing import reader
from gcsync.files.plan.comparison import NONE, Comparison

_FOLDERS_SHARE = 2  # new folders may take one part in so many of the free blocks
_INODES_A_FILE = 2  # for its new version, and for an old one that is set aside
_MARGIN_BLOCKS = 16  # for the entries of folders, and what else a file system needs for itself


def weight(comparison: Comparison, index: int) -> int:
    """The larger of a file's two versions."""
    old = comparison.old_version(index)
    old_size = 0 if old == NONE else comparison.mine.data_size(old)
    return max(old_size, comparison.theirs.data_size(index))


def batches(
    comparison: Comparison, files: Sequence[int], most_files: int, most_bytes: int
) -> Iterator[list[int]]:
    """Of so many files and so much weight, or of one larger file.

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


def stages(
    destination: Destination, renames: Mapping[int, int]
) -> Iterator[tuple[list[int], list[int]]]:
    """The new folders and the files, all at once unless renamed folders do not fit twice.

    A folder takes a block, which on exFAT may be 128 KiB. Old ones go between two stages.
    """
    plan, made, start = destination.site.plan, 0, 0
    folders = plan.new_folders
    while renames and made < len(folders):
        free, block = _free_space(destination, folders[made])
        count = max(1, free // block // _FOLDERS_SHARE)
        if made + count >= len(folders):
            break
        destination.remover.tight = True
        end = bisect.bisect(plan.files, folders[made + count])  # their folders come before them
        yield folders[made : made + count], plan.files[start:end]
        destination.remover.delete_emptied(renames)
        made, start = made + count, end
    yield folders[made:], plan.files[start:]


def fitting(
    destination: Destination,
    batch: list[int],
    later_bytes: int,
    tighten: Callable[[], Container[int]],
) -> Iterator[list[int]]:
    """`batch`, whole or in parts. Each part is cut only once the one before is in place."""
    remover, comparison = destination.remover, destination.site.comparison
    theirs, start = comparison.theirs, 0
    free, block = _free_space(destination, batch[0])
    sizes = [-(-theirs.data_size(index) // block) * block for index in batch]
    remover.tight |= sum(sizes) + later_bytes > free or len(batch) > _most_files(
        destination, batch[0]
    )
    if not remover.tight:
        yield batch
        return
    renames = tighten()
    while start < len(batch):
        remover.sweep()
        free, end = _free_space(destination, batch[start])[0], start
        last = min(len(batch), start + _most_files(destination, batch[start]))
        while end < last:
            index = batch[end]
            looks_right = comparison.same_size(index) and comparison.same_time(index)
            looks_right &= index not in destination.site.plan.rewritten
            free -= 0 if looks_right or index in renames else sizes[end]
            if free < 0 and end > start:
                break
            if free < 0:
                destination.make_room(index, -free)
            end += 1
        yield batch[start:end]
        start = end


def claim(destination: Destination, batch: Sequence[int], other: os.statvfs_result) -> int:
    """The bytes that a batch takes of `other` disk's room, which are none unless it lands there.

    A disk is known by its size, since subvolumes and overlays share room but not a device.
    """
    disk, theirs = _disk(destination, batch[0]), destination.site.theirs
    if disk is not None and disk.f_blocks * disk.f_frsize != other.f_blocks * other.f_frsize:
        return 0
    return sum(map(theirs.data_size, batch)) + (len(batch) + _MARGIN_BLOCKS) * other.f_frsize


def _free_space(destination: Destination, index: int) -> tuple[int, int]:
    """The bytes that are free where a file goes, and the size of a block."""
    site, disk = destination.site, _disk(destination, index)
    if disk is None or not disk.f_blocks:  # it does not say
        return 2**63, 1
    blocks = disk.f_bfree if site.comparison.traits.user == 0 else disk.f_bavail
    return max(0, blocks - _MARGIN_BLOCKS) * disk.f_frsize, max(1, disk.f_frsize)


def _most_files(destination: Destination, index: int) -> int:
    """For the inodes that are free. A disk that reports none may well have no such limit."""
    disk = _disk(destination, index)
    return max(1, disk.f_favail // _INODES_A_FILE) if disk and disk.f_favail > 0 else 2**63


def _disk(destination: Destination, index: int) -> os.statvfs_result | None:
    site = destination.site
    try:
        return os.fstatvfs(site.tree.locate(site.theirs.path(index))[0])
    except OSError:
        return None
