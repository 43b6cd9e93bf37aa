"""Removes sources that have arrived, for `--remove-source-files`.

A source goes only if the receiver has named it among the entries whose content it has verified and
forced to disk, if it has not changed since it was listed, and if it is not itself one of the
entries that the receiver holds. Folders always stay. A SQLite database goes only together with its
logs, and only if no program has it open.

Two paths to one entry show the same times, and mostly the same inode number. But a pool such as
mergerfs numbers the files of its disks anew, so where either side lies on one, times alone decide.
Where those are too coarse for that, as on exFAT through FUSE, which numbers each spelling of a path
anew, a path that differs only in case counts too.
"""

import contextlib
import hashlib
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from gcsync.files.disk.file_systems import FileSystem, file_system
from gcsync.files.disk.names import CHANGED, OVERTAKEN, folded, reason
from gcsync.files.disk.tree import Tree
from gcsync.files.execute.actions import Effect
from gcsync.files.execute.executor import Executor
from gcsync.files.execute.folders import READ, Permissions
from gcsync.files.ledger import Ledger, Outcome
from gcsync.files.listing.entries import ABSENT, BASE, FOLDER, numbers
from gcsync.files.listing.scan import Scan
from gcsync.files.plan.details import Topic
from gcsync.files.plan.operations import Operation, Place, Remove, Stamp
from gcsync.files.sqlite.guard import may_be_part, objection_to_moving
from gcsync.files.update.run import Run
from gcsync.settings import AllSettings

_PLACE_BITS = 20
_ANY_PLACE = 0
_SMB_GRAIN = 100  # SMB and exFAT round to this or more, and may give the mtime as the ctime


class Arrivals(NamedTuple):
    """What the receiver vouches for."""

    entries: Sequence[int] = ()
    """The source's entries, other than folders, that are verified and on disk."""
    identities: Collection[int] = ()
    """The identities of each existing entry in the place of one of those."""

    @classmethod
    def of(cls, run: Run, real_path_of: Callable[[bytes], bytes]) -> "Arrivals":
        """The run must have finished, and must have compared files by their contents."""
        plan = run.plan
        kinds = enumerate(map(plan.source.kind, range(len(plan.source))))
        entries = run.arrived(index for index, kind in kinds if kind not in (ABSENT, FOLDER))
        taken = (index for index in entries if plan.comparison.counterpart_kind(index) != ABSENT)
        olds = (plan.comparison.counterparts[index] for index in taken)
        identifier, path = _Identifier(run.tree, plan.scan), plan.existing.path
        found = (identifier.of(old, real_path_of(path(old))) for old in olds)
        return cls(entries, {identity for identities in found for identity in identities})


class _Identifier:
    """An identity is a hash of an entry's times and size, and then a few bits for its place."""

    def __init__(self, tree: Tree, scan: Scan) -> None:
        self._tree, self._scan = tree, scan
        self._has_exact_ctimes = bool((numbers(scan.changed) % _SMB_GRAIN).any())
        self._foreign: dict[int, bool] = {}  # by folder

    def of(self, index: int, real_path: bytes) -> list[int]:
        """Return the entry's identities, of which there are one or two."""
        scan, listing = self._scan, self._scan.listing
        looks = b"%d %d %d" % (scan.changed[index], listing.times[index], listing.sizes[index])
        high, places = _hash(looks) >> _PLACE_BITS << _PLACE_BITS, [scan.inodes[index]]
        if self._is_foreign(index):
            if self._has_exact_ctimes:
                return [high | _ANY_PLACE]
            places.append(_hash(os.fsencode(folded(os.path.normpath(real_path)))))
        return [high | 1 + place % (2**_PLACE_BITS - 1) for place in places]

    def _is_foreign(self, index: int) -> bool:
        listing = self._scan.listing
        if (parent := listing.parents[index]) not in self._foreign or parent == BASE:
            self._foreign[parent] = True
            with contextlib.suppress(OSError):
                kind = file_system(self._tree.locate(listing.path(index))[0])
                self._foreign[parent] = kind is FileSystem.FOREIGN
        return self._foreign[parent]


def _hash(data: bytes) -> int:
    return int.from_bytes(hashlib.sha256(data).digest()[:8])


class _AsTheyAre(Permissions):
    """A source's read-only folder is not unlocked, so what it holds stays."""

    def unlock(self, path: bytes, needed: int = READ) -> None:
        pass


def remove_sources(
    tree: Tree,
    scan: Scan,
    arrivals: Arrivals,
    settings: AllSettings,
    ledger: Ledger,
    check: Callable[[], None],
) -> None:
    """`tree` has been scanned to make `scan`, and the real path of each of its roots is known."""

    def keep(index: int, why: str) -> None:
        why = f"it was copied, but stays at the source: {CHANGED if why == OVERTAKEN else why}"
        ledger.add(Outcome.FAILED, scan.listing.path(index), why)

    def on_effect(operation: Operation, effect: Effect) -> None:
        if effect.error is not None:
            keep(operation.entry, reason(effect.error))
        elif effect.changed and Topic.REMOVED in settings.remarks:
            ledger.add(Outcome.REMARK, scan.listing.path(operation.entry), f"{Topic.REMOVED}:")

    removals = list(_removals(tree, scan, arrivals, keep, check))
    with Tree.at(b"/") as root, Executor(root, _AsTheyAre(root), settings, check, True) as executor:
        parts = [it for it in removals if may_be_part(scan.listing, it.entry)]
        staying = dict(_staying_parts(root, parts, check))
        for index, why in staying.items():
            keep(index, why)
        executor.apply([it for it in removals if it.entry not in staying], on_effect)
        executor.sync()


def _staying_parts(
    root: Tree, parts: Sequence[Remove], check: Callable[[], None]
) -> Iterator[tuple[int, str]]:
    """Yield those of the possible parts of SQLite databases that must stay, and why."""
    going = set[bytes]()
    for part in parts:
        with contextlib.suppress(OSError):
            if part.expected.matches(root.status(part.place.path), ignore_ctime=False):
                going.add(part.place.path)
    for part in parts:
        check()
        if why := objection_to_moving(root, part.place.path, going):
            yield part.entry, why


def _removals(
    tree: Tree,
    scan: Scan,
    arrivals: Arrivals,
    keep: Callable[[int, str], None],
    check: Callable[[], None],
) -> Iterator[Remove]:
    listing, real_folders = scan.listing, dict[bytes, bytes]()
    identifier, held = _Identifier(tree, scan), arrivals.identities
    held_looks = {identity >> _PLACE_BITS for identity in held}
    for index in arrivals.entries:
        check()
        path = listing.path(index)
        folder, name = os.path.split(tree.aliased_path(path))
        if folder not in real_folders:
            real_folders[folder] = os.path.realpath(folder)
        real = os.path.join(real_folders[folder], name)
        own = identifier.of(index, real)
        looks, place = divmod(own[0], 2**_PLACE_BITS)
        own.append(looks << _PLACE_BITS | _ANY_PLACE)
        if looks in held_looks and (place == _ANY_PLACE or any(it in held for it in own)):
            keep(index, "the destination has this very entry")
            continue
        times = listing.times[index], scan.changed[index]
        stamp = Stamp(listing.modes[index], listing.sizes[index], *times)
        try:
            if path in tree.followed:  # what was copied is the link's target, and the link goes
                if not stamp.matches(os.stat(real), ignore_ctime=False):
                    raise OSError(0, CHANGED)
                stamp = Stamp.of(os.lstat(real))
        except OSError as error:
            keep(index, reason(error))
        else:
            yield Remove(index, Place.at(real.lstrip(b"/")), stamp)
