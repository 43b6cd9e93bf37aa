"""One run of a plan, from its first folder to its last deletion.

A run has a fixed order: case-only renames, attributes, folders, files in batches, further names of
those files, symlinks, deletions, and last the attributes of folders. Each step asks the planner for
operations and passes them to `_apply`, which is the only way from here to the executor and always
goes through the removal check. The effects that come back are reported, and update the little that
later steps must know: what has failed, what is still awaited, and what has moved.

A dry run takes the same steps with an executor that touches nothing.
"""

import contextlib
import errno
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence

from gcsync.errors import FileError
from gcsync.files.disk.names import split
from gcsync.files.disk.partials import Partial
from gcsync.files.disk.tree import Tree
from gcsync.files.execute.actions import Effect, NameTaken
from gcsync.files.execute.executor import Executor, OnEffect
from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import ABSENT, BASE, FOLDER, LINK
from gcsync.files.listing.reader import Piece
from gcsync.files.listing.scan import listed_time
from gcsync.files.plan import removal
from gcsync.files.plan.backups import needs_no_backup
from gcsync.files.plan.changes import Plan
from gcsync.files.plan.operations import (
    NONE,
    SAFEGUARDS,
    Discard,
    EndPatch,
    Install,
    Operation,
    Patch,
    Place,
    Remove,
    SetAside,
    Staged,
    Stamp,
)
from gcsync.files.plan.planner import Planner
from gcsync.files.reuse.leftovers import Leftovers
from gcsync.files.update.databases import DatabaseSteps
from gcsync.files.update.report import Report

_MOST_EMPTY_NAMES = 64  # at a time, between an entry that gives way and the folder that follows
_NO_SUCH_KIND = (errno.ENOSYS, errno.EPERM, errno.EOPNOTSUPP)
_NO_SYMLINKS = "the destination's file system has no symlinks: exclude it, or use --copy-links"


