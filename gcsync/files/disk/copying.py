"""Copies on one machine: by reflink where the disk can, and else in the kernel."""

import contextlib
import errno
import fcntl
import os
import stat
import sys
from collections.abc import Callable

from gcsync.files.disk.attributes import Attributes, Setter, XattrChoice
from gcsync.files.disk.durable import sync_now
from gcsync.files.disk.extents import Extents, find_holes
from gcsync.files.disk.tree import Tree

_FICLONE = 0x40049409
_CLONE_BYTES = 64 << 10  # for less, a refused reflink costs more than one would save
_STEP_BYTES = 8 << 20
_NOT_IN_KERNEL = (errno.EXDEV, errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP, errno.EPERM)
CHANGED = "it changed during the transfer"


class SourceError(OSError):
    """A copy failed in reading, which says nothing of the disk that it writes to."""


def copy_data(
    source: int, target: int, extents: Extents, on_bytes: Callable[[int], None] = lambda count: None
) -> None:
    """Give `target` the data of `source` at the same offsets. The caller sets its length."""
    if extents.size >= _CLONE_BYTES and _clone(source, target):
        os.ftruncate(target, extents.end)  # a clone has all that the source has grown by
        on_bytes(extents.size)
        return
    copy = _copy_in_kernel if hasattr(os, "copy_file_range") else _copy_in_memory
    for at, length in extents.spans(0, extents.size):
        end = at + length
        while at < end:
            step = min(end - at, _STEP_BYTES)
            if not (count := copy(source, target, at, step)):
                copy = _copy_in_memory
                count = copy(source, target, at, step)
            at += count
            on_bytes(count)


def _clone(source: int, target: int) -> bool:
    if sys.platform != "linux":
        return False
    try:
        fcntl.ioctl(target, _FICLONE, source)
    except OSError:
        return False
    return True


def _copy_in_kernel(source: int, target: int, at: int, length: int) -> int:
    """Return 0 where the kernel cannot."""
    try:
        try:
            return os.copy_file_range(source, target, length, at, at)
        except OSError as error:
            if error.errno not in _NOT_IN_KERNEL:
                raise
        os.lseek(target, at, os.SEEK_SET)  # between two file systems
        return os.sendfile(target, source, at, length)
    except OSError as error:
        if error.errno in _NOT_IN_KERNEL:
            return 0
        end = at + length
        while at < end:  # the kernel does not say which of the two files has failed
            at += len(_read(source, at, end - at))
        raise


def _copy_in_memory(source: int, target: int, at: int, length: int) -> int:
    return os.pwrite(target, _read(source, at, length), at)


def _read(source: int, at: int, length: int) -> bytes:
    try:
        data = os.pread(source, min(length, 1 << 20), at)
    except OSError as error:
        raise SourceError(error.errno, error.strerror) from error
    if not data:
        raise SourceError(errno.ESTALE, CHANGED)
    return data


def link(tree: Tree, path: bytes, other: Tree, new: bytes) -> None:
    """Give an entry of `tree` a second name in `other`, which may be the same tree."""
    folder, name = tree.locate(path)
    held = os.dup(folder)  # finding the other folder may close this one
    try:
        folder, new_name = other.locate(new)
        os.link(name, new_name, src_dir_fd=held, dst_dir_fd=folder, follow_symlinks=False)
    finally:
        os.close(held)


def duplicate(tree: Tree, path: bytes, other: Tree, new: bytes) -> None:
    """`link`, or where that cannot be done, make a durable copy with the same attributes."""
    try:
        link(tree, path, other, new)
    except (FileNotFoundError, FileExistsError):
        raise
    except OSError:
        try:
            _copy_entry(tree, path, other, new)
        except OSError:
            with contextlib.suppress(OSError):
                folder, name = other.locate(new)
                os.unlink(name, dir_fd=folder)
            raise


def _copy_entry(tree: Tree, path: bytes, other: Tree, new: bytes) -> None:
    status, choice = tree.status(path), XattrChoice(xattrs=True, acls=True)
    mode, setter = stat.S_IMODE(status.st_mode), Setter(choice, True, lambda what: None)
    wanted = Attributes(mode, status.st_mtime_ns, status.st_uid, status.st_gid)
    if stat.S_ISREG(status.st_mode):
        with (
            tree.opened(path) as (source, _),
            other.opened(new, os.O_WRONLY | os.O_CREAT | os.O_EXCL) as (target, made),
        ):
            size = status.st_size
            copy_data(source, target, Extents.parse(find_holes(source, size), size))
            os.ftruncate(target, size)
            setter.set(target, made, wanted._replace(xattrs=choice.read(source)))
            sync_now(target)
        return
    folder, name = tree.locate(path)
    text = os.readlink(name, dir_fd=folder) if stat.S_ISLNK(status.st_mode) else None
    folder, name = other.locate(new)
    if text is None:
        os.mknod(name, status.st_mode, status.st_rdev, dir_fd=folder)
    else:
        os.symlink(text, name, dir_fd=folder)
    setter.set_by_name(other, new, wanted)
