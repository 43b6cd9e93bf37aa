"""Copies on one machine: by reflink where the disk can, and otherwise in the kernel."""

import contextlib
import errno
import os
import stat
from collections.abc import Callable

import gcsync.numpy64 as np
from gcsync.files.disk import system
from gcsync.files.disk.attributes import Attributes, XattrChoice
from gcsync.files.disk.durable import sync_now
from gcsync.files.disk.extents import Extents, find_holes
from gcsync.files.disk.names import CHANGED
from gcsync.files.disk.tree import Tree
from gcsync.files.execute.attributes import AttributeSetter

CLONE_BYTES = 64 << 10  # for a smaller file, a refused reflink costs more than one would save
_STEP_BYTES = 8 << 20
_READ_BYTES = 1 << 20
_PAGE = 4096


class SourceError(OSError):
    """A copy failed in reading, which says nothing about the disk that it writes to."""


def copy_data(
    source: int, target: int, extents: Extents, on_bytes: Callable[[int], None] = lambda count: None
) -> None:
    """Give `target` the data of `source` at the same offsets. The caller sets its length."""
    if extents.size >= CLONE_BYTES and system.clone(source, target):
        system.truncate(target, extents.end)  # the source may have grown since it was listed
        on_bytes(extents.size)
        return
    in_kernel = True
    for at, length in extents.spans(0, extents.size):
        end = at + length
        while at < end:
            step = min(end - at, _STEP_BYTES)
            count = _copy_in_kernel(source, target, at, step) if in_kernel else 0
            if not count:
                in_kernel, data = False, read_some(source, at, step)
                system.write(target, data, at)
                count = len(data)
            at += count
            on_bytes(count)


def _copy_in_kernel(source: int, target: int, at: int, length: int) -> int:
    try:
        return system.copy_in_kernel(source, target, at, length)
    except OSError:
        end = at + length
        while at < end:  # the kernel does not say which of the two files has failed
            at += len(read_some(source, at, end - at))
        raise


def read_some(source: int, at: int, length: int) -> bytes:
    """Read at least one byte and at most `length`, or raise `SourceError`."""
    try:
        data = os.pread(source, min(length, _READ_BYTES), at)
    except OSError as error:
        raise SourceError(error.errno, error.strerror) from error
    if not data:
        raise SourceError(errno.ESTALE, CHANGED)
    return data


def copy_sparsely(
    source: int, target: int, extents: Extents, on_bytes: Callable[[int], None]
) -> None:
    """Like `copy_data`, but pages of zeros are left out."""
    for at, length in extents.spans(0, extents.size):
        end = at + length
        while at < end:
            data = read_some(source, at, end - at)
            write_differences(target, memoryview(data), at, sparse=True)
            at += len(data)
            on_bytes(len(data))


def write_differences(descriptor: int, data: memoryview, offset: int, sparse: bool = False) -> bool:
    """Write only the pages of `data` that differ in the file. Return whether any page was equal.

    A `sparse` file counts as having zeros beyond its end, so the caller must set its length.
    """
    found = os.pread(descriptor, len(data), offset)
    present = np.frombuffer(found.ljust(len(data), b"\0") if sparse else found, np.uint8)
    # Reading fills the cache in units of up to 2 MiB, and a write would make a whole unit dirty.
    system.start_write_back(descriptor, offset, len(data))
    lead = offset % _PAGE
    differs = np.zeros(-(-(lead + len(data)) // _PAGE) * _PAGE, bool)
    wanted = np.frombuffer(data, np.uint8, len(present))
    np.not_equal(present, wanted, out=differs[lead : lead + len(present)])
    differs[lead + len(present) : lead + len(data)] = True
    pages = differs.reshape(-1, _PAGE).any(axis=1)
    edges = np.flatnonzero(np.diff(pages, prepend=False, append=False)) * _PAGE - lead
    for start, end in edges.clip(0, len(data)).reshape(-1, 2).tolist():
        system.write(descriptor, data[start:end], offset + start)
    return not pages.all()


def link(tree: Tree, path: bytes, other: Tree, new: bytes) -> None:
    """Give an entry of `tree` a second name in `other`, which may be the same tree."""
    folder, name = tree.locate(path)
    held = os.dup(folder)  # finding the other folder may close this one
    try:
        system.link(held, name, *other.locate(new))
    finally:
        os.close(held)


def link_or_copy(tree: Tree, path: bytes, other: Tree, new: bytes) -> None:
    """Like `link`, but where a link cannot be made, make a durable copy with all attributes."""
    try:
        link(tree, path, other, new)
    except (FileNotFoundError, FileExistsError):
        raise
    except OSError:
        copy(tree, path, other, new)


def copy(tree: Tree, path: bytes, other: Tree, new: bytes) -> None:
    """Make a durable copy with all attributes. On failure, delete what was made of it."""
    try:
        copy_entry(tree, path, other, new)
    except OSError:
        with contextlib.suppress(OSError):
            system.unlink(*other.locate(new))
        raise


def copy_entry(tree: Tree, path: bytes, other: Tree, new: bytes) -> None:
    """Like `copy`, but the caller cleans up after a failure."""
    status, choice = tree.status(path), XattrChoice(xattrs=True, acls=True)
    setter = AttributeSetter(choice, set_ids=True, refused=lambda what: None)
    wanted = Attributes(
        stat.S_IMODE(status.st_mode), status.st_mtime_ns, status.st_uid, status.st_gid
    )
    if stat.S_ISREG(status.st_mode):
        with tree.opened(path) as (source, _):
            target, size = system.create(*other.locate(new)), status.st_size
            try:
                copy_data(source, target, Extents.parse(find_holes(source, size), size))
                system.truncate(target, size)
                setter.set(target, os.fstat(target), wanted._replace(xattrs=choice.read(source)))
                sync_now(target)
            finally:
                os.close(target)
        return
    if stat.S_ISLNK(status.st_mode):
        folder, name = tree.locate(path)
        text = os.readlink(name, dir_fd=folder)
        system.make_symlink(*other.locate(new), text)
    else:
        system.make_special(*other.locate(new), status.st_mode, status.st_rdev)
    setter.set_by_name(*other.locate(new), wanted)
