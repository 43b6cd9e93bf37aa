"""Orders a run's changes to SQLite databases into steps that `sqlite.guard` allows.

A new part waits under its partial name until its whole group can change. The database changes
first, and its sidecars are judged again afterwards, so they stay if the database has failed.
"""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence

from gcsync.files.disk.names import ancestors
from gcsync.files.disk.tree import Tree
from gcsync.files.plan.changes import Plan
from gcsync.files.plan.operations import Place, Remove, Staged
from gcsync.files.plan.planner import Planner
from gcsync.files.plan.removal import Needs
from gcsync.files.sqlite.format import LOGS, SIDECARS, database_of
from gcsync.files.sqlite.guard import DatabaseGuard, logs_to_delete, may_be_part


class DatabaseSteps:
    """`failed` and `to_delete` are the run's own sets, which change as it goes."""

    def __init__(
        self,
        tree: Tree,
        plan: Plan,
        needs: Needs,
        failed: Container[int],
        to_delete: Container[int],
        would_list: Callable[[bytes], bool] | None,
    ) -> None:
        self._plan, self._needs, self._failed, self._to_delete = plan, needs, failed, to_delete
        self._guard = DatabaseGuard(tree, plan, self._is_missing, would_list or bool)
        self._parts, self._old_logs = self._guard.parts if would_list else {}, logs_to_delete(plan)
        self._objections: dict[int, str] = {}
        self.waiting: dict[int, Staged] = {}
        """The verified files that may not take their names yet."""
        self.kept: dict[int, str] = {}
        """The existing entries that the latest deletions had to leave, and why."""

    def first_step(self, staged: Mapping[int, Staged]) -> dict[int, Staged]:
        """Take in verified entries, and return all that may land now, except sidecars."""
        self.waiting |= {index: staged[index] for index in staged if index in self._parts}
        ready = self._release(sidecars=False)
        return {index: one for index, one in staged.items() if index not in self.waiting} | ready

    def second_step(self) -> dict[int, Staged]:
        """Return the sidecars that may land now."""
        return self._release(sidecars=True)

    def outdated_logs(self) -> list[int]:
        """Return the logs to delete whose databases have been replaced."""
        logs = (old for old in self._old_logs if old in self._to_delete)
        return [old for old in logs if database_of(self._old_logs[old]) in self._guard.changed]

    def refused(self) -> dict[int, tuple[Staged, str]]:
        """At the end of a run, return the files that still wait, and why."""
        return {index: (staged, self._objections[index]) for index, staged in self.waiting.items()}

    def removal_steps(self, removals: Sequence[Remove]) -> Iterator[list[Remove]]:
        """Yield the allowed removals: first the databases that have logs, then the rest."""
        existing = self._plan.existing
        entries = (it.entry for it in removals)
        paths = {old: existing.path(old) for old in entries if may_be_part(existing, old)}
        logs = {path: b"" for path in paths.values() if path.endswith(LOGS)}
        databases, self.kept = set(filter(None, map(database_of, logs))), {}

        def is_allowed(removal: Remove) -> bool:
            if (path := paths.get(removal.entry)) is not None:
                step = logs if path in logs else {path: b""}
                if why := self._guard.objection(path, step):
                    self.kept[removal.entry] = why
            return removal.entry not in self.kept

        yield [it for it in removals if paths.get(it.entry, b"") in databases and is_allowed(it)]
        rest = [it for it in removals if it.entry in self._to_delete and is_allowed(it)]
        staying = {folder for old in self.kept for folder in ancestors(existing.path(old))}
        yield [it for it in rest if existing.path(it.entry) not in staying] if staying else rest

    def note_landed(self, index: int) -> None:
        if index in self._parts:
            self._guard.changed.add(self._parts[index])

    def note_deleted(self, old: int) -> None:
        if may_be_part(self._plan.existing, old):
            self._guard.changed.add(self._plan.existing.path(old))

    def _release(self, sidecars: bool) -> dict[int, Staged]:
        if not self.waiting:
            return {}
        removals = Planner(self._plan).remove(filter(self._to_delete.__contains__, self._old_logs))
        unneeded = (it for it in removals if not self._needs.awaits_size_and_time(it.expected))
        step = {self._old_logs[it.entry]: b"" for it in unneeded}
        for index, staged in self.waiting.items():
            if not sidecars or self._parts[index].endswith(SIDECARS):
                partial = Place(self._plan.places.of(index).parent, staged.name)
                step[self._parts[index]] = partial.path if staged.name else b""
        ready = []
        for index in self.waiting:
            if self._parts[index].endswith(SIDECARS) == sidecars:
                if why := self._guard.objection(self._parts[index], step):
                    self._objections[index] = why
                else:
                    ready.append(index)
        return {index: self.waiting.pop(index) for index in ready}

    def _is_missing(self, index: int) -> bool:
        return index in self._failed or index in self.waiting or index in self._needs.awaited
