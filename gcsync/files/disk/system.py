"""The one interface to the system calls that change a disk or force changes onto it.

Only the package `execute` may call the functions that change something, and no other module of the
transfer path may make such a call itself. Tests hold the code to both rules, and give this module
their faults. A port to another system would replace it.

An entry is named by the descriptor of its folder and by one name, and no call follows a symlink
unless it says so. Every function raises `OSError`.
"""

import ctypes
import errno
import fcntl
import os
import sys

from gcsync.files.disk.file_systems import c_library

_FICLONE = 0x40049409
_PUNCH_HOLE = 3  # FALLOC_FL_PUNCH_HOLE and FALLOC_FL_KEEP_SIZE
_NO_COPY_IN_KERNEL = (errno.EXDEV, errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP, errno.EPERM)
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.ENOTTY)
_FULL_FSYNC = "F_FULLFSYNC"
# The call and the flag for a rename that replaces nothing: RENAME_EXCL, or RENAME_NOREPLACE.
_RENAME_CALL, _RENAME_FLAG = ("renameatx_np", 4) if sys.platform == "darwin" else ("renameat2", 1)


# The contents of files


def create(folder: int, name: bytes) -> int:
    """Make an empty file that only its owner can read, and return a descriptor that writes it."""
    return os.open(name, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=folder)


def open_for_writing(folder: int, name: bytes) -> int:
    return os.open(name, os.O_RDWR | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY, dir_fd=folder)


def write(descriptor: int, data: bytes | memoryview, offset: int) -> None:
    """Write all of `data`."""
    while (count := os.pwrite(descriptor, data, offset)) < len(data):
        data, offset = data[count:], offset + count


def truncate(descriptor: int, size: int) -> None:
    os.ftruncate(descriptor, size)


def punch_hole(descriptor: int, offset: int, length: int) -> bool:
    """Turn a stretch of a file into a hole, or return False if the system or the disk cannot."""
    call = getattr(c_library(), "fallocate64", None) or getattr(c_library(), "fallocate", None)
    if call is None:
        return False
    if not call(descriptor, _PUNCH_HOLE, ctypes.c_int64(offset), ctypes.c_int64(length)):
        return True
    if (error := _last_error()).errno not in _UNSUPPORTED:
        raise error
    return False


def clone(source: int, target: int) -> bool:
    """Make `target` share all the blocks of `source`, or return False if the disk cannot."""
    if sys.platform != "linux":
        return False
    try:
        fcntl.ioctl(target, _FICLONE, source)
    except OSError:
        return False
    return True


def copy_in_kernel(source: int, target: int, offset: int, length: int) -> int:
    """Copy some bytes to the same offset, and return how many. That is 0 if the kernel cannot."""
    if not hasattr(os, "copy_file_range"):
        return 0
    try:
        try:
            return os.copy_file_range(source, target, length, offset, offset)
        except OSError as error:
            if error.errno not in _NO_COPY_IN_KERNEL:
                raise
        os.lseek(target, offset, os.SEEK_SET)  # sendfile also copies between two file systems
        return os.sendfile(target, source, offset, length)
    except OSError as error:
        if error.errno not in _NO_COPY_IN_KERNEL:
            raise
        return 0


# Names


def make_folder(folder: int, name: bytes, mode: int = 0o777) -> None:
    os.mkdir(name, mode, dir_fd=folder)


def make_symlink(folder: int, name: bytes, target: bytes) -> None:
    os.symlink(target, name, dir_fd=folder)


def make_special(folder: int, name: bytes, mode: int, device: int) -> None:
    """Make a FIFO, a socket or a device."""
    os.mknod(name, mode, device, dir_fd=folder)


def link(old_folder: int, old_name: bytes, folder: int, name: bytes) -> None:
    os.link(old_name, name, src_dir_fd=old_folder, dst_dir_fd=folder, follow_symlinks=False)


def rename(old_folder: int, old_name: bytes, folder: int, name: bytes) -> None:
    """Give an entry a name that is free. Raise `FileExistsError` if the name is taken."""
    try:
        return rename_exclusively(old_name, name, src_dir_fd=old_folder, dst_dir_fd=folder)
    except OSError as error:
        if error.errno not in (*_UNSUPPORTED, errno.EPERM):  # a sandbox may answer EPERM
            raise
    try:  # NFS and most FUSE disks cannot check and rename in one step
        os.lstat(name, dir_fd=folder)
    except FileNotFoundError:
        return os.rename(old_name, name, src_dir_fd=old_folder, dst_dir_fd=folder)
    raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))


