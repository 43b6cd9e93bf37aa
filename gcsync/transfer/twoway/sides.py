"""The client's hands in a two-way sync: its own folder, and the server's through the link."""

import contextlib
import itertools
import os
from collections.abc import Callable, Collection, Iterator, Mapping

import gcsync.numpy64 as np
from gcsync.errors import FileError
from gcsync.files.disk.file_systems import is_anonymous
from gcsync.files.disk.names import ancestors, folded, split
from gcsync.files.disk.places import spelled_like
from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import FILE, KIND_BITS, LINK, PERMISSION_BITS, Listing, numbers
from gcsync.files.listing.filters import Rules
from gcsync.files.listing.scope import Scope, is_within
from gcsync.files.plan.changes import LINK_TO_ITS_PLACE
from gcsync.files.twoway import columns, databases
from gcsync.files.twoway.contract import Carried
from gcsync.files.twoway.differences import AgreedTree
from gcsync.files.twoway.digests import RECORD
from gcsync.files.twoway.exclusion import Exclusions
from gcsync.files.twoway.observation import Disk, Observation
from gcsync.files.twoway.reasons import LINK_TO_ONLY_COPY
from gcsync.files.twoway.three_way import SyncSide, SyncStep
from gcsync.files.twoway.versions import UNKNOWN, is_folder, version_at
from gcsync.files.twoway.view import with_unknown
from gcsync.protocol.sync import AS_IT_IS, DELETE, NEW_MODE
from gcsync.protocol.transfer import MAX_PATH_BYTES
from gcsync.transfer.sync_messages import (
    Carry,
    Look,
    Receipt,
    Seen,
    SetMarks,
    StepAside,
    digest_of_paths,
    pack_paths,
    unpack_facts,
    unpack_mounts,
)
from gcsync.transfer.twoway.replica import Confirmations, Replica
from gcsync.transfer.twoway.snapshots import receive_snapshot

_TOO_DEEP = "it lies too deep"


