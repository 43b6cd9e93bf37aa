"""Which kind of file system a descriptor lies on, as far as that changes how it is written."""

import contextlib
import ctypes
import enum
import fcntl
import functools
import os
import struct
import sys


class FileSystem(enum.Enum):
    JOURNALED = enum.auto()
    """A local one of Linux, on which one `syncfs` does all that an fsync of each file would."""
    FAT = enum.auto()
    """FAT or exFAT, which store no modes and no owners."""
    FOREIGN = enum.auto()
    """FUSE, SMB or NTFS, which may show one made-up mode for everything."""
    OTHER = enum.auto()


# The magic numbers of statfs(2).
_KINDS = {
    0xEF53: FileSystem.JOURNALED,  # ext2 to ext4
    0x58465342: FileSystem.JOURNALED,  # XFS
    0x9123683E: FileSystem.JOURNALED,  # Btrfs
    0xF2F52010: FileSystem.JOURNALED,  # F2FS
    0x01021994: FileSystem.JOURNALED,  # tmpfs, which has nothing to sync
    0x4D44: FileSystem.FAT,
    0x2011BAB0: FileSystem.FAT,  # exFAT
    0x65735546: FileSystem.FOREIGN,  # FUSE
    0xFF534D42: FileSystem.FOREIGN,  # CIFS
    0xFE534D42: FileSystem.FOREIGN,  # SMB2
    0x7366746E: FileSystem.FOREIGN,  # ntfs3
}
# The same for macOS, which names them.
_NAMED_KINDS = {
    **dict.fromkeys([b"msdos", b"exfat"], FileSystem.FAT),
    **dict.fromkeys([b"smbfs", b"ntfs", b"webdav", b"macfuse", b"osxfuse"], FileSystem.FOREIGN),
}
_DARWIN_STATFS = struct.Struct("64xI4x16s")  # f_flags and f_fstypename
_DARWIN_LOCAL = 0x1000  # MNT_LOCAL
_GET_GENERATION = 0x80007601 | ctypes.sizeof(ctypes.c_long) << 16  # FS_IOC_GETVERSION


@functools.cache
def c_library() -> ctypes.CDLL:
    """Return the C library, for the calls that `os` lacks."""
    return ctypes.CDLL(None, use_errno=True)


def file_system(descriptor: int) -> FileSystem:
    if sys.platform == "darwin":
        return _NAMED_KINDS.get(darwin_mount(descriptor)[0], FileSystem.OTHER)
    if sys.platform != "linux":
        return FileSystem.OTHER
    answer = (ctypes.c_long * 64)()  # larger than any `struct statfs`, whose first field we want
    if c_library().fstatfs(descriptor, answer):
        return FileSystem.OTHER
    return _KINDS.get(answer[0] & 0xFFFFFFFF, FileSystem.OTHER)


def darwin_mount(descriptor: int) -> tuple[bytes, bool]:
    """On macOS, return the name of a file system's type, and whether it is on a local disk."""
    library, answer = c_library(), ctypes.create_string_buffer(4096)
    call = getattr(library, "fstatfs$INODE64", None) or library.fstatfs  # Intel has two
    if call(descriptor, answer):
        return b"", True
    flags, name = _DARWIN_STATFS.unpack_from(answer.raw)
    return name.partition(b"\0")[0], bool(flags & _DARWIN_LOCAL)


def identity_of(folder: int) -> bytes:
    """Return the system's best way to tell a folder from another that takes its place.

    It is not good enough by itself (see `marks`). The id of a file system is its device number on
    XFS, and is missing on most that use FUSE, which may also number their inodes anew.
    """
    system = os.fstatvfs(folder).f_fsid
    return b"%x:%x:%x" % (system, os.fstat(folder).st_ino if system else 0, generation_of(folder))


def is_anonymous(identity: bytes) -> bool:
    """Return whether folders of other disks may well have the same identity."""
    return identity.startswith(b"0:0:")


def generation_of(folder: int) -> int:
    """A new folder often gets the inode of one that was just removed, but not its generation."""
    answer = bytearray(8)
    if file_system(folder) is FileSystem.JOURNALED:
        with contextlib.suppress(OSError):  # tmpfs has none, and reuses no inode
            fcntl.ioctl(folder, _GET_GENERATION, answer)
    return int.from_bytes(answer, sys.byteorder)
