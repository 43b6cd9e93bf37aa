"""What each kind of operation does to the disk. Those of `--inplace` are in `patching`.

An action takes the transfer's workspace and one operation. It returns the effect, or raises
`OSError`. New content is always written as a partial file beside its place, and then renamed. A
name that should be free is taken with a rename that cannot replace anything.
"""

import contextlib
import errno
import os
import stat
from collections.abc import Callable
from typing import Any, NamedTuple

from gcsync.files.disk import own_locks, partials, system
from gcsync.files.disk.names import OVERTAKEN, join, split
from gcsync.files.execute import concurrency, copying, folders, marking
from gcsync.files.execute.workspace import Workspace, status_or_none
from gcsync.files.listing.entries import FILE, FOLDER, KIND_BITS, LINK, PERMISSION_BITS
from gcsync.files.listing.scan import listed_time
from gcsync.files.plan.operations import (
    BackUp,
    Discard,
    Install,
    KeepCopy,
    MakeFolder,
    Move,
    Operation,
    Place,
    PutBack,
    Remove,
    RenameCase,
    Separate,
    SetAside,
    SetAttributes,
    SetMark,
    StageHardLink,
    StageSpecial,
    Stamp,
)

_BETWEEN_SPELLINGS = b".gcsync-renaming"  # not a partial file's name, which a later run would sweep


class NameTaken(FileExistsError):
    """The scan found no entry with this name, but the disk has one."""

    def __init__(self) -> None:
        super().__init__(
            errno.EEXIST,
            "its name is taken at the destination, by one that the file system cannot tell from "
            "it or by an entry that is new or excluded",
        )


class Effect(NamedTuple):
    """What came of an operation."""

    error: OSError | None = None
    partial: bytes = b""
    """The path of the partial file that it made, if any."""
    status: os.stat_result | None = None
    """The status of that partial file, or of the entry whose attributes were set."""
    changed: bool = True
    """False if there was nothing left to do, or if the disk ignored new attributes."""
    backup: bytes = b""
    """The path of the backup that it made, relative to the folder of backups."""


DONE, NO_CHANGE = Effect(), Effect(changed=False)


# Making entries


def _make_folder(workspace: Workspace, operation: MakeFolder) -> Effect:
    place = operation.place
    folder, name = workspace.reach(place, as_folder=True)
    try:
        if name != b".":
            system.make_folder(folder, name, operation.mode)
    except FileExistsError:  # which is fine if another transfer has just made this very folder
        is_folder = stat.S_ISDIR(os.lstat(name, dir_fd=folder).st_mode)
        if not is_folder or name not in workspace.tree.names(place.parent.path):
            raise NameTaken from None
    workspace.sync_folder_of(place)
    return DONE


def _stage_special(workspace: Workspace, operation: StageSpecial) -> Effect:
    place, kind = operation.place, operation.kind
    wanted = workspace.setter.in_folder(workspace.tree, place.parent.path, operation.attributes)
    folder, name = workspace.reach(place)[0], partials.name_for(place.name, workspace.token)
    if kind == LINK:
        system.make_symlink(folder, name, operation.target)
    else:
        system.make_special(folder, name, kind | 0o600, os.makedev(*operation.device))
    workspace.setter.set_by_name(folder, name, wanted)
    workspace.sync_folder_of(place)
    return Effect(None, join(place.parent.path, name), os.lstat(name, dir_fd=folder))


def _stage_hard_link(workspace: Workspace, operation: StageHardLink) -> Effect:
    status = workspace.expect(workspace.tree.status(operation.source), operation.expected)
    workspace.reach(operation.place)
    workspace.ignore_ctime_of(status.st_ino)
    workspace.hard_linked.add(status.st_ino)
    partial = partials.path_for(operation.place.path, workspace.token)
    copying.link(workspace.tree, operation.source, workspace.tree, partial)
    workspace.sync_folder_of(operation.place)
    return Effect(None, partial, status)


def install(workspace: Workspace, operation: Install) -> Effect:
    place, staged = operation.place, operation.staged
    assert staged.status is not None
    folder, name = workspace.reach(place)
    with workspace.locks.hold(folder):
        new = os.lstat(staged.name, dir_fd=folder)
        partials.check_identity(new, staged.status, staged.is_link)
        old = status_or_none(folder, name) if operation.expected else None
        if old is None:
            try:
                system.rename(folder, staged.name, folder, name)
            except FileExistsError:
                if (old := status_or_none(folder, name)) is None:
                    raise NameTaken from None
        if old is not None:
            _replace(workspace, operation, folder, old)
        concurrency.note_installed(workspace.token, name, new)
    if old is not None and new.st_nlink > 1 and os.path.samestat(old, new):
        # Both names were links to one file, and then a rename leaves both in place.
        workspace.drop(join(place.parent.path, staged.name))
    workspace.sync_folder_of(place)
    return DONE


