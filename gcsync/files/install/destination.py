"""Carries out a plan on the receiver's tree: all but the contents of files."""

import contextlib
import errno
import os
import stat
from collections.abc import Sequence

from gcsync.files.disk import durable, partials
from gcsync.files.disk.attributes import chmod
from gcsync.files.disk.names import split
from gcsync.files.disk.partials import Ready
from gcsync.files.install.folders import settle_folders, sync_recent_work
from gcsync.files.install.removal import Remover
from gcsync.files.install.site import Site
from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import FILE, FOLDER, LINK, PERMISSION_BITS
from gcsync.files.listing.reader import Piece
from gcsync.files.reuse.leftovers import Leftovers

_NO_SUCH_KIND = (errno.ENOSYS, errno.EPERM, errno.EOPNOTSUPP)
_NO_LINKS = "the destination's file system has no symlinks: exclude it, or use --copy-links"


class Destination:
    """Call `start`, make the folders, install a `Batch` for each lot of files, then `finish`."""

    def __init__(self, site: Site, remover: Remover) -> None:
        self.site, self.remover = site, remover
        self.leftovers = Leftovers(site.tree, site.plan)
        self._plan, self._tree, self._theirs = site.plan, site.tree, site.theirs

    def start(self) -> None:
        sync_recent_work(self.site)
        for partial in self.leftovers.useless:
            self.remover.discard(partial.path, partial.status)
        self.remover.sweep()
        if self._plan.settings.delete_before:
            self.remover.delete_early()
        self.retouch([i for i in self._plan.attributes if self._theirs.kind(i) != FOLDER])

    def finish(self) -> None:
        """Links come after files, which may have been built from what they replace."""
        site, ready = self.site, dict[int, Ready]()
        for late in self.leftovers.latecomers(site.entered):
            self.remover.discard(late.path, late.status)
        for index in filter(site.admit, self._plan.links):
            partial = partials.path_for(self._theirs.path(index), site.token)
            try:
                ready[index] = self._make_link(index, partial)
            except OSError as error:
                refused = error.errno in _NO_SUCH_KIND and self._theirs.kind(index) == LINK
                site.fail(index, _NO_LINKS if refused else error)
                self.remover.unlink_partial(partial)
        self.remover.replace(ready)
        self.remover.finish()
        settle_folders(site)

    def release(self, index: int) -> None:
        """An entry has arrived, so the partial file that it was resumed from has served."""
        if (partial := self.leftovers.take(index)) is not None:
            needed = self.remover.may_be_needed(partial.status, index)
            self.remover.discard(partial.path, partial.status if needed else None)

    def partial_to_continue(self, index: int) -> Piece | None:
        """An earlier attempt's partial file that is to be written on, for want of room."""
        partial = self.leftovers.writable(index) if self.remover.tight else None
        if partial is None or self.remover.may_be_needed(partial.status, index):
            return None
        return self.leftovers.resumed[index]

    def make_room(self, index: int, missing: int) -> None:
        """Give up partial files of earlier attempts for a file that lacks so many bytes."""
        leftovers, kept = self.leftovers, self.partial_to_continue(index)
        missing -= kept.data_size if kept else 0
        for owner, partial in leftovers.by_owner() if missing > 0 else ():
            size = leftovers.resumed[owner].data_size
            in_use = owner == index and kept is not None
            # A whole one may be all that is left of a file that was swapped with another.
            whole = partial.status.st_size == self._theirs.sizes[owner]
            needed = self.remover.may_be_needed(partial.status, None if whole else owner)
            if missing > 0 and not (in_use or needed) and leftovers.take(owner):
                del leftovers.resumed[owner]
                self.remover.discard(partial.path, None)
                missing -= size
        self.remover.sweep()

    def retouch(self, indices: Sequence[int]) -> None:
        """Set the attributes of entries whose content is right, and sync them."""
        site, changed = self.site, []
        indices = [index for index in indices if site.comparison.differences(index)]
        site.syncer.many_files = len(indices) >= durable.MANY
        self._tree.forget()  # a folder in hand may have been moved away since
        for index in indices:
            site.check()
            with site.attempt(index):
                before = self._tree.status(self._theirs.path(index))
                site.recheck(before, mine := site.comparison.counterparts[index])
                if site.took_effect(index, before, self.set_attributes(index, mine)):
                    changed.append(index)
        errors = site.syncer.flush() if indices else {}
        for index in indices:
            if (error := errors.get(("attributes", index))) is not None:
                site.fail(index, error)
        for index in changed:
            if index not in site.failed:
                site.record(Outcome.ATTRIBUTES, index)

    def set_attributes(self, index: int, mine: int) -> os.stat_result:
        """Of my entry `mine`, which has the name of their `index`. Return its status afterwards."""
        site, tree, path = self.site, self._tree, self._theirs.path(index)
        wanted = site.attributes(index)
        if self._theirs.kind(index) != FILE:
            site.setter.set_by_name(tree, path, wanted)
            site.changed_beside(path)  # it is synced with its folder
            return tree.status(path)
        if not (status := tree.status(path)).st_mode & stat.S_IRUSR:
            site.touched.add(status.st_ino)
            with contextlib.suppress(OSError):
                chmod(tree, path, status.st_mode & PERMISSION_BITS | stat.S_IRUSR)
        with tree.opened(path) as (descriptor, status):
            site.recheck(status, mine)  # with this time, later runs would trust any content
            if status.st_mtime_ns == wanted.time:
                wanted = wanted._replace(time=None)
            site.setter.set(descriptor, status, wanted)
            site.syncer.take_file(("attributes", index), os.dup(descriptor), status.st_dev)
            site.note_time(index, status := os.fstat(descriptor))
            return status

    def _make_link(self, index: int, partial: bytes) -> Ready:
        theirs, folder = self._theirs, self._tree.locate(partial)[0]
        kind, name = theirs.kind(index), split(partial)[1]
        if kind == LINK:
            os.symlink(theirs.note(index), name, dir_fd=folder)
        else:
            os.mknod(name, kind | 0o600, os.makedev(*theirs.extras[index].device), dir_fd=folder)
        self.site.setter.set_by_name(self._tree, partial, self.site.attributes(index))
        return Ready(partial, self._tree.status(partial))
