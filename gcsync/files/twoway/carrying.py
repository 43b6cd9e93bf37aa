"""Takes the steps of a two-way sync on its sides, and records and reports how each one went."""

from collections.abc import Callable, Collection, Mapping

from gcsync.files.disk.names import ancestors, split
from gcsync.files.listing.entries import FILE
from gcsync.files.plan.changes import FOLDER_IN_THE_WAY
from gcsync.files.twoway import reasons
from gcsync.files.twoway.awaited import Awaited
from gcsync.files.twoway.contract import Sides, SyncReport, SyncTerms
from gcsync.files.twoway.differences import Trees
from gcsync.files.twoway.moves import FolderMove, folder_moves
from gcsync.files.twoway.three_way import Agreements, SyncSide, SyncStep, TwoWayPlan, merged_mode
from gcsync.files.twoway.versions import UNKNOWN, in_order, is_folder, same_content

_READ_AND_WRITE_BY_OTHERS = 0o066


class Carrier:
    """For all the passes of one run. Its attributes hold what a later pass must know.

    `record` stores new agreements, and changes to the steps that count as begun.
    """

    def __init__(
        self,
        sides: Sides,
        terms: SyncTerms,
        report: SyncReport,
        record: Callable[[Agreements, Mapping[bytes, SyncStep | None]], None],
    ) -> None:
        self._sides, self._terms, self._report, self._record = sides, terms, report, record
        self.deleted = 0
        self.untouchable: set[bytes] = set()  # what has failed is not tried again in this run
        self.respelled: set[bytes] = set()
        self.awaited = [Awaited(side) for side in SyncSide]
        self._allowed: dict[bytes, int] = {}  # the permissions that a conflict's name may have
        self._has_moved: set[SyncSide] = set()

    def narrow_modes(self, plan: TwoWayPlan) -> None:
        """Keep the winner of a conflict from opening a name that the loser had made private."""
        for path in self._allowed.keys() & plan.steps.keys():
            if (step := plan.steps[path]).target and step.target.kind == FILE:
                target = step.target._replace(mode=step.target.mode & self._allowed.pop(path))
                plan.steps[path] = step._replace(target=target)

    def step_aside(self, plan: TwoWayPlan, trees: Trees) -> set[bytes]:
        moved: set[bytes] = set()
        for side in SyncSide:
            paths = (path for path, holder in plan.conflicts.items() if holder == side)
            if names := {path: self._terms.conflict_name(path, side) for path in in_order(paths)}:
                done, failures = self._sides.step_aside(side, names)
                self._report.failures |= failures
                self.untouchable.update(names.keys() - done)
                for path in done:
                    self._report.conflicts[path] = side, names[path]
                    moved |= {path, names[path]}
                    mode = merged_mode(
                        trees.agreed.get(path), trees.local[path], trees.remote[path]
                    )
                    if trees.local[path].kind == trees.remote[path].kind == FILE:
                        self._allowed[path] = mode | ~_READ_AND_WRITE_BY_OTHERS
        return moved

    def respell(self, spellings: dict[bytes, tuple[SyncSide, bytes]], trees: Trees) -> set[bytes]:
        """What was agreed below an old spelling holds for the new one."""
        self.respelled.update(spellings)
        for side in SyncSide:
            names = {old: new for old, (holder, new) in spellings.items() if holder == side}
            done = set(self._sides.respell(side, names) if names else ())
            agreements: Agreements = {}
            for path, version in trees.agreed.items() if done else ():
                for old in done.intersection((path, *ancestors(path))):
                    agreements |= {path: None, names[old] + path[len(old) :]: version}
            self._record(agreements, {})
            for old in done:
                version = trees[side][old]
                self._report.steps.append((names[old], SyncStep(side, version, version), UNKNOWN))
        return {*spellings, *(new for _, new in spellings.values())}

    def carry(self, side: SyncSide, steps: Mapping[bytes, SyncStep], trees: Trees) -> list[bytes]:
        """Return the paths that need another pass."""
        is_mutual = any(step.side != side for step in steps.values())
        steps = {path: step for path, step in steps.items() if step.side == side}
        if side not in self._has_moved and (moves := folder_moves(steps, trees[side])):
            return self._move(side, moves, steps, trees)
        # A deletion waits until the other side has the folder again that an edit has kept.
        unready = {
            folder
            for folder in {split(path)[0] for path, step in steps.items() if step.target is None}
            if not all(
                step in steps or is_folder(trees[side.other].get(step))
                for step in (folder, *ancestors(folder))
            )
        }
        waiting = [p for p, step in steps.items() if not step.target and split(p)[0] in unready]
        for path in waiting:
            del steps[path]
        if not is_mutual:  # so the folder stays away, and is kept here for something else in it
            self._report.pending |= dict.fromkeys(waiting, reasons.WITH_ITS_FOLDER)
            waiting = []
        if not steps:
            return waiting
        carried, failures = self._sides.carry(side, steps)
        waiting += self._settle(carried, steps, trees)
        self._give_up(steps, trees)
        return waiting + self._explain(steps, dict(failures), trees)

    def _move(
        self, side: SyncSide, moves: list[FolderMove], steps: dict[bytes, SyncStep], trees: Trees
    ) -> list[bytes]:
        """Rename whole folders. All other steps take another pass, as do the moves that fail."""
        self._has_moved.add(side)
        if way := {p: steps[p] for move in moves for p in ancestors(move.new) if p in steps}:
            self._settle(self._sides.carry(side, way).done, steps, trees)
        moved = self._sides.move(side, {move.old: move.new for move in moves})
        self._settle([p for move in moves if move.old in moved for p in move.paths], steps, trees)
        return list(steps)

    def _settle(
        self, paths: Collection[bytes], steps: dict[bytes, SyncStep], trees: Trees
    ) -> list[bytes]:
        """Record that some steps are done, and take them out. Return those that went halfway."""
        done = [(path, steps.pop(path)) for path in in_order(paths)]
        self._record({path: step.source for path, step in done}, dict.fromkeys(paths))
        self._report.steps += ((path, step, trees[step.side].get(path)) for path, step in done)
        self.deleted += sum(step.target is None for _, step in done)
        for path, _ in done if self._report.pending else ():
            self._report.pending.pop(path, None)
        return [path for path, step in done if step.target != step.source]

    def _give_up(self, undone: Mapping[bytes, SyncStep], trees: Trees) -> None:
        """Record that these steps brought no content, and have at most removed the old version.

        Should the content turn up there all the same, a user has moved it over by hand. That is no
        agreement, or the only copy would be deleted.
        """
        removals = {
            path: SyncStep(side, None, None)
            for path, (side, target, _) in undone.items()
            if target and not (is_folder(target) or same_content(target, trees[side].get(path)))
        }
        if removals:
            self._record({}, removals)

    def _explain(
        self, undone: Mapping[bytes, SyncStep], failures: dict[bytes, str], trees: Trees
    ) -> list[bytes]:
        """Sort the steps that were not done into failures, and those that only have to wait.

        Return the deletions that the receiver kept back for an entry that is only pending.
        """
        pending, kept, is_in_the_way = self._report.pending, set[bytes](), False
        for path in reversed(in_order(undone)):
            (side, target, _), (folder, name) = undone[path], split(path)
            if target is not None:
                self.awaited[side].add(path, target)
                if failures.get(path) == FOLDER_IN_THE_WAY:
                    pending[path] = failures.pop(path)
                    continue
                self.untouchable.add(path)
                if path not in trees[side] and self._sides.hides(side, path, True):
                    pending[path], is_in_the_way = reasons.EXCLUDED_IN_THE_WAY, True
                    failures.pop(path, None)
            elif path in failures:
                kept.add(folder)
            elif name in self._terms.ignore_files and not is_folder(trees[side][path]):
                if folder not in undone:
                    pending[path] = reasons.RULES_IN_USE
            elif is_folder(trees[side][path]) and path not in kept:
                pending[path] = reasons.NOT_EMPTY
            else:
                pending[path] = reasons.NOT_ARRIVED
                kept.add(folder)
        self._report.failures |= failures
        retried = undone if is_in_the_way and not failures else ()
        return [path for path in retried if pending.get(path) == reasons.NOT_ARRIVED]
