"""What a scan decides about an entry beyond the gitignore patterns: to follow, skip or enter it."""

import errno
import functools
import os
import stat
from collections.abc import Collection

from gcsync.files.disk.attributes import XattrChoice
from gcsync.files.disk.names import ITSELF, ancestors, split
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.filters import Filter, RsyncRules, join_filters
from gcsync.files.listing.scope import Scope
from gcsync.settings import AllSettings

OTHER_DISK = "it is on another file system, so only the folder itself is synced"
NOT_ENTERED = "only the folder itself was asked for"
MOUNT_POINT = "it is on another file system"
NO_LINKS = "it is a symlink, and those were not asked for"
BROKEN_LINK = "it is a symlink that cannot be followed, and may stand for a folder"
UNSAFE_LINK = "it is a symlink that leads out of the transfer"


class Skipped(Exception):
    """An entry is left out, for this reason. At the destination it is left alone."""


def from_destination(path: bytes) -> bytes:
    """A listing's path as rsync's rules see it."""
    return b"" if path == ITSELF else path.removeprefix(ITSELF + b"/")


def rules_of(settings: AllSettings) -> RsyncRules:
    return _compiled(join_filters(settings.filters))


_compiled = functools.lru_cache(maxsize=1)(RsyncRules)  # several parts of a transfer ask


def xattrs_of(settings: AllSettings) -> XattrChoice:
    return XattrChoice(settings.xattrs, settings.acls, rules_of(settings).leaves_xattr)


class Chooser:
    """Takes everything as it stands."""

    sees_files = False
    """Whether `admit` needs to be asked about regular files too."""

    lists_every_kind = False
    """Whether FIFOs, sockets and devices are listed even if they are not synced."""

    def names(self, tree: Tree, folder: bytes) -> list[bytes]:
        return tree.names(folder)

    def admit(self, tree: Tree, path: bytes, status: os.stat_result) -> os.stat_result | None:
        """The status to list, or None to exclude the entry. Raises `Skipped` or `OSError`."""
        return status

    def spares(self, tree: Tree, folder: bytes) -> str | None:
        """Why nothing may be deleted in a listed folder's counterpart, if that is so."""
        return None

    def exempts(self, path: bytes, is_folder: bool, in_force: Filter) -> bool:
        """Whether an entry is listed although the patterns exclude it."""
        return False

    def may_vanish(self, tree: Tree, path: bytes) -> bool:
        """Whether it is no failure that an entry has gone since its folder was read."""
        return False


class DestinationChooser(Chooser):
    """Saves the look into folders that rsync's rules keep both from syncing and from deletion."""

    def __init__(self, settings: AllSettings, scope: Scope | None) -> None:
        self._rules, self._scope, self._settings = rules_of(settings), scope, settings
        self.lists_every_kind = settings.behaviour.replaces_special_files

    def names(self, tree: Tree, folder: bytes) -> list[bytes]:
        names, rules, path = tree.names(folder), self._rules, from_destination(folder)
        named = b"/" not in folder or (self._scope is not None and self._scope.leads_to(folder))
        if names and not named and rules and rules.hides(path, True):
            kept = rules.protects(path, True, folder_goes=True)
            if kept or not (self._settings.delete or self._settings.force):
                raise Skipped(NOT_ENTERED)
        return names

    def spares(self, tree: Tree, folder: bytes) -> str | None:
        return OTHER_DISK if self._settings.one_file_system and is_mounted(tree, folder) else None


class SourceChooser(Chooser):
    """`pruned` are folders to leave out."""

    def __init__(self, settings: AllSettings, pruned: Collection[bytes] = ()) -> None:
        self._settings, self._pruned, self._rules = settings, pruned, rules_of(settings)
        self.sees_files = bool(self._rules)

    def names(self, tree: Tree, folder: bytes) -> list[bytes]:
        return [] if self.spares(tree, folder) else tree.names(folder)

    def admit(self, tree: Tree, path: bytes, status: os.stat_result) -> os.stat_result | None:
        unfollowed = None
        if stat.S_ISLNK(status.st_mode):
            try:
                status = self._through_link(tree, path, status)
            except OSError as error:
                unfollowed = error
        if path in self._pruned:
            return None
        if self._is_hidden(path, stat.S_ISDIR(status.st_mode)):
            if stat.S_ISLNK(status.st_mode) and not self._is_hidden(path, True):
                folder, name = tree.locate(path)
                if unfollowed or may_be_lost_folder(self._settings, path, name, folder):
                    raise Skipped(BROKEN_LINK)
            return None
        if unfollowed:
            raise unfollowed
        if stat.S_ISLNK(status.st_mode):
            if not self._settings.links:
                raise Skipped(NO_LINKS)
            if self._settings.safe_links:
                folder, name = tree.locate(path)
                if is_unsafe(path, target := os.readlink(name, dir_fd=folder)):
                    raise Skipped(f"{UNSAFE_LINK}, to {os.fsdecode(target)}")
        return status

    def spares(self, tree: Tree, folder: bytes) -> str | None:
        if self._settings.one_file_system and is_mounted(tree, folder):
            return OTHER_DISK
        return None if self._settings.recursive or b"/" not in folder else NOT_ENTERED

    def _is_hidden(self, path: bytes, is_folder: bool) -> bool:
        return self.sees_files and self._rules.hides(from_destination(path), is_folder)

    def _through_link(self, tree: Tree, path: bytes, status: os.stat_result) -> os.stat_result:
        folder, name = tree.locate(path)
        if not follows(self._settings, path, name, folder):
            return status
        try:
            target = tree.follow(path)
        except FileNotFoundError:
            raise OSError(errno.EINVAL, "it is a symlink that points to nothing") from None
        if stat.S_ISDIR(target.st_mode):
            above = (tree.status(ancestor) for ancestor in ancestors(path) if ancestor)
            if any(os.path.samestat(target, other) for other in above):
                raise OSError(errno.ELOOP, "it is a symlink to a folder that holds it")
        return target


def follows(settings: AllSettings, path: bytes, name: bytes, folder: int | None = None) -> bool:
    """Whether the symlink `name` in `folder`, at `path` of a listing, stands for its target."""
    if settings.copy_links:
        return True
    if settings.copy_unsafe_links and is_unsafe(path, os.readlink(name, dir_fd=folder)):
        return True
    try:
        return settings.copy_folder_links and stat.S_ISDIR(os.stat(name, dir_fd=folder).st_mode)
    except OSError:
        return False


def may_be_lost_folder(
    settings: AllSettings, path: bytes, name: bytes, folder: int | None = None
) -> bool:
    """Whether a symlink leads nowhere, and would be followed if it led to a folder.

    That folder may lie on a disk that is unplugged, so its copy must not be deleted.
    """
    if not (settings.copy_folder_links or follows(settings, path, name, folder)):
        return False
    try:
        os.stat(name, dir_fd=folder)
    except OSError:
        return True
    return False


def is_mounted(tree: Tree, folder: bytes) -> bool:
    """A source itself never counts as that."""
    parent = split(folder)[0]
    return bool(parent) and tree.status(folder).st_dev != tree.status(parent).st_dev


def is_unsafe(path: bytes, target: bytes) -> bool:
    """A `..` after a name counts as unsafe, since that name may be a link itself."""
    steps = [step for step in target.split(b"/") if step not in (b"", b".")]
    climbs = steps.count(b"..")
    too_high = climbs > from_destination(path).count(b"/")
    return target.startswith(b"/") or too_high or b".." in steps[climbs:]