def _replace(workspace: Workspace, operation: Install, folder: int, old: os.stat_result) -> None:
    """Put a staged entry in the place of the entry `old`. The caller holds the folder's lock."""
    place, staged, expected = operation.place, operation.staged.name, operation.expected
    is_scanned = expected and (expected.inode, expected.time) == (old.st_ino, listed_time(old))
    is_from_concurrent_push = (
        workspace.last_wins
        and not is_scanned
        and concurrency.installed_by_another(workspace.token, place.name, old)
    )
    if not is_from_concurrent_push:
        if expected is None:
            raise NameTaken
        workspace.expect(old, expected)
    if stat.S_ISDIR(old.st_mode):
        workspace.remove_folder(place.path)
        folder = workspace.tree.locate(place.path)[0]
        system.rename(folder, staged, folder, place.name)
        return
    if old.st_nlink > 1:
        workspace.ignore_ctime_of(old.st_ino)
    workspace.freer.replace(folder, staged, place.name, old)


def _set_attributes(workspace: Workspace, operation: SetAttributes) -> Effect:
    place, expected, path = operation.place, operation.expected, operation.place.path
    workspace.tree.guard.check_write(path, as_folder=expected.kind == FOLDER)
    wanted = workspace.setter.in_folder(workspace.tree, place.parent.path, operation.attributes)
    if expected.kind not in (FILE, FOLDER):
        before = workspace.expect(workspace.tree.status(path), expected)
        new_xattrs = workspace.setter.set_by_name(*workspace.tree.locate(path), wanted)
        workspace.sync_folder_of(place)  # such an entry is synced with its folder
        return _attributes_effect(operation, before, workspace.tree.status(path), new_xattrs)
    descriptor = _open_for_attributes(workspace, operation)
    try:
        # Check again: later runs trust the content of any file that gets the source's time.
        before = workspace.expect(os.fstat(descriptor), expected)
        if operation.optional and os.geteuid() not in (0, before.st_uid):
            return NO_CHANGE
        if before.st_mtime_ns == wanted.time:
            wanted = wanted._replace(time=None)
        new_xattrs = workspace.setter.set(descriptor, before, wanted)
        workspace.permissions.forget(path)
        workspace.sync_file(path, descriptor, before.st_dev)
        return _attributes_effect(operation, before, os.fstat(descriptor), new_xattrs)
    finally:
        own_locks.close(descriptor)


def _open_for_attributes(workspace: Workspace, operation: SetAttributes) -> int:
    """Open a file or folder, and make it readable first if it is not."""
    path = operation.place.path
    if operation.expected.kind == FOLDER:
        if not operation.optional:
            workspace.permissions.unlock(path, folders.READ)
        return os.dup(workspace.tree.folder(path))
    status = workspace.expect(workspace.tree.status(path), operation.expected)
    if not status.st_mode & stat.S_IRUSR:
        workspace.ignore_ctime_of(status.st_ino)
        with contextlib.suppress(OSError):
            mode = status.st_mode & PERMISSION_BITS | stat.S_IRUSR
            system.set_mode_at(*workspace.tree.locate(path), mode)
    return workspace.tree.open(path)[0]


def _attributes_effect(
    operation: SetAttributes, before: os.stat_result, after: os.stat_result, new_xattrs: bool
) -> Effect:
    """Compare the two statuses, since a disk may ignore new attributes without an error."""
    scanned = operation.expected
    changed = (
        new_xattrs
        or (operation.attributes.time is not None and listed_time(after) != scanned.time)
        or after.st_mode & (KIND_BITS | PERMISSION_BITS) != scanned.mode
        or (before.st_mode, before.st_uid, before.st_gid)
        != (after.st_mode, after.st_uid, after.st_gid)
    )
    return Effect(status=after, changed=changed)


def _separate(workspace: Workspace, operation: Separate) -> Effect:
    place = operation.place
    workspace.reach(place)
    before = Stamp.of(workspace.expect(workspace.tree.status(place.path), operation.expected))
    copy = partials.path_for(place.path, workspace.kept_token)
    try:
        copying.copy_entry(workspace.tree, place.path, workspace.tree, copy)
        folder, name = workspace.reach(place)
        with workspace.locks.hold(folder):
            if not before.matches(os.lstat(name, dir_fd=folder), ignore_ctime=False):
                raise OSError(errno.ESTALE, OVERTAKEN)
            system.replace(folder, split(copy)[1], name)
    except OSError:
        workspace.drop(copy)
        raise
    workspace.sync_folder_of(place)
    return DONE


def _set_mark(workspace: Workspace, operation: SetMark) -> Effect:
    workspace.tree.guard.check_write(operation.place.path)
    folder = workspace.tree.folder(operation.place.parent.path)
    with workspace.locks.hold(folder):
        marking.set_mark(folder, operation.pair, operation.count, workspace.token)
    workspace.sync_folder_of(operation.place)
    return DONE


# Renaming entries