class PeerSides:
    """The `Sides` of one run. `far_name` is the server's name for the folder.

    `while_carrying` is entered for as long as files travel. `far_place` is the real path of the
    other folder, if that is a local one too.
    """

    def __init__(
        self,
        replica: Replica,
        far_name: bytes,
        while_carrying: Callable[[], contextlib.AbstractContextManager[None]],
        far_place: bytes | None,
    ) -> None:
        self._while_carrying, self._far_place = while_carrying, far_place
        self._replica, self._session, self._root = replica, replica.session, replica.root
        self.problems: dict[Outcome, dict[bytes, str]] = {Outcome.FAILED: {}, Outcome.SKIPPED: {}}
        """What the looks have met."""
        self._far_name, self._command = far_name, Rules(replica.exclude)
        self._listings: tuple[Listing, ...] = ()  # as they are, with no mode filled in
        self._far_listing = Listing([])  # as it was sent
        self._may_delete = False
        self._spared = [set[bytes]() for _ in SyncSide]  # for refused symlinks, in all passes
        self._other_version: dict[bytes, bytes] = {}  # in a conflict, each is the other's base
        self._exclusions = Exclusions(self._command, ())

    def look(
        self, scope: Scope, recall: Callable[[Listing], AgreedTree]
    ) -> tuple[Observation, Observation, AgreedTree]:
        session, root, roots = self._session, self._root, scope.roots()
        singles = sorted(scope.paths - roots)
        session.link.send(Look(pack_paths(sorted(roots), root), pack_paths(singles, root)))
        session.link.flush()  # so that both sides look at the same time
        local = self._replica.look(scope)
        self.problems[Outcome.FAILED] |= self._take_problems()
        local = self._without_long_paths(local)
        try:
            agreed = recall(local.listing)
        except BaseException:
            self._receive([local.listing])  # so that the next look finds the link in order
            raise
        remote = self._without_long_paths(self._receive([agreed.listing(), local.listing]))
        for name, view in ("local", local), ("remote", remote):
            if root in view.unread:
                raise FileError(
                    f"Cannot read the {name} folder: {self.problems[Outcome.FAILED][root]}."
                )
        self._listings = local.listing, remote.listing
        self._exclusions = Exclusions(
            self._command, self._listings, self._replica.peer_is_current, self._other_version
        )
        return local, remote, agreed

    def hides(self, side: int, path: bytes, is_folder: bool) -> bool:
        return self._exclusions.hides(side, path, is_folder)

    def holds(self, path: bytes) -> bool:
        """Whether either side had it at the last look."""
        return any(listing.find(path) is not None for listing in self._listings)

    def may_delete(self, side: SyncSide) -> bool:
        return side == SyncSide.LOCAL or self._may_delete

    def step_aside(self, side: SyncSide, names: Mapping[bytes, bytes]) -> Carried:
        self._other_version |= {**names, **{name: path for path, name in names.items()}}
        if side == SyncSide.LOCAL:
            return Carried(self._replica.step_aside(names), self._take_problems())
        self._session.link.send(StepAside(pack_paths(itertools.chain(*names.items()), self._root)))
        return self._receipt(names)

    def respell(self, side: SyncSide, names: Mapping[bytes, bytes]) -> Collection[bytes]:
        if side == SyncSide.LOCAL:
            return self._replica.respell(names)
        return self._rename_there(names, only_case=True)

    def move(self, side: SyncSide, names: Mapping[bytes, bytes]) -> Collection[bytes]:
        if side == SyncSide.LOCAL:
            return self._replica.move(names)
        return self._rename_there(names, folders=True)

    def _rename_there(self, names: Mapping[bytes, bytes], **how: bool) -> Collection[bytes]:
        if not self._replica.peer_is_current:
            return ()
        paths = pack_paths(itertools.chain(*names.items()), self._root)
        self._session.link.send(StepAside(paths, **how))
        return self._receipt(names).done

    def mark(self, side: SyncSide, folders: Collection[bytes], count: int) -> Collection[bytes]:
        if side == SyncSide.LOCAL:
            return self._replica.mark(folders, count)
        if not self._replica.peer_is_current:
            return ()
        self._session.link.send(SetMarks(count, pack_paths(sorted(folders), self._root)))
        return self._receipt(folders).done

    def carry(self, side: SyncSide, steps: Mapping[bytes, SyncStep]) -> Carried:
        links = self._refused_links(side, steps)
        if held := links.keys() | self._spared[side]:
            steps = {path: step for path, step in steps.items() if not is_within(path, held)}
            done, failures = self._carry(side, steps) if steps else Carried((), {})
            return Carried(done, {**failures, **links})
        if side == SyncSide.LOCAL or self._replica.peer_is_current:
            return self._carry(side, steps)
        # A server of 0.2 keeps an ignore file only if its folder is to go, and cannot respell.
        steps = {
            path: step
            for path, step in steps.items()
            if step.target
            or split(path)[1] not in self._replica.ignore_files
            or split(path)[0] in steps
        }
        done, failures = self._carry(side, steps) if steps else Carried((), {})
        blocked = {folded(path) for path in failures if path in steps and steps[path].target}
        files = (p for p in steps.keys() - done if not is_folder(version_at(self._listings[1], p)))
        if old := {p: steps[p] for p in files if not steps[p].target and folded(p) in blocked}:
            done = {*done, *self._carry(side, old).done}
        return Carried(done, failures)

    def _refused_links(self, side: SyncSide, steps: Mapping[bytes, SyncStep]) -> dict[bytes, str]:
        """Return the symlinks whose targets the steps would destroy, and spare those targets.

        A link on one local side may lead into the other, and a receiver sees only its text.
        """
        links = [path for path, step in steps.items() if step.target and step.target.kind == LINK]
        own, refused, targets = self._listings[side], {}, {}
        if self._far_place is None or not links or all(own.find(p) is None for p in steps):
            return {}
        folders = self._replica.place, self._far_place
        for path in links:
            link, place = (folders[one] + path[len(self._root) :] for one in (side.other, side))
            real = spelled_like(os.path.realpath(link), place)
            if is_within(real, {place}) and own.find(path) is not None:
                refused[path] = LINK_TO_ITS_PLACE
            elif is_within(real, {folders[side]}):
                targets[path] = self._root + real[len(folders[side]) :]
        going = {
            path: old
            for path, step in (steps.items() if targets else ())
            if (old := version_at(own, path)) and old.kind != (step.target or UNKNOWN).kind
        }
        if needed := going.keys() & targets.values():
            kept = set(np.frombuffer(self._listings[side.other].digests, RECORD["digest"]).tolist())
            for path, old in going.items():
                if old.size and old.content not in kept and is_within(path, needed):
                    self._spared[side].update((path, *ancestors(path)) & going.keys())
        spared = self._spared[side]
        return refused | {path: LINK_TO_ONLY_COPY for path in targets if targets[path] in spared}

    def _carry(self, side: SyncSide, steps: Mapping[bytes, SyncStep]) -> Carried:
        with self._while_carrying():
            return self._transfer(side, steps)

    def _transfer(self, side: SyncSide, steps: Mapping[bytes, SyncStep]) -> Carried:
        link, own, source = self._session.link, self._listings[side], self._listings[side.other]
        to_delete = {path for path, step in steps.items() if step.target is None}
        parents = {split(path)[0] for path in steps} - {b""}
        folders = {step for path in parents for step in (path, *ancestors(path))} - steps.keys()
        # A folder on the way is listed with the mode that it has, so that it keeps that.
        on_the_way = (path for path in folders if is_folder(version_at(source, path)))
        offered = {path: (version_at(own, path) or UNKNOWN).mode for path in on_the_way}
        offered |= {path: step.target.mode for path, step in steps.items() if step.target}
        for path in () if self._replica.settings.modes else steps.keys() & offered.keys():
            offered[path] &= (version_at(source, path) or UNKNOWN).mode  # a new entry's mode
        parts = databases.equal_parts(steps, own, source)  # any other part stops its database
        concerned = itertools.chain(folders, steps, self._bases(own, steps), parts)
        found = ((path, own.find(path)) for path in concerned)
        touched = {path for path, at in found if at is not None and own.kind(at) != UNKNOWN.kind}
        if side == SyncSide.REMOTE:
            picks = {path: DELETE if path in to_delete else AS_IT_IS for path in touched}
            link.send(Carry.of(self._by_place(picks), digest_of_paths(steps, self._root)))
            del picks, touched
            self._replica.send(offered)
            own_failures = self._take_problems()
            done, failures = self._receipt(steps)
            return Carried(done, {**own_failures, **failures})
        picks = {
            path: AS_IT_IS
            if mode == (version_at(source, path) or UNKNOWN).mode
            else NEW_MODE + (mode & PERMISSION_BITS)
            for path, mode in offered.items()
        }
        link.send(Carry.of(self._by_place(picks)))
        del picks, offered
        changed, failed = self._replica.receive(touched, to_delete), self._take_problems()
        return Carried((changed & steps.keys()) - failed.keys(), failed)

    def _by_place(self, picks: Mapping[bytes, int]) -> dict[int, int]:
        far = self._far_listing
        places = np.argsort(columns.depth_first(far)[0])
        return {int(places[far.find(path)]): wish for path, wish in picks.items()}

    def _bases(self, receiver: Listing, steps: Mapping[bytes, SyncStep]) -> Iterator[bytes]:
        """Yield the receiver's files that the new ones are copies of, or in conflict with."""
        yield from (self._other_version[p] for p in self._other_version.keys() & steps.keys())
        targets = (step.target for step in steps.values())
        wanted = b"".join([one.content[:8] for one in targets if one and one.kind == FILE])
        starts = np.frombuffer(receiver.digests, np.uint64)[::2]
        is_file = numbers(receiver.modes) & KIND_BITS == FILE
        found = np.flatnonzero(is_file & np.isin(starts, np.frombuffer(wanted, np.uint64)))
        yield from map(
            receiver.path, found[np.unique(starts[found], return_index=True)[1]].tolist()
        )

    def _receive(self, guesses: list[Listing]) -> Observation:
        session, root = self._session, self._root
        session.ledger = Confirmations()
        session.take_notes()
        self.problems[Outcome.FAILED] |= (failures := self._take_problems())
        seen = session.expect(Seen)
        listing = self._far_listing = receive_snapshot(session, seen, root, guesses)
        self._may_delete, (facts, sizes) = seen.may_delete, unpack_facts(seen.facts, root)
        disks = {root: Disk(seen.disk, seen.keeps_modes, seen.keeps_times)} if seen.disk else {}
        for path, identity in unpack_mounts(seen.mounts, root).items():
            is_open = (version_at(listing, path) or UNKNOWN).mode & 0o777 == 0o777
            keeps_modes = seen.keeps_modes and not (is_open or is_anonymous(identity))  # a guess
            disks[path] = Disk(identity, keeps_modes, seen.keeps_times and keeps_modes)
        for path in facts.keys() & disks.keys():
            disks[path] = facts[path]._replace(identity=disks[path].identity)
        return Observation(listing, disks, {path: sizes.get(path) for path in failures})

    def _without_long_paths(self, view: Observation) -> Observation:
        """Leave alone the folders whose paths are too long under one of the folder's two names."""
        most = MAX_PATH_BYTES - max(0, len(self._far_name) - len(self._root))
        folders = view.listing.folders.values()
        paths = {path for path, children in folders if children and len(path) > most}
        paths = {path for path in paths if split(path)[0] not in paths}
        self.problems[Outcome.FAILED] |= dict.fromkeys(paths, _TOO_DEEP)
        return view._replace(listing=with_unknown(view.listing, paths))

    def _receipt(self, expected: Collection[bytes]) -> Carried:
        self._session.ledger = ledger = Confirmations()
        self._session.take_notes()
        failures = self._take_problems()
        if self._session.expect(Receipt).as_expected:
            return Carried(set(expected), failures)
        return Carried(set(map(self._own_name, ledger.done())).intersection(expected), failures)

    def _take_problems(self) -> dict[bytes, str]:
        """Keep what the ledger says was skipped, and return what failed."""
        failures = dict[bytes, str]()
        for outcome, path, why in self._session.ledger.records:
            kept = failures if outcome == Outcome.FAILED else self.problems[outcome]
            kept[self._own_name(path)] = why
        return failures

    def _own_name(self, path: bytes) -> bytes:
        """The server's notes start with its own name for the folder."""
        return b"".join([self._root, *path.partition(b"/")[1:]])