def rename_exclusively(old_name: bytes, name: bytes, *, src_dir_fd: int, dst_dir_fd: int) -> None:
    """Like `os.rename`, but the system itself refuses to replace an entry."""
    call = getattr(c_library(), _RENAME_CALL, None)
    if call is None:
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))
    if call(src_dir_fd, old_name, dst_dir_fd, name, _RENAME_FLAG):
        raise _last_error()


def replace(folder: int, old_name: bytes, name: bytes) -> None:
    """Rename an entry within its folder, over whatever has the new name."""
    os.rename(old_name, name, src_dir_fd=folder, dst_dir_fd=folder)


def unlink(folder: int, name: bytes) -> None:
    os.unlink(name, dir_fd=folder)


def remove_folder(folder: int, name: bytes) -> None:
    os.rmdir(name, dir_fd=folder)


# Attributes


def set_mode(descriptor: int, mode: int) -> None:
    os.fchmod(descriptor, mode)


def set_mode_at(folder: int, name: bytes, mode: int, follow: bool = False) -> None:
    """This works on an entry that cannot be opened, too."""
    try:
        os.chmod(name, mode, dir_fd=folder, follow_symlinks=follow)
    except (NotImplementedError, ValueError):  # it is a link, or the C library cannot rule that out
        descriptor = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
        try:
            os.fchmod(descriptor, mode)
        finally:
            os.close(descriptor)


def set_owner(descriptor: int, user: int, group: int) -> None:
    os.fchown(descriptor, user, group)


def set_owner_at(folder: int, name: bytes, user: int, group: int) -> None:
    os.chown(name, user, group, dir_fd=folder, follow_symlinks=False)


def set_times(descriptor: int, accessed: int, modified: int) -> None:
    os.utime(descriptor, ns=(accessed, modified))


def set_time_at(folder: int, name: bytes, time: int) -> None:
    os.utime(name, ns=(time, time), dir_fd=folder, follow_symlinks=False)


def set_xattr(target: int | bytes, name: bytes, value: bytes) -> None:
    """`target` is a descriptor or a path. A value that is too large raises EOVERFLOW."""
    if not hasattr(os, "setxattr"):
        raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))
    try:
        os.setxattr(target, name, value, follow_symlinks=isinstance(target, int))
    except OSError as error:
        disk = target if isinstance(target, int) else os.path.dirname(target)
        if error.errno in (errno.E2BIG, errno.ERANGE) or (
            error.errno == errno.ENOSPC and os.statvfs(disk).f_bavail  # as ext4 puts it
        ):
            raise OSError(errno.EOVERFLOW, error.strerror) from error
        raise


def remove_xattr(target: int | bytes, name: bytes) -> None:
    os.removexattr(target, name, follow_symlinks=isinstance(target, int))


# Durability. These calls change nothing, so any module may make them.


def sync(descriptor: int) -> bool:
    """Force one file or folder to disk, or return False if the file system cannot."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (*_UNSUPPORTED, errno.EBADF, errno.EACCES, errno.EPERM):
            raise
        return False
    return True


def sync_stops_at_the_drive() -> bool:
    """On macOS, `sync` leaves data in the drive's cache until `flush_drive` is called."""
    return hasattr(fcntl, _FULL_FSYNC)


def flush_drive(descriptor: int) -> None:
    """One flush covers everything that was synced to that drive before."""
    try:
        fcntl.fcntl(descriptor, getattr(fcntl, _FULL_FSYNC))
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def sync_file_system(descriptor: int) -> None:
    if c_library().syncfs(descriptor):
        raise _last_error()


def start_write_back(descriptor: int, offset: int = 0, length: int = 0) -> None:
    """Set the disk to work now, so that a later sync waits less. Written pages leave the cache."""
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(descriptor, offset, length, os.POSIX_FADV_DONTNEED)


def _last_error() -> OSError:
    code = ctypes.get_errno()
    return OSError(code, os.strerror(code))
