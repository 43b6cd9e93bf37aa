"""Gives entries their modes, times, owners and extended attributes."""

import errno
import os
import stat
import time
from collections.abc import Callable

from gcsync.files.disk import system
from gcsync.files.disk.attributes import (
    NOT_OFFERED,
    SET_IDS,
    Attributes,
    XattrChoice,
    Xattrs,
    inherited_permissions,
    is_acl,
    spelled,
)
from gcsync.files.disk.tree import Tree

_READ_AND_WRITE = stat.S_IRUSR | stat.S_IWUSR
_REFUSALS = (*NOT_OFFERED, errno.EPERM, errno.EACCES, errno.EINVAL, errno.EOVERFLOW)


class AttributeSetter:
    """Sets attributes. If the disk or our rights forbid one, it calls `refused` and goes on.

    `set` and `set_by_name` return whether they changed an extended attribute. A caller can see any
    other change in the entry's status.
    """

    def __init__(self, choice: XattrChoice, set_ids: bool, refused: Callable[[str], None]) -> None:
        """`set_ids` says whether the wanted modes include setuid and setgid."""
        self._choice, self._set_ids, self._refused = choice, set_ids, refused
        self._default_acls: dict[bytes, int | None] = {}

    def in_folder(self, tree: Tree, folder: bytes, wanted: Attributes) -> Attributes:
        """Apply the folder's default ACL to the mode of a new entry, if the entry obeys one."""
        if wanted.mode_under_acl is None:
            return wanted
        if folder not in self._default_acls:
            with tree.clone() as other:  # the caller may hold a descriptor of `tree`
                self._default_acls[folder] = inherited_permissions(other.folder(folder))
        allowed = self._default_acls[folder]
        return wanted if allowed is None else wanted._replace(mode=wanted.mode_under_acl & allowed)

    def set_on_new_file(self, descriptor: int, wanted: Attributes) -> None:
        """Like `set`, but quicker for the usual file, which gets only a mode and a time."""
        if wanted.user is not None or wanted.group is not None or wanted.xattrs is not None:
            self.set(descriptor, os.fstat(descriptor), wanted)
            return
        if wanted.time is not None:
            self._try("setting times", system.set_times, descriptor, time.time_ns(), wanted.time)
        if wanted.mode is not None:
            self._try("setting modes", system.set_mode, descriptor, wanted.mode)

    def set(self, descriptor: int, status: os.stat_result, wanted: Attributes) -> bool:
        """Set an open file's or folder's attributes. The owner comes first, as it clears setuid."""
        mode, owners = wanted.mode, _new_owners(status, wanted)
        if mode is not None and not self._set_ids:
            if not (status.st_mode ^ mode) & ~SET_IDS & 0o7777 and not owners:
                mode |= status.st_mode & SET_IDS
            elif stat.S_ISDIR(status.st_mode):  # setgid gives new files the folder's group
                mode |= status.st_mode & stat.S_ISGID
        has_owners = not owners or self._try(
            "setting owners", system.set_owner, descriptor, *owners
        )
        if not has_owners and mode is not None:
            mode &= ~SET_IDS  # or the program would run with our rights
        read_only = wanted.xattrs is not None and not status.st_mode & stat.S_IWUSR
        if read_only and mode is not None:  # even the owner needs write permission to set xattrs
            self._try(
                "setting modes", system.set_mode, descriptor, mode & ~SET_IDS | _READ_AND_WRITE
            )
        changed = wanted.xattrs is not None and self._set_xattrs(descriptor, wanted.xattrs)
        if wanted.time is not None:
            self._try(
                "setting times", system.set_times, descriptor, status.st_atime_ns, wanted.time
            )
        stale = owners or wanted.xattrs or read_only  # each of these can change the mode
        if mode is not None and (stale or mode != stat.S_IMODE(status.st_mode)):
            self._try("setting modes", system.set_mode, descriptor, mode)
        return changed

    def set_by_name(self, folder: int, name: bytes, wanted: Attributes) -> bool:
        """Set the attributes of a symlink, FIFO, socket or device, none of which may be opened."""
        status = os.lstat(name, dir_fd=folder)
        if owners := _new_owners(status, wanted):
            self._try("setting owners", system.set_owner_at, folder, name, *owners)
        changed = wanted.xattrs is not None and self._set_xattrs(
            spelled(folder, name), wanted.xattrs
        )
        if wanted.time is not None:
            self._try("setting times", system.set_time_at, folder, name, wanted.time)
        if wanted.mode is not None and not stat.S_ISLNK(status.st_mode):
            self._try("setting modes", system.set_mode_at, folder, name, wanted.mode)
        return changed

    def _set_xattrs(self, target: int | bytes, wanted: Xattrs) -> bool:
        present, changed = dict(self._choice.read(target)), False
        for name in present.keys() - dict(wanted).keys():
            changed |= self._try(_kind(name), system.remove_xattr, target, name)
        # ACLs come last, since one may take away our permission to write.
        for name, value in sorted(wanted, key=lambda pair: is_acl(pair[0])):
            if present.get(name) != value:
                changed |= self._try(_kind(name), system.set_xattr, target, name, value)
        return changed

    def _try(self, what: str, call: Callable[..., None], *values: object) -> bool:
        try:
            call(*values)
        except OSError as error:
            if error.errno not in _REFUSALS:
                raise
            self._refused(what)
            return False
        return True


def _kind(name: bytes) -> str:
    return "ACLs" if is_acl(name) else "extended attributes"


def _new_owners(status: os.stat_result, wanted: Attributes) -> tuple[int, int] | None:
    user = -1 if wanted.user is None or wanted.user == status.st_uid else wanted.user
    group = -1 if wanted.group is None or wanted.group == status.st_gid else wanted.group
    return None if user == group == -1 else (user, group)
