"""What an entry has besides its content: a mode, a time, owners and extended attributes."""

import errno
import os
import stat
import struct
from collections.abc import Callable
from typing import NamedTuple

from gcsync.values import value

Xattrs = tuple[tuple[bytes, bytes], ...]
"""Names and values, sorted."""

SET_IDS = stat.S_ISUID | stat.S_ISGID
_ACLS = (b"system.posix_acl_access", b"system.posix_acl_default")
_OWNER, _GROUP, _MASK, _OTHERS = 0x01, 0x04, 0x10, 0x20  # the tags of an ACL's entries
MARK_ATTRIBUTE = b"user.gcsync.mark"
"""See `marks`. It tells one folder from another, so it is never carried."""
NOT_OFFERED = (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS)


class Attributes(NamedTuple):
    """What to give an entry. None leaves that attribute as it is."""

    mode: int | None = None
    time: int | None = None
    user: int | None = None
    group: int | None = None
    xattrs: Xattrs | None = None
    mode_under_acl: int | None = None
    """If the entry's folder has a default ACL, this mode, as far as the ACL allows it, is used."""


@value
class XattrChoice:
    """Which extended attributes a transfer carries. Linux keeps ACLs among them."""

    xattrs: bool = False
    acls: bool = False
    is_excluded: Callable[[bytes], bool] = lambda name: False
    """Whether a filter rule leaves the attribute of that name out."""

    def __bool__(self) -> bool:
        return self.xattrs or self.acls

    def covers(self, name: bytes) -> bool:
        if name.startswith(b"system."):
            return self.acls and name in _ACLS
        is_allowed = name.startswith(b"user.") or os.geteuid() == 0
        return self.xattrs and is_allowed and name != MARK_ATTRIBUTE and not self.is_excluded(name)

    def read(self, target: int | bytes, follow: bool = False) -> Xattrs:
        """Read the chosen attributes of a descriptor, or of a path that `spelled` has made."""
        if not hasattr(os, "listxattr") or not self:
            return ()
        follow = follow or isinstance(target, int)
        try:
            names = sorted(map(os.fsencode, os.listxattr(target, follow_symlinks=follow)))
        except OSError as error:
            if error.errno not in NOT_OFFERED:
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
