"""What must change for the receiver's tree (`mine`) to equal the sender's (`theirs`)."""

from collections.abc import Collection

from gcsync.errors import ProtocolError
from gcsync.files.disk.names import ITSELF, ancestors, quoted, reason
from gcsync.files.listing.entries import ABSENT, DEVICES, FILE, FOLDER, LINK
from gcsync.files.listing.filters import Rules
from gcsync.files.plan.comparison import Comparison
from gcsync.files.plan.deletions import Deletions, Protection


class ChangePlan:
    """Lists of entries of `theirs`, each in the listing's order. Making it touches no disk."""

    def __init__(self, comparison: Comparison, protection: Protection) -> None:
        self.comparison = comparison
        self.theirs, self.mine, self.scan = comparison.theirs, comparison.mine, comparison.scan
        self.settings = comparison.settings
        self.new_folders: list[int] = []
        self.files: list[int] = []
        """Those whose content may differ."""
        self.links: list[int] = []
        """Symlinks to make, and FIFOs, sockets and devices."""
        self.attributes: list[int] = []
        """Entries whose content is right."""
        self.rewritten: set[int] = set()
        """Those of `files` that must be written anew even if their content is right."""
        self.followers: dict[int, int] = {}
        """Files to make from another one, with that one: see `hard_links`."""
        self.earlier: list[Comparison] = []
        """With each snapshot of `--link-dest`, once those have been scanned."""
        self.refused: set[int] = set()
        """Entries that cannot be put in place, and all below them."""
        self.backup_folder = protection.backup_folder
        self._guard, self._sources = protection.guard, protection.sources
        no_git = self.settings.gitignore and not self.settings.two_way  # which has picked already
        self._excluded = Rules(b".git\n" * no_git + protection.exclude)
        differing = comparison.differing()
        self.passed_over = self._with_descendants([i for i in differing if self.leaves_alone(i)])
        self.deletions = Deletions(comparison, protection, self.passed_over)
        self.doomed, self.failures = self.deletions.doomed, self.deletions.failures
        for index in differing:
            if index not in self.passed_over and index not in self.refused:
                self._sort_in(index)

    def leaves_alone(self, index: int) -> bool:
        """Whether the settings choose not to sync an entry."""
        settings, theirs, comparison = self.settings, self.theirs, self.comparison
        kind, my_kind = theirs.kind(index), comparison.counterpart_kind(index)
        if my_kind == ABSENT:
            unwanted = settings.existing and theirs.names[index] != ITSELF
        else:
            unwanted = settings.ignore_existing and not kind == my_kind == FOLDER
        if kind in DEVICES and settings.as_rsync and comparison.traits.user != 0:
            return True  # `-a` asks for devices only of root
        if unwanted or kind != FILE:
            return unwanted
        size, most = theirs.sizes[index], settings.max_size
        if size < (settings.min_size or 0) or (most is not None and size > most):
            return True
        if not settings.update or my_kind != FILE:
            return False
        my_time = self.mine.times[comparison.counterparts[index]]
        return comparison.clocks.newer(theirs.times[index], my_time)

    def refuse_files(self, indices: Collection[int], why: str) -> None:
        self.failures.update((self.theirs.path(index), why) for index in indices)
        self.refused.update(indices)
        self.files = [index for index in self.files if index not in self.refused]

    def _with_descendants(self, indices: list[int]) -> set[int]:
        found = set[int]()
        for index in indices:
            if index not in found and index in self.theirs.folders:
                found.update(self.theirs.descendants(index))
            found.add(index)
        return found

    def _sort_in(self, index: int) -> None:
        work = self._work_for(index)
        if obstacle := self._obstacle(index, work):
            self.failures[self.theirs.path(index)] = obstacle
            self.refused |= self._with_descendants([index])
        elif work is not None:
            work.append(index)

    def _work_for(self, index: int) -> list[int] | None:
        comparison, kind = self.comparison, self.theirs.kind(index)
        anew = self.files if kind == FILE else self.new_folders if kind == FOLDER else self.links
        if kind != comparison.counterpart_kind(index):
            self._check_asked_for(index)
            return anew
        if comparison.counterparts[index] in self.scan.linked and comparison.differences(index):
            self.rewritten.add(index)  # in place, a new mode or time would reach its other names
            return anew
        if not comparison.same_content(index):
            if self.settings.as_rsync and not self.settings.checksum and self._looks_changed(index):
                self.rewritten.add(index)  # as a new file, with a backup of the old one
            return anew
        return self.attributes if comparison.differences(index) else None

    def _looks_changed(self, index: int) -> bool:
        """To rsync. A file whose time only cannot be trusted is compared first."""
        alike = self.comparison.same_size(index) and self.comparison.same_time(index)
        return self.settings.ignore_times or not alike

    def _check_asked_for(self, index: int) -> None:
        if self._excluded and index not in self.theirs.tops:
            path = self.theirs.path(index)
            if self._excluded.verdict(path.partition(b"/")[2], index in self.theirs.folders):
                raise ProtocolError(f"The peer listed {quoted(path)}, which is excluded.")

    def _obstacle(self, index: int, work: list[int] | None) -> str | None:
        theirs, my_kind = self.theirs, self.comparison.counterpart_kind(index)
        path, is_folder = theirs.path(index), index in theirs.folders
        unread = self.scan.failures.get(path) or self.scan.skipped.get(path)
        if unread and (work is not None or index not in theirs.incomplete):
            return f"the entry at the destination cannot be touched: {unread}"
        if work is None:
            return None
        if self._sources and not self._sources.isdisjoint([path, *ancestors(path)]):
            return "its place is in the source itself, which is never changed: move the source"
        try:
            self._guard.check_write(path, as_folder=is_folder and my_kind in (ABSENT, FOLDER))
        except OSError as error:
            return reason(error)
        if is_folder or my_kind != FOLDER:
            return None
        if self.deletions.gives_way(self.comparison.counterparts[index]):
            return None
        if index in theirs.tops and theirs.kind(index) == LINK:
            return "a folder is in its place, and the source is a symlink: name its target"
        if self.settings.delete or self.settings.two_way:
            return "a folder is in its place, and holds entries that may not be deleted"
        return "a folder that is not empty is in its place, which only --delete replaces"
