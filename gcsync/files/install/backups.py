"""Keeps what a transfer replaces or deletes: beside it under a suffix, or in another folder."""

import contextlib
import errno
import os
import stat

from gcsync.files.disk import partials
from gcsync.files.disk.attributes import Attributes
from gcsync.files.disk.copying import duplicate
from gcsync.files.disk.durable import RECENT
from gcsync.files.disk.names import ITSELF, ancestors, folded, join, quoted, reason, split
from gcsync.files.disk.partials import Partial
from gcsync.files.disk.tree import Tree
from gcsync.files.install.site import Site
from gcsync.files.listing.entries import BASE
from gcsync.files.reuse.leftovers import partials_in


class Backups:
    """Without a `root` they lie beside their originals, and else in `folder` below it.

    A backup takes the place of an earlier one of the same name, as in rsync.
    """

    def __init__(self, site: Site, root: Tree | None = None, folder: bytes = b"") -> None:
        self.beside = root is None
        self._site, self._root, self._folder = site, root or site.tree, folder
        self._suffix = os.fsencode(site.plan.settings.backup_suffix)
        self._made: set[bytes] = set()
        self._spellings: dict[str, bytes] = {}  # of the backups made
        self._listed: dict[bytes, set[str]] = {}  # the source's names, by folder
        self._unfinished: dict[bytes, list[Partial]] = {}
        if root is not None:
            with contextlib.suppress(OSError):
                since = site.comparison.traits.now - RECENT
                site.syncer.take_recent_folders_from(root.folder(b""), since)

    def keep(self, mine: int) -> None:
        """Give my entry a second name, which is durable after the next flush."""
        site, path = self._site, self._site.mine.path(mine)
        try:
            status = site.tree.status(path)
        except FileNotFoundError:
            return
        site.recheck(status, mine)
        site.touched.add(status.st_ino)
        if self.beside:
            backup = self._unlisted(path + self._suffix)
        else:
            backup = self._unlisted_in_folder(path.removeprefix(ITSELF + b"/") + self._suffix)
        try:
            self._make(path, backup)
        except OSError as error:
            why = f"its backup {quoted(backup)} cannot be made: {reason(error)}"
            raise OSError(errno.EIO, why) from error

    def free_name(self, path: bytes) -> bytes:
        """A backup's name for `path` that nothing has."""
        while True:
            path += self._suffix or b"~"
            try:
                self._root.status(path)
            except FileNotFoundError:
                return path

    def _unlisted(self, backup: bytes) -> bytes:
        """A name that the source uses would lose either the backup or the source's file."""
        theirs, folder = self._site.theirs, split(backup)[0]
        if folder not in self._listed:
            index = theirs.find(folder) if folder else BASE
            children = theirs.folders[index].children if index in theirs.folders else ()
            self._listed[folder] = {folded(theirs.names[child]) for child in children}
        while folded(split(backup)[1]) in self._listed[folder] or backup in self._made:
            backup += self._suffix
        return backup

    def _unlisted_in_folder(self, path: bytes) -> bytes:
        """The source may have the backup folder too, as after a restore."""
        theirs, way = self._site.theirs, self._site.plan.backup_folder
        start = ITSELF if theirs.names[0] == ITSELF else b""
        while True:
            backup, listed = join(self._folder, path), os.path.normpath(join(way, path))
            if backup not in self._made and theirs.find(join(start, listed)) is None:
                return backup
            path += self._suffix or b"~"

    def _make(self, path: bytes, backup: bytes) -> None:
        site, root = self._site, self._root
        root.guard.check_write(backup)
        if self.beside:
            site.enter(split(backup)[0])
        else:
            self._make_way(split(backup)[0])
        owner = backup + b"\0"  # no entry has this name, and so none has that of its partial file
        self._remove_unfinished(partials.key_of(owner))
        partial = partials.path_for(owner, site.token)
        duplicate(site.tree, path, root, partial)
        folder, name = root.locate(backup)
        try:
            with contextlib.suppress(FileNotFoundError):
                earlier = os.lstat(name, dir_fd=folder)
                if stat.S_ISDIR(earlier.st_mode) or self._is_anothers(backup):
                    self._move_out_of_the_way(backup)
                site.touched.add(earlier.st_ino)
            folder = root.locate(backup)[0]
            os.rename(split(partial)[1], name, src_dir_fd=folder, dst_dir_fd=folder)
        finally:
            with contextlib.suppress(FileNotFoundError):  # it stays if both were one file
                os.unlink(split(partial)[1], dir_fd=folder)
        self._made.add(backup)
        self._spellings[folded(backup)] = backup
        site.syncer.changed(root, split(backup)[0])

    def _is_anothers(self, backup: bytes) -> bool:
        """Whether the name leads to this run's backup of a file that differs only in case."""
        if self._spellings.get(folded(backup), backup) == backup:
            return False
        steps = map(split, (backup, *ancestors(backup)))  # inode numbers do not tell, with FUSE
        return any(name not in self._root.names(folder) for folder, name in steps)

    def _make_way(self, folder: bytes) -> None:
        """Make a backup's folder, even where an earlier backup has the name of one on the way."""
        for step in reversed([folder, *ancestors(folder)]) if folder not in self._made else ():
            inside = len(step) > len(self._folder)
            with contextlib.suppress(FileNotFoundError):
                if inside and not stat.S_ISDIR(self._root.status(step).st_mode):
                    self._move_out_of_the_way(step)
            for made in self._root.make_folders(step):
                if len(made) > len(self._folder):
                    self._shield(made)
            self._site.syncer.changed(self._root, split(step)[0])  # a dead run may have made it
        self._made.add(folder)

    def _remove_unfinished(self, key: tuple[bytes, bytes]) -> None:
        """What a dead run began of the same backup. No scan would find it in a backup folder."""
        folder = key[0]
        if folder not in self._unfinished:
            self._unfinished[folder] = partials_in(self._root, folder, self._root.names(folder))
        for found in self._unfinished[folder]:
            if found.key == key and not found.live:
                self._site.touched.add(found.status.st_ino)
                with contextlib.suppress(FileNotFoundError):
                    os.unlink(split(found.path)[1], dir_fd=self._root.folder(folder))

    def _shield(self, folder: bytes) -> None:
        """A new folder of backups lets in just those whom the original does, and us."""
        site = self._site
        path = folder[len(self._folder) :].lstrip(b"/")
        index = site.theirs.find(join(ITSELF, path) if ITSELF in site.theirs.names[:1] else path)
        if index is not None and site.theirs.kind(index) == stat.S_IFDIR:
            mode, _, user, group, _ = site.comparison.attributes(index)
        else:
            original, settings = site.tree.status(path), site.plan.settings
            mode = stat.S_IMODE(original.st_mode)
            user = original.st_uid if settings.owners and os.geteuid() == 0 else None
            group = original.st_gid if settings.groups and os.geteuid() == 0 else None
        wanted = Attributes((mode or 0) | stat.S_IRWXU, None, user, group)
        descriptor = self._root.folder(folder)
        site.setter.set(descriptor, os.fstat(descriptor), wanted)

    def _move_out_of_the_way(self, path: bytes) -> None:
        self._root.guard.check_write(path)
        free = self.free_name(path)
        folder, name = self._root.locate(path)
        self._site.touched.add(os.lstat(name, dir_fd=folder).st_ino)
        os.rename(name, split(free)[1], src_dir_fd=folder, dst_dir_fd=folder)
        self._site.syncer.changed(self._root, split(path)[0])
