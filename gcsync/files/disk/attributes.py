"""Reads and sets what an entry has besides its content: mode, time, owners, extended attributes."""

import errno
import os
import stat
import struct
from collections.abc import Callable
from typing import NamedTuple

from gcsync.files.disk.tree import Tree

Xattrs = tuple[tuple[bytes, bytes], ...]
"""Names and values, sorted."""

SET_IDS = stat.S_ISUID | stat.S_ISGID
XATTR_KINDS = frozenset(["ACLs", "extended attributes"])
_ACLS = (b"system.posix_acl_access", b"system.posix_acl_default")
_OWNER, _GROUP, _MASK, _OTHERS = 0x01, 0x04, 0x10, 0x20  # the tags of an ACL's entries
_OWN_USE = stat.S_IRUSR | stat.S_IWUSR
_NOT_OFFERED = (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS)
_REFUSALS = (*_NOT_OFFERED, errno.EPERM, errno.EACCES, errno.EINVAL, errno.EOVERFLOW)


class Attributes(NamedTuple):
    """What to give an entry. None leaves that attribute as it is."""

    mode: int | None = None
    time: int | None = None
    user: int | None = None
    group: int | None = None
    xattrs: Xattrs | None = None


class XattrChoice(NamedTuple):
    """Which extended attributes a transfer carries. Linux keeps ACLs among them."""

    xattrs: bool = False
    acls: bool = False

    def covers(self, name: bytes) -> bool:
        if name.startswith(b"system."):
            return self.acls and name in _ACLS
        return self.xattrs and (name.startswith(b"user.") or os.geteuid() == 0)

    def read(self, target: int | bytes, follow: bool = False) -> Xattrs:
        """Of a descriptor, or of what `spelled` gives."""
        if not hasattr(os, "listxattr") or not (self.xattrs or self.acls):
            return ()
        follow = follow or isinstance(target, int)
        try:
            names = sorted(map(os.fsencode, os.listxattr(target, follow_symlinks=follow)))
        except OSError as error:
            if error.errno not in _NOT_OFFERED:
                raise
            return ()
        chosen = filter(self.covers, names)
        return tuple((name, os.getxattr(target, name, follow_symlinks=follow)) for name in chosen)


def is_acl(name: bytes) -> bool:
    return name in _ACLS


def inherited_permissions(folder: int) -> int | None:
    """What a folder's default ACL allows new entries, in place of the umask. See acl(5)."""
    try:
        acl = os.getxattr(folder, _ACLS[1])
    except (OSError, AttributeError):
        return None
    allowed: dict[int, int] = {tag: bits for tag, bits, _ in struct.iter_unpack("<HHI", acl[4:])}
    return allowed[_OWNER] << 6 | allowed.get(_MASK, allowed[_GROUP]) << 3 | allowed[_OTHERS]


def spelled(folder: int, name: bytes) -> bytes:
    """A path for the calls on extended attributes, which take no folder's descriptor."""
    return os.path.join(b"/proc/self/fd/%d" % folder, name)


