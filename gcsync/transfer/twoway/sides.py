"""The client's hands in a two-way sync: its own folder, and the server's through the link."""

import itertools
from collections.abc import Collection, Iterator, Mapping

from gcsync.files.disk.names import ancestors, split
from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import FILE, PERMISSION_BITS
from gcsync.files.listing.filters import Filter, Rules
from gcsync.files.listing.scope import Scope
from gcsync.files.twoway.doubts import Observation
from gcsync.files.twoway.three_way import SyncSide, SyncStep
from gcsync.files.twoway.versions import Snapshot, fill_in, is_folder
from gcsync.protocol.sync import AS_IT_IS, DELETE, NEW_MODE
from gcsync.transfer.sync_messages import (
    Carry,
    Look,
    Receipt,
    Seen,
    StepAside,
    digest_of_paths,
    pack_paths,
    unpack_mounts,
)
from gcsync.transfer.twoway.replica import Confirmations, Replica
from gcsync.transfer.twoway.snapshots import receive_snapshot


class PeerSides:
    """The `Sides` of one run."""

    def __init__(self, replica: Replica) -> None:
        self._replica, self._session, self._top = replica, replica.session, replica.top
        self.problems: dict[Outcome, dict[bytes, str]] = {Outcome.FAILED: {}, Outcome.SKIPPED: {}}
        self._trees: tuple[Snapshot, Snapshot] = {}, {}  # as they are, with no mode filled in
        self._may_delete = False
        self._rivals: dict[bytes, bytes] = {}  # each version in a conflict is the other's base
        self._filters: dict[tuple[SyncSide, bytes], Filter] = {}

    def look(self, scope: Scope, agreed: Snapshot) -> tuple[Observation, Observation]:
        session, top = self._session, self._top
        roots = scope.roots()
        singles = sorted(scope.paths - roots)
        session.link.send(Look(pack_paths(sorted(roots), top), pack_paths(singles, top)))
        session.link.flush()  # so that both sides look at the same time
        local = self._replica.look(scope)
        session.take_notes()
        self._take_problems()
        seen = session.expect(Seen)
        remote = receive_snapshot(session, seen, top, [agreed, local.tree])
        self._trees, self._may_delete, self._filters = (local.tree, remote), seen.may_delete, {}
        modes = seen.keeps_modes
        theirs = fill_in(
            remote, (local.tree, agreed)[not local.keeps_modes :], modes, seen.keeps_times
        )
        mine = fill_in(local.tree, (theirs, agreed), local.keeps_modes, local.keeps_times)
        mounts = unpack_mounts(seen.mounts, top)
        return Observation(mine, local.disk, local.mounts), Observation(theirs, seen.disk, mounts)

    def is_excluded(self, path: bytes) -> bool:
        """While the ignore files differ, what one side hides would look deleted to the other."""
        folder, as_folder = split(path)[0], any(is_folder(tree.get(path)) for tree in self._trees)
        lacking = (side for side in SyncSide if folder and path not in self._trees[side])
        return any(self._filter(side, folder).excludes(path, as_folder) for side in lacking)

    def holds(self, path: bytes) -> bool:
        """Whether either side had it at the last look."""
        return any(path in tree for tree in self._trees)

    def may_delete(self, side: SyncSide) -> bool:
        return side == SyncSide.LOCAL or self._may_delete

    def step_aside(self, side: SyncSide, names: Mapping[bytes, bytes]) -> Collection[bytes]:
        self._rivals |= {**names, **{name: path for path, name in names.items()}}
        if side == SyncSide.REMOTE:
            self._session.link.send(
                StepAside(pack_paths(itertools.chain(*names.items()), self._top))
            )
            return self._receipt(names)
        done = self._replica.step_aside(names)
        self._take_problems()
        return done

    def carry(self, side: SyncSide, steps: Mapping[bytes, SyncStep]) -> Collection[bytes]:
        link, mine, source = self._session.link, self._trees[side], self._trees[side.other]
        doomed = {path for path, step in steps.items() if step.target is None}
        for path in steps:  # an earlier pass may have failed at it
            self.problems[Outcome.FAILED].pop(path, None)
        folders = {folder for path in steps for folder in ancestors(path)} - steps.keys()
        # A folder on the way is listed with the mode that it has, so that it keeps that.
        offered = {path: mine[path].mode for path in folders if is_folder(source.get(path))}
        offered |= {path: step.target.mode for path, step in steps.items() if step.target}
        touched = (folders | steps.keys() | set(self._bases(mine, steps))) & mine.keys()
        places = dict(zip(self._trees[SyncSide.REMOTE], itertools.count(), strict=False))
        if side == SyncSide.REMOTE:
            picks = {places[path]: DELETE if path in doomed else AS_IT_IS for path in touched}
            link.send(Carry.of(picks, digest_of_paths(steps, self._top)))
            self._replica.send(offered)
            self._take_problems()
            return self._receipt(steps)
        picks = {
            places[path]: NEW_MODE + (mode & PERMISSION_BITS)
            if mode != source[path].mode
            else AS_IT_IS
            for path, mode in offered.items()
        }
        link.send(Carry.of(picks))
        done = self._replica.receive(touched, doomed)
        return (done & steps.keys()) - self._take_problems()

    def _bases(self, receiver: Snapshot, steps: Mapping[bytes, SyncStep]) -> Iterator[bytes]:
        """The receiver's files that the new ones are copies of, or in conflict with."""
        wanted = {s.target.content for s in steps.values() if s.target and s.target.kind == FILE}
        rivals = {self._rivals[path] for path in self._rivals.keys() & steps.keys()}
        for path, version in receiver.items():
            if version.kind == FILE and (path in rivals or version.content in wanted):
                wanted.discard(version.content)
                yield path

    def _receipt(self, expected: Collection[bytes]) -> set[bytes]:
        self._session.ledger = ledger = Confirmations()
        self._session.take_notes()
        self._take_problems()
        if self._session.expect(Receipt).as_expected:
            return set(expected)
        return {self._own_name(path) for path in ledger.done()}.intersection(expected)

    def _take_problems(self) -> set[bytes]:
        paths = set()
        for outcome, path, why in self._session.ledger.records:
            self.problems[outcome][self._own_name(path)] = why
            paths.add(self._own_name(path))
        return paths

    def _own_name(self, path: bytes) -> bytes:
        """The server's notes start with its own name for the folder."""
        return b"".join([self._top, *path.partition(b"/")[1:]])

    def _filter(self, side: SyncSide, folder: bytes) -> Filter:
        if (found := self._filters.get((side, folder))) is None:
            if folder == self._top:
                found = Filter.at_top(self._top, Rules(self._replica.exclude))
            else:
                found = self._filter(side, split(folder)[0])
            if is_folder(version := self._trees[side].get(folder)) and version and version.content:
                found = found.with_file(folder, Rules(version.content))
            self._filters[side, folder] = found
        return found