def _rename_case(workspace: Workspace, operation: RenameCase) -> Effect:
    place, old_name = operation.place, operation.old_name
    workspace.ignore_ctime_of(workspace.tree.status(place.path).st_ino)
    folder, name = workspace.reach(place)
    if name in workspace.tree.names(place.parent.path):  # the names are now two entries
        raise NameTaken
    with contextlib.suppress(FileExistsError):
        system.replace(folder, old_name, name)
    if name not in workspace.tree.names(place.parent.path):  # the disk ignored the rename
        system.rename(folder, old_name, folder, name + _BETWEEN_SPELLINGS)
        system.replace(folder, name + _BETWEEN_SPELLINGS, name)
    workspace.sync_folder_of(place)
    if name not in workspace.tree.names(place.parent.path):  # HFS+ picks its own spelling
        raise NameTaken
    return DONE


def _move(workspace: Workspace, operation: Move) -> Effect:
    _rename(workspace, operation.source, operation.place, operation.expected)
    return DONE


def _set_aside(workspace: Workspace, operation: SetAside) -> Effect:
    place = operation.place
    aside = Place(place.parent, partials.name_for(place.name, workspace.kept_token))
    _rename(workspace, place, aside, operation.expected)
    return Effect(None, aside.path)


def _put_back(workspace: Workspace, operation: PutBack) -> Effect:
    made, place = set(operation.folders), operation.place
    if any(join(path, name) not in made for path in made for name in workspace.tree.names(path)):
        return NO_CHANGE
    for path in reversed(operation.folders):
        workspace.remove_folder(path)
    folder, name = workspace.reach(place)
    system.rename(folder, operation.aside, folder, name)
    workspace.sync_folder_of(place)
    return DONE


def _rename(workspace: Workspace, source: Place, place: Place, expected: Stamp | None) -> None:
    """Rename an entry to a free name. Undo the rename if it has moved the wrong entry."""

    def verify(status: os.stat_result) -> None:
        if expected is None and stat.S_ISDIR(status.st_mode):
            raise IsADirectoryError(errno.EISDIR, "it has become a folder")
        workspace.ignore_ctime_of(workspace.expect(status, expected or Stamp.of(status)).st_ino)

    old_folder = os.dup(workspace.reach(source)[0])  # the next `reach` may close the original
    try:
        folder, name = workspace.reach(place)
        with workspace.locks.hold(old_folder):
            verify(status := os.lstat(source.name, dir_fd=old_folder))
            try:
                system.rename(old_folder, source.name, folder, name)
            except FileExistsError:
                raise NameTaken from None
            workspace.sync_folder_of(source)
            workspace.sync_folder_of(place)
            try:  # another process may have put its own entry there, perhaps a whole folder
                workspace.ignore_ctime_of((status := os.lstat(name, dir_fd=folder)).st_ino)
                verify(status)
            except OSError:
                system.rename(folder, name, old_folder, source.name)
                raise
    finally:
        os.close(old_folder)


# Safeguards


def _back_up(workspace: Workspace, operation: BackUp) -> Effect:
    assert workspace.backups is not None
    place = operation.place
    if (status := status_or_none(*workspace.reach(place))) is None:
        return NO_CHANGE
    workspace.ignore_ctime_of(workspace.expect(status, operation.expected).st_ino)

    def verify() -> None:
        workspace.expect(workspace.tree.status(place.path), operation.expected)

    return Effect(backup=workspace.backups.keep(place.path, operation.by_copy, verify))


def _keep_copy(workspace: Workspace, operation: KeepCopy) -> Effect:
    place = operation.place
    if (status := status_or_none(*workspace.reach(place))) is None:
        return NO_CHANGE
    workspace.ignore_ctime_of(workspace.expect(status, operation.expected).st_ino)
    copy = partials.path_for(place.path, workspace.kept_token)
    make = copying.copy if operation.by_copy else copying.link_or_copy
    make(workspace.tree, place.path, workspace.tree, copy)
    workspace.sync_folder_of(place)
    return Effect(None, copy, status)


# Removing entries


def _remove(workspace: Workspace, operation: Remove) -> Effect:
    place = operation.place
    folder, name = workspace.reach(place)
    with workspace.locks.hold(folder):
        status = workspace.expect(os.lstat(name, dir_fd=folder), operation.expected)
        if stat.S_ISDIR(status.st_mode):
            workspace.remove_folder(place.path)
        else:
            workspace.remove_file(folder, name, status)
    workspace.sync_folder_of(place)
    return DONE


def _discard(workspace: Workspace, operation: Discard) -> Effect:
    workspace.enter(operation.place.parent)
    if operation.with_folder:  # its name is an ordinary one, which another file may have taken
        workspace.expect(workspace.tree.status(operation.place.path), operation.stamp)
    workspace.drop(operation.place.path)
    if operation.with_folder:
        workspace.remove_partials_folder(operation.place.parent.path)
    return DONE


ACTIONS: dict[type[Operation], Callable[[Workspace, Any], Effect]] = {
    MakeFolder: _make_folder,
    StageSpecial: _stage_special,
    StageHardLink: _stage_hard_link,
    Install: install,
    SetAttributes: _set_attributes,
    Separate: _separate,
    SetMark: _set_mark,
    RenameCase: _rename_case,
    Move: _move,
    SetAside: _set_aside,
    PutBack: _put_back,
    BackUp: _back_up,
    KeepCopy: _keep_copy,
    Remove: _remove,
    Discard: _discard,
}