class Setter:
    """What the file system or our rights do not allow is told to `refused`, and is no failure."""

    def __init__(self, choice: XattrChoice, set_ids: bool, refused: Callable[[str], None]) -> None:
        """`set_ids` says whether the wanted modes include setuid and setgid."""
        self._choice, self._set_ids, self._refused = choice, set_ids, refused

    def set(self, descriptor: int, status: os.stat_result, wanted: Attributes) -> None:
        """A new owner clears setuid, so it comes first."""
        mode, owners = wanted.mode, _new_owners(status, wanted)
        if mode is not None and not self._set_ids:
            if not (status.st_mode ^ mode) & ~SET_IDS & 0o7777 and not owners:
                mode |= status.st_mode & SET_IDS
            elif stat.S_ISDIR(status.st_mode):  # by this bit its files get their group
                mode |= status.st_mode & stat.S_ISGID
        if (
            owners
            and not self._try("setting owners", os.fchown, descriptor, *owners)
            and mode is not None
        ):
            mode &= ~SET_IDS  # or it would run with our rights
        locked = wanted.xattrs is not None and not status.st_mode & stat.S_IWUSR
        if locked and mode is not None:  # their owner too needs leave to write
            self._try("setting modes", os.fchmod, descriptor, mode & ~SET_IDS | _OWN_USE)
        if wanted.xattrs is not None:
            self._set_xattrs(descriptor, wanted.xattrs)
        if wanted.time is not None:
            self._try("setting times", os.utime, descriptor, ns=(status.st_atime_ns, wanted.time))
        stale = owners or wanted.xattrs or locked  # each can change the mode
        if mode is not None and (stale or mode != stat.S_IMODE(status.st_mode)):
            self._try("setting modes", os.fchmod, descriptor, mode)

    def set_by_name(self, tree: Tree, path: bytes, wanted: Attributes) -> None:
        """For a symlink, FIFO, socket or device, none of which is to be opened."""
        status = tree.status(path)
        folder, name = tree.locate(path)
        if owners := _new_owners(status, wanted):
            self._try(
                "setting owners", os.chown, name, *owners, dir_fd=folder, follow_symlinks=False
            )
        if wanted.xattrs is not None:
            self._set_xattrs(spelled(folder, name), wanted.xattrs)
        if wanted.time is not None:
            times = wanted.time, wanted.time
            self._try(
                "setting times", os.utime, name, ns=times, dir_fd=folder, follow_symlinks=False
            )
        if wanted.mode is not None and not stat.S_ISLNK(status.st_mode):
            self._try("setting modes", chmod, tree, path, wanted.mode)

    def _set_xattrs(self, target: int | bytes, wanted: Xattrs) -> None:
        if not hasattr(os, "setxattr"):
            if wanted:
                self._refused("extended attributes")
            return
        follow, present = isinstance(target, int), dict(self._choice.read(target))
        for name in present.keys() - dict(wanted).keys():
            self._try(_kind(name), os.removexattr, target, name, follow_symlinks=follow)
        for name, value in sorted(wanted, key=lambda pair: is_acl(pair[0])):  # an ACL may lock it
            if present.get(name) != value:
                self._try(_kind(name), _set_xattr, target, name, value)

    def _try(self, what: str, call: Callable[..., None], *values: object, **named: object) -> bool:
        try:
            call(*values, **named)
        except OSError as error:
            if error.errno not in _REFUSALS:
                raise
            self._refused(what)
            return False
        return True


def _set_xattr(target: int | bytes, name: bytes, value: bytes) -> None:
    """One that is too large is refused. ext4 says so as if the disk were full."""
    try:
        os.setxattr(target, name, value, follow_symlinks=isinstance(target, int))
    except OSError as error:
        place = target if isinstance(target, int) else os.path.dirname(target)
        if error.errno in (errno.E2BIG, errno.ERANGE) or (
            error.errno == errno.ENOSPC and os.statvfs(place).f_bavail
        ):
            raise OSError(errno.EOVERFLOW, error.strerror) from error
        raise


def _kind(name: bytes) -> str:
    return "ACLs" if is_acl(name) else "extended attributes"


def _new_owners(status: os.stat_result, wanted: Attributes) -> tuple[int, int] | None:
    user = -1 if wanted.user is None or wanted.user == status.st_uid else wanted.user
    group = -1 if wanted.group is None or wanted.group == status.st_gid else wanted.group
    return None if user == group == -1 else (user, group)


def chmod(tree: Tree, path: bytes, mode: int) -> None:
    """Change the mode of something that we may not be able to open, never through a link."""
    folder, name = tree.locate(path)
    try:
        os.chmod(name, mode, dir_fd=folder, follow_symlinks=path in tree.followed)
    except (NotImplementedError, ValueError):  # it is a link, or the C library cannot rule that out
        descriptor = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
        try:
            os.fchmod(descriptor, mode)
        finally:
            os.close(descriptor)
