"""The one place where the receiver's entries are overwritten, moved or deleted.

The rule is that an entry goes only if all three hold:

1. It has not changed since it was scanned.
2. All that this transfer has put in place so far is durable, and so is its backup.
3. No file that is still to arrive, or has failed, may need its content: see `Needs`.

A file that must give up its name while the third is in doubt lives on as a partial file, until
the doubt is gone. What the user allows to be deleted at all is for `Deletions` to say.
"""

import collections
import contextlib
import errno
import os
import stat
from collections.abc import Callable, Iterable, Mapping

from gcsync.files.disk import partials
from gcsync.files.disk.copying import duplicate
from gcsync.files.disk.freeing import Freer
from gcsync.files.disk.names import ancestors, reason, split
from gcsync.files.disk.partials import Ready
from gcsync.files.install import rivals
from gcsync.files.install.backups import Backups
from gcsync.files.install.site import NameTaken, Site
from gcsync.files.install.turns import Turns
from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import ABSENT, FILE, FOLDER
from gcsync.files.listing.scan import listed_time
from gcsync.files.plan.comparison import NONE
from gcsync.files.plan.details import describe_deletion
from gcsync.files.plan.needs import Needs


class Remover:
    """With `last_wins`, what another transfer of this process has written may be overwritten."""

    def __init__(self, site: Site, backups: Backups | None, last_wins: bool) -> None:
        self.needs = Needs(site.plan)
        self.doomed = set(site.plan.doomed)
        """What is still to be deleted."""
        self.tight = False
        """Whether the disk is too full to keep old files on a mere suspicion."""
        self.origins_of: Callable[[int], Iterable[bytes]] = lambda index: ()
        """The old files that one of their files would be built from."""
        self._site, self._tree, self._backups = site, site.tree, backups
        self._last_wins = last_wins and not site.plan.settings.minds_old_versions
        self._comparison, self._theirs, self._mine = site.comparison, site.theirs, site.mine
        self._turns = Turns(among_processes=not last_wins)
        self._spent: dict[bytes, os.stat_result | None] = {}  # partial files to remove
        self._displaced: dict[int, bytes] = {}
        self._deferred: dict[int, Ready] = {}
        self._freer = Freer()
        self._kept_folders: set[bytes] = set()  # in which something doomed had to stay

    def replace(self, ready: Mapping[int, Ready]) -> None:
        """Give entries their names. Those in the place of a folder wait for `finish`."""
        site, kind_of = self._site, self._comparison.counterpart_kind
        self.needs.settle(ready)
        for index, entry in ready.items():
            site.note_time(index, entry.status)
        overwriting = [index for index in ready if kind_of(index) not in (ABSENT, FOLDER)]
        old_sizes = collections.Counter(map(self._old_size, overwriting))
        # Files may have swapped names, and then a partial file is for a while the only copy.
        precious = {
            index
            for index, entry in ready.items()
            if (size := entry.status.st_size) in old_sizes
            and size
            and old_sizes[size] > (self._old_size(index) == size)
        }
        for index in precious:
            site.changed_beside(ready[index].partial)
        for index in overwriting:
            with site.attempt(index):
                self._preserve(self._comparison.counterparts[index])
        if overwriting:
            site.syncer.wait()
        with self._freer:
            for index, entry in ready.items():
                site.check()
                if kind_of(index) == FOLDER:
                    self._deferred[index] = entry
                    site.changed_beside(entry.partial)
                elif index in site.failed or not self._put(index, entry):
                    self._give_up(index, entry, index in precious)

    def move(self, mine: int, index: int) -> bool:
        """Rename my doomed file to their entry's name, for want of hard links and of room.

        The caller has made its new folder durable. Return False if it can only be copied.
        """
        site, old, new = self._site, self._mine.path(mine), self._theirs.path(index)
        with self._tree.clone() as other, self._turns.at(other.locate(old)[0]):
            site.recheck(status := other.status(old), mine)
            site.touched.add(status.st_ino)
            (source, name), (folder, new_name) = other.locate(old), self._tree.locate(new)
            if _status(folder, new_name) is not None:
                raise NameTaken
            try:
                site.enter(split(old)[0])
                os.rename(name, new_name, src_dir_fd=source, dst_dir_fd=self._tree.locate(new)[0])
            except OSError as error:
                if error.errno not in (errno.EXDEV, errno.EACCES):
                    raise
                return False
        site.changed_beside(old)
        site.changed_beside(new)
        site.moved[old] = new
        self.doomed.remove(mine)
        self.needs.settle([index])
        site.ledger.add(Outcome.DELETED, old, describe_deletion(site.plan, mine))
        return True

    def displace(self, index: int) -> None:
        """Free a name for their folder. What had it may have moved into that very folder."""
        site, mine = self._site, self._comparison.counterparts[index]
        path = self._theirs.path(index)
        site.recheck(self._tree.status(path), mine)
        if self._backups is not None:
            self._backups.keep(mine)
            site.syncer.wait()  # a run after a cut would not know of it, and remove what is aside
        aside = partials.path_for(path, site.token)
        with self._turns.at(self._tree.locate(path)[0]):
            self._unchanged(mine)
            self._rename(path, aside)
            site.touched.add((status := self._tree.status(aside)).st_ino)
            try:
                site.recheck(status, mine)
            except OSError:  # another process has just put its own there, perhaps a whole folder
                self._rename(aside, path)
                raise
        self._displaced[index] = site.moved[path] = aside
        site.syncer.wait()

    def put_back(self, indices: Iterable[int] | None = None) -> None:
        """Undo `displace` where the folder could not be made, or nothing could be put in it."""
        site = self._site
        for index in self._displaced.keys() & (self._displaced if indices is None else indices):
            path = self._theirs.path(index)
            if index in site.blocked or not self.needs.waiting.isdisjoint(
                self._theirs.descendants(index)
            ):
                with contextlib.suppress(OSError):  # something has arrived in it
                    self._remove_empty_folders(index)
                    if _status(*self._tree.locate(path)) is None:
                        self._rename(self._displaced[index], path)
                        del self._displaced[index], site.moved[path]

    def deferred_partial(self, index: int) -> bytes | None:
        """Where a file is that waits for a folder to give up its name."""
        return self._deferred[index].partial if index in self._deferred else None

    def discard(self, partial: bytes, status: os.stat_result | None) -> None:
        """Remove a partial file at the next `sweep` that finds no need for one of that `status`."""
        self._spent[partial] = status

    def may_be_needed(self, partial: os.stat_result, owner: int | None = None) -> bool:
        """Whether a partial file may hold an awaited file, but for that of its `owner`."""
        size, time = partial.st_size, listed_time(partial)
        if not self.tight:
            return self.needs.of_size(size) > 0
        is_own = owner is not None and self.needs.looks_like(owner, size, time)
        return self.needs.surely(size, time) and not is_own

    def sweep(self) -> None:
        """Remove the partial files that have served. One that stays does no harm."""
        spent = [path for path, s in self._spent.items() if s is None or not self.may_be_needed(s)]
        if spent:
            self._site.syncer.wait()
        for path in spent:
            del self._spent[path]
            with contextlib.suppress(OSError):
                self._site.enter(split(path)[0])
                self.unlink_partial(path)

    def unlink_partial(self, path: bytes) -> None:
        """Remove at once a partial file of our own, which holds nothing that was here before."""
        with contextlib.suppress(OSError):
            self._unlink(path, self._tree.status(path))
            self._site.changed_beside(path)

    def delete_early(self) -> None:
        """Make room, with all that is doomed but what seems to have been renamed."""
        mine = self._mine
        files = (index for index in self.doomed if mine.kind(index) == FILE)
        renamed = {i for i in files if self.needs.surely(mine.sizes[i], mine.times[i])}
        above = {folder for index in renamed for folder in ancestors(mine.path(index))}
        self._delete(index for index in self.doomed - renamed if mine.path(index) not in above)

    def delete_emptied(self, renames: Mapping[int, int]) -> None:
        """Make room for new folders, with the old ones whose files have all arrived elsewhere."""
        mine, waiting = self._mine, self.needs.waiting
        served = {old for index, old in renames.items() if index not in waiting}
        served = {old for old in served if not self.needs.surely(mine.sizes[old], mine.times[old])}
        going = set[int]()
        for index in sorted(self.doomed, reverse=True):  # children first
            if index not in mine.folders:
                spent = index in served or (mine.kind(index) == FILE and not mine.sizes[index])
            else:
                spent = going.issuperset(self.doomed.intersection(mine.folders[index].children))
            if spent:
                going.add(index)
        self._delete(going)

    def finish(self) -> None:
        """Delete what is doomed, and put in place what has waited for that."""
        site, mine = self._site, self._mine
        self.put_back()
        candidates = [*self.doomed, *map(self._counterpart, self._displaced)]
        needed = self.needs.among(candidates, self.origins_of, site.confused)
        for index, aside in self._displaced.items():
            if self._counterpart(index) not in needed:
                self.discard(aside, None)
        self.sweep()
        if kept := self.doomed & needed:
            self._kept_folders.update(split(mine.path(index))[0] for index in kept)
            site.notify(
                f"Kept {len(kept):,} of the entries to delete, since they may be the only copies "
                "here of some that failed."
            )
        self._delete(self.doomed - kept)
        with self._freer:
            for index, entry in self._deferred.items():
                site.check()
                if not self._put(index, entry):
                    self._give_up(index, entry, precious=True)

    def _counterpart(self, index: int) -> int:
        return self._comparison.counterparts[index]

    def _old_size(self, index: int) -> int:
        old = self._comparison.old_version(index)
        return 0 if old == NONE else self._mine.sizes[old]

    def _preserve(self, mine: int) -> None:
        """Before a file is overwritten, keep its content if the user or another file wants it."""
        site, size, time = self._site, self._mine.sizes[mine], self._mine.times[mine]
        suspect = self.needs.surely if self.tight else self.needs.probably
        if self._backups is not None:
            self._backups.keep(mine)
        if self._mine.kind(mine) == FILE and suspect(size, time):
            path = self._mine.path(mine)
            aside = partials.path_for(path, site.spare_token)
            with contextlib.suppress(FileNotFoundError):
                status = self._unchanged(mine)
                site.touched.add(status.st_ino)
                duplicate(self._tree, path, self._tree, aside)
                site.changed_beside(aside)
                site.moved[path] = aside
                self.discard(aside, status)

    def _unchanged(self, mine: int) -> os.stat_result:
        status = self._tree.status(self._mine.path(mine))
        self._site.recheck(status, mine)
        return status

    def _put(self, index: int, entry: Ready) -> bool:
        site, is_new = self._site, self._comparison.counterpart_kind(index) == ABSENT
        try:
            self._take_name(index, entry, None if is_new else self._counterpart(index))
        except OSError as error:
            site.fail(index, error)
            return False
        site.changed_beside(entry.partial)
        site.record(Outcome.CREATED if is_new else Outcome.UPDATED, index, entry.same_file)
        return True

    def _take_name(self, index: int, entry: Ready, mine: int | None) -> None:
        """What someone has written under the name since the scan is not overwritten."""
        folder, source = self._tree.locate(entry.partial)
        name, scan = self._theirs.names[index], self._site.plan.scan
        with self._turns.at(folder):
            new = partials.check_identity(os.lstat(source, dir_fd=folder), entry.status)
            if (old := _status(folder, name)) is not None:
                if not (self._last_wins and rivals.is_a_rivals(name, old, scan, mine)):
                    if mine is None:
                        raise NameTaken
                    self._site.recheck(old, mine)
                if stat.S_ISDIR(old.st_mode):
                    self._remove_folder(self._theirs.path(index))
                elif old.st_nlink > 1:
                    self._site.touched.add(old.st_ino)
            if old is not None and stat.S_ISREG(old.st_mode):
                self._freer.replace(folder, source, name, old)
            else:
                os.rename(source, name, src_dir_fd=folder, dst_dir_fd=folder)
            rivals.remember(name, new)
        if old is not None and new.st_nlink > 1 and os.path.samestat(old, new):
            self.unlink_partial(entry.partial)  # renaming a file onto itself leaves both names

    def _give_up(self, index: int, entry: Ready, precious: bool) -> None:
        self.needs.add([index])
        if not (precious and stat.S_ISREG(entry.status.st_mode)):
            self.unlink_partial(entry.partial)

    def _delete(self, chosen: Iterable[int]) -> None:
        site, mine = self._site, self._mine
        indices = sorted(chosen, reverse=True)  # children first
        self.doomed.difference_update(indices)
        if self._backups is not None:
            indices = [index for index in indices if self._back_up(self._backups, index)]
        if indices:
            site.syncer.wait()
        for index in indices:
            site.check()
            path = mine.path(index)
            if path in self._kept_folders:
                self._kept_folders.add(split(path)[0])
                continue
            try:
                self._remove(index, path)
                site.ledger.add(
                    Outcome.DELETED, mine.label(index), describe_deletion(site.plan, index)
                )
            except FileNotFoundError:
                pass
            except OSError as error:
                self._keep(path, f"it cannot be deleted: {reason(error)}")

    def _back_up(self, backups: Backups, index: int) -> bool:
        """Whether the entry may go now."""
        self._site.check()
        path = self._mine.path(index)
        try:
            if index not in self._mine.folders:
                backups.keep(index)
                if backups.beside:
                    self._kept_folders.add(split(path)[0])
        except OSError as error:
            self._keep(path, reason(error))
            return False
        return True

    def _keep(self, path: bytes, why: str) -> None:
        self._kept_folders.add(split(path)[0])
        self._site.ledger.add(Outcome.FAILED, path, why)

    def _remove(self, index: int, path: bytes) -> None:
        site = self._site
        site.enter(split(path)[0])
        with self._turns.at(self._tree.locate(path)[0]):
            status = self._unchanged(index)
            if index in self._mine.folders:
                self._remove_folder(path)
            else:
                self._unlink(path, status)
        site.changed_beside(path)

    def _unlink(self, path: bytes, status: os.stat_result) -> None:
        folder, name = self._tree.locate(path)
        os.unlink(name, dir_fd=folder)
        if status.st_nlink > 1:
            self._site.touched.add(status.st_ino)

    def _remove_folder(self, path: bytes) -> None:
        site = self._site
        if self._backups is not None and self._backups.beside and self._tree.names(path):
            self._rename(path, self._backups.free_name(path))  # it holds the backups of its files
        else:
            folder, name = self._tree.locate(path)
            os.rmdir(name, dir_fd=folder)
        site.entered.discard(path)
        site.syncer.removed(self._tree, path)
        site.permissions.forget(path)

    def _remove_empty_folders(self, top: int) -> None:
        """Remove a folder that we made, if it holds nothing but more such folders."""
        made = [i for i in (top, *self._theirs.descendants(top)) if i in self._theirs.folders]
        made = [index for index in made if index not in self._site.blocked]
        paths = {self._theirs.path(index) for index in made}
        if all(p + b"/" + name in paths for p in paths for name in self._tree.names(p)):
            for index in reversed(made):
                self._remove_folder(self._theirs.path(index))
                self._site.blocked.add(index)

    def _rename(self, old: bytes, new: bytes) -> None:
        """Within one folder."""
        folder, name = self._tree.locate(old)
        self._site.touched.add(os.lstat(name, dir_fd=folder).st_ino)
        os.rename(name, split(new)[1], src_dir_fd=folder, dst_dir_fd=folder)
        self._site.changed_beside(old)


def _status(folder: int, name: bytes) -> os.stat_result | None:
    try:
        return os.lstat(name, dir_fd=folder)
    except FileNotFoundError:
        return None