class Run:
    """Call `start`, then `make_folders` and `install` for each part of the plan, then `finish`."""

    def __init__(
        self,
        tree: Tree,
        plan: Plan,
        needs: removal.Needs,
        executor: Executor,
        report: Report,
        would_list: Callable[[bytes], bool] | None,
    ) -> None:
        """`would_list` is for the `DatabaseGuard`. It is None if there is no destination yet."""
        self.tree, self.plan, self.needs, self.executor = tree, plan, needs, executor
        self.leftovers = Leftovers(tree, plan, executor.temp_folder)
        self.to_delete = set(plan.to_delete)
        """The existing entries that are still to be deleted."""
        self.failed: set[int] = set()
        self.databases = DatabaseSteps(tree, plan, needs, self.failed, self.to_delete, would_list)
        self.left_out: set[int] = set()
        """The entries that are not made, since a folder of `--compare-dest` has them."""
        self.proved_equal: set[int] = set()
        """The files whose old version, or that in a snapshot, has proved to have their content."""
        self.moved: dict[bytes, bytes] = {}
        """The present path of each existing file that has left its name but may still be needed."""
        self.linked_renames: dict[int, int] = {}
        """The existing files that are to go, each with the file that is a hard link to it."""
        self.times_given: dict[int, int | None] = dict.fromkeys(plan.hard_links.values())
        """The mtime with which this run has left each file that further names are made from."""
        self._planner, self.report, self._source = Planner(plan), report, plan.source
        self._unreachable: set[int] = set()  # folders that failed, and all below them
        self._made: set[int] = set()  # new folders
        self._admitted: set[int] = set()  # folders that have been entered
        self._set_aside: dict[int, bytes] = {}  # by the folder that took the name
        self._after_deletion: dict[int, Staged] = {}  # entries that wait for a folder's name
        self._delayed: dict[int, Staged] = {}  # entries that wait for the end of the run
        self._spent: list[Discard] = []  # partial files to delete once nothing needs them

    def start(self) -> None:
        self.executor.sync_recent_work(self.plan.scan)
        certain = (i for i in self.plan.case_renames if not self.plan.may_be_another(i))
        self._apply(self._planner.rename_cases(certain), self._on_case_renamed)
        self._spent += map(self._planner.discard, self.leftovers.useless)
        self.sweep()
        if self.plan.settings.delete_before:
            self._delete(self._planner.remove(self.to_delete, for_room=True))
        self.set_attributes(i for i in self.plan.attributes if i not in self._source.folders)

    def make_folders(self, folders: Iterable[int]) -> None:
        in_the_way = self._planner.set_aside(folders := self._reachable(folders))
        for start in range(0, len(in_the_way), _MOST_EMPTY_NAMES):
            self._replace_by_folders(in_the_way[start : start + _MOST_EMPTY_NAMES])
        others = (index for index in self._reachable(folders) if index not in self._made)
        self._apply(self._planner.make_folders(others), self._on_folder_made)

    def admit(self, indices: Iterable[int]) -> list[int]:
        """Return those of some entries whose folders can be written. The others fail."""
        admitted, parents = [], self._source.parents
        for index in self._reachable(indices):
            try:
                if parents[index] not in self._admitted:
                    self.executor.enter(self.plan.places.of(index).parent)
                    self._admitted.add(parents[index])
                admitted.append(index)
            except OSError as error:
                self.fail(index, error)
        return admitted

    def install(self, staged: Mapping[int, Staged]) -> None:
        """Give verified entries their names. Those that replace a folder wait for `finish`."""
        self.needs.settle(staged)
        now, kind_of = dict[int, Staged](), self.plan.comparison.counterpart_kind
        for index, entry in staged.items():
            (self._after_deletion if kind_of(index) == FOLDER else now)[index] = entry
            if index in self.times_given and entry.status is not None:
                self.times_given[index] = listed_time(entry.status)
        if self.plan.settings.delay_updates:
            self._delayed |= now
        else:
            self._install(now)

    def leave_out(self, indices: Iterable[int]) -> None:
        self.needs.settle(indices := list(indices))
        self.left_out.update(indices)

    def arrived(self, indices: Iterable[int]) -> list[int]:
        """After `finish`, return those of some entries that are at the destination, and right."""
        plan, awaited = self.plan, self.needs.awaited
        return [i for i in self._reachable(indices) if plan.is_synced(i) and i not in awaited]

    def set_attributes(self, indices: Iterable[int]) -> None:
        """Accept existing entries whose content is right, and correct their attributes."""
        self.needs.settle(indices := self._reachable(indices))
        self._apply(self._planner.set_attributes(indices), self._on_attributes_set)

    def stage_hard_links(self, originals: Mapping[int, Piece]) -> dict[int, Effect]:
        """Try to make each of some files as a hard link to an equal one."""
        return self._effects([self._planner.stage_hard_link(*pair) for pair in originals.items()])

    def move(self, old: int, index: int) -> bool:
        """Make a file by renaming an equal one that is to go. Return False if it must be copied."""
        move, set_attributes = self._planner.move(old, index)
        if (error := self._effects([move])[index].error) is not None:
            if error.errno in (errno.EXDEV, errno.EACCES):
                return False
            raise error
        self.moved[move.source.path] = move.place.path
        self.to_delete.remove(old)
        self.needs.settle([index])
        self.report.deleted(old)
        effect = self._effects([set_attributes])[index]
        if self._succeeded(set_attributes, effect):
            self._note_time(index, effect)
            self.report.changed(Outcome.CREATED, index)
        return True

    def path_of(self, index: int) -> bytes:
        """Return where a file is that has arrived. It may still be waiting for its name."""
        place = self.plan.places.of(index)
        staged = self._after_deletion.get(index) or self._delayed.get(index)
        staged = staged or self.databases.waiting.get(index)
        return place.path if staged is None else Place(place.parent, staged.name).path

    def fail(self, index: int, error: OSError | str) -> None:
        if isinstance(error, NameTaken):
            self.needs.ambiguous_folders.add(split(self._source.path(index))[0])
        if index in self._source.folders:
            self._unreachable.update((index, *self._source.descendants(index)))
        self.failed.add(index)
        self.report.failed(index, error)

    def discard(self, partial: Partial, meant_for: int = NONE) -> None:
        """Delete an earlier transfer's partial file, once a `sweep` finds it unneeded."""
        self._spent.append(self._planner.discard(partial, meant_for))

    def discard_now(self, partial: Partial) -> None:
        """Like `discard`, for a run that has been stopped and will not sweep again."""
        self._apply([self._planner.discard(partial)], lambda *_: None, cleanup=True)

    def sweep(self) -> None:
        """Delete those of the discarded partial files that no awaited file may need."""
        needed = set(self._apply(self._spent, lambda *_: None))
        self._spent = [discard for discard in self._spent if discard in needed]

    def delete_emptied(self, renames: Mapping[int, int]) -> None:
        """Make room for new folders, by deleting old ones whose files have arrived elsewhere."""
        arrived = {old for index, old in renames.items() if index not in self.needs.awaited}
        self._delete(self._planner.remove_emptied(self.to_delete, arrived))

    def spare(self, entries: Iterable[int]) -> None:
        """Keep existing entries that were to be deleted, with all above and below them."""
        existing = self.plan.existing
        for old in list(entries):
            if old in existing.folders:
                self.to_delete.difference_update(existing.descendants(old))
            while old != BASE:
                self.to_delete.discard(old)
                old = existing.parents[old]

    def finish(
        self,
        bases_of: Callable[[int], Iterable[bytes]],
        protected: Callable[[], Iterable[int]] = tuple,
    ) -> int:
        """Do all that follows the files, and return how many deletions had to be withheld.

        `bases_of` names the existing files from which a file of the source would be built.
        `protected` is asked, once all files are in place, for existing entries that must stay.
        """
        self._spent += map(self._planner.discard, self.leftovers.latecomers(self.executor.entered))
        self._make_specials()  # after the files, which may have been built from what these replace
        self._install(self._delayed)
        for index in self.databases.waiting:
            self.needs.add(index)
        self.spare(protected())
        self._put_back(self._set_aside)
        flagged = self.plan.comparison.flagged
        for index in self.arrived(flagged):
            self._spent += (self._planner.discard(it) for it in flagged[index] if not it.live)
        missing = self.needs.awaited.intersection(self.plan.files)
        self.needs.bases.update(path for index in missing for path in bases_of(index))
        self._spent += (self._planner.discard_set_aside(*pair) for pair in self._set_aside.items())
        self.sweep()
        withheld = self._delete(self._planner.remove(self.to_delete))
        self._install(self._after_deletion)
        self._give_up_waiting()
        proved = self.arrived(filter(self.plan.may_be_another, self.plan.case_renames))
        self._apply(self._planner.rename_cases(proved), self._on_case_renamed)
        linked = {old: i for old, i in self.linked_renames.items() if i not in self.failed}
        self._apply(self._planner.separate(linked), lambda *_: None)
        folders = self._planner.finish_folders(self.executor.entered)
        self._apply(
            [it for it in folders if it.entry not in self._unreachable], self._on_attributes_set
        )
        self.executor.sync()
        self.report.finish()
        return withheld

    def abort(self) -> None:
        """After a fault that stops the run, return names to the entries that gave them up."""
        with contextlib.suppress(FileError):
            self._put_back(self._set_aside, cleanup=True)

    def _apply(
        self, operations: Sequence[Operation], on_effect: OnEffect, cleanup: bool = False
    ) -> list[Operation]:
        """Check a batch and apply it. Return the operations that were withheld."""

        def dispatch(operation: Operation, effect: Effect) -> None:
            if not isinstance(operation, SAFEGUARDS):  # their errors reach what they guard
                on_effect(operation, effect)
            elif effect.backup:
                self.report.backed_up(operation.place.path, effect.backup)
            elif effect.partial and effect.status is not None:
                self.moved[operation.place.path] = effect.partial
                self._spent.append(Discard(NONE, Place.at(effect.partial), Stamp.of(effect.status)))

        is_exempt = functools.partial(needs_no_backup, self.plan.comparison)
        checked = removal.check(operations, self.needs, self.plan.settings, is_exempt)
        if checked.operations:
            self.executor.apply(checked.operations, dispatch, cleanup)
        return checked.needed

    def _install(self, staged: Mapping[int, Staged]) -> None:
        """The logs of a SQLite database follow it at once, and only if it has landed."""
        try:
            self._put_in_place(self.databases.first_step(staged))
            self._delete_outdated_logs()
            self._put_in_place(self.databases.second_step())
        finally:  # a run that is stopped must not leave them beside what has landed either
            self._delete_outdated_logs(cleanup=True)

    def _put_in_place(self, staged: Mapping[int, Staged]) -> None:
        self.needs.settle(staged)
        self._apply(installs := self._planner.install(staged), self._on_installed)
        if self.plan.settings.inplace:
            patches = (
                it for it in installs if isinstance(it, Patch) and it.entry not in self.failed
            )
            self._apply(
                [EndPatch(it.entry, it.place, it.staged) for it in patches], self._on_patched
            )

    def _delete_outdated_logs(self, cleanup: bool = False) -> None:
        removals = self._planner.remove(self.databases.outdated_logs(), for_room=True)
        self._apply(removals, self._on_removed, cleanup)

    def _give_up_waiting(self) -> None:
        for index, (staged, why) in self.databases.refused().items():
            if staged.status is not None:
                self.needs.settle([index])  # or else its partial file would count as needed
                place = Place(self.plan.places.of(index).parent, staged.name)
                self._apply([Discard(index, place, Stamp.of(staged.status))], lambda *_: None)
                self.needs.add(index)
            self.fail(index, why)

    def _effects(self, operations: Sequence[Operation]) -> dict[int, Effect]:
        effects: dict[int, Effect] = {}
        self._apply(operations, lambda operation, effect: effects.update({operation.entry: effect}))
        return effects

    def _reachable(self, indices: Iterable[int]) -> list[int]:
        unreachable, failed, left_out = self._unreachable, self.failed, self.left_out
        return [
            i for i in indices if i not in unreachable and i not in failed and i not in left_out
        ]

    def _replace_by_folders(self, in_the_way: Sequence[SetAside]) -> None:
        """However this ends, each name has its new folder or its old entry again."""
        folders = [operation.entry for operation in in_the_way]
        try:
            self._apply(in_the_way, self._on_set_aside)
            self.executor.sync()  # so that a power cut cannot bring the old name back over the new
            self._apply(self._planner.make_folders(self._reachable(folders)), self._on_folder_made)
        finally:
            self._put_back((self._set_aside.keys() & folders) - self._made, cleanup=True)

    def _make_specials(self) -> None:
        staged = {}
        operations = self._planner.stage_specials(self.admit(self.plan.specials))
        for index, effect in self._effects(operations).items():
            if effect.error is None:
                staged[index] = Staged(split(effect.partial)[1], effect.status)
            elif effect.error.errno in _NO_SUCH_KIND and self._source.kind(index) == LINK:
                self.fail(index, _NO_SYMLINKS)
            else:
                self.fail(index, effect.error)
        self.install(staged)

    def _put_back(self, folders: Iterable[int], cleanup: bool = False) -> None:
        """Undo the setting aside for those folders that failed, or whose contents did."""
        operations = [
            self._planner.put_back(index, self._set_aside[index], self._made)
            for index in folders
            if index not in self._made
            or not self.needs.awaited.isdisjoint(self._source.descendants(index))
        ]
        self._apply(operations, self._on_put_back, cleanup)

    def _delete(self, removals: Sequence[Remove]) -> int:
        steps = self.databases.removal_steps(removals)
        return len({it.entry for step in steps for it in self._apply(step, self._on_removed)})

    # What each kind of effect means for the run

    def _succeeded(self, operation: Operation, effect: Effect) -> bool:
        if effect.error is not None:
            self.fail(operation.entry, effect.error)
        return effect.error is None

    def _on_case_renamed(self, operation: Operation, effect: Effect) -> None:
        if self._succeeded(operation, effect):
            self.report.changed(Outcome.UPDATED, operation.entry)
        else:
            self.needs.ambiguous_folders.add(operation.place.path)

    def _on_set_aside(self, operation: Operation, effect: Effect) -> None:
        if self._succeeded(operation, effect) and effect.partial:
            self._set_aside[operation.entry] = self.moved[operation.place.path] = effect.partial

    def _on_put_back(self, operation: Operation, effect: Effect) -> None:
        if effect.error is None and effect.changed:
            del self._set_aside[operation.entry], self.moved[operation.place.path]
            self._unreachable.update((operation.entry, *self._source.descendants(operation.entry)))

    def _on_folder_made(self, operation: Operation, effect: Effect) -> None:
        if self._succeeded(operation, effect):
            self._made.add(operation.entry)
            is_new = self.plan.comparison.counterpart_kind(operation.entry) == ABSENT
            self.report.changed(Outcome.CREATED if is_new else Outcome.UPDATED, operation.entry)

    def _on_installed(self, operation: Operation, effect: Effect) -> None:
        assert isinstance(operation, Install)
        if self._succeeded(operation, effect):
            outcome = Outcome.CREATED if operation.expected is None else Outcome.UPDATED
            index, linked_to = operation.entry, operation.staged.linked_to
            is_equal = index in self.proved_equal or (
                index in self.plan.rewritten and self.plan.comparison.same_content(index)
            )
            self.databases.note_landed(index)
            self.report.changed(outcome, index, linked_to, is_equal)
        else:
            self.needs.add(operation.entry)

    def _on_patched(self, operation: Operation, effect: Effect) -> None:
        if not self._succeeded(operation, effect):
            self.needs.add(operation.entry)

    def _on_attributes_set(self, operation: Operation, effect: Effect) -> None:
        comparison, index = self.plan.comparison, operation.entry
        if self._succeeded(operation, effect):
            self._note_time(index, effect)
            existed = comparison.counterpart_kind(index) == self._source.kind(index)
            if effect.changed and existed and comparison.differences(index):
                self.report.changed(Outcome.ATTRIBUTES, index)

    def _on_removed(self, operation: Operation, effect: Effect) -> None:
        self.to_delete.discard(operation.entry)
        if effect.error is not None:
            self.report.not_deleted(operation.entry, effect.error)
            return
        self.linked_renames.pop(operation.entry, None)
        self.databases.note_deleted(operation.entry)
        if effect.changed:
            self.report.deleted(operation.entry)

    def _note_time(self, index: int, effect: Effect) -> None:
        if index in self.times_given and effect.status is not None:
            self.times_given[index] = listed_time(effect.status)
