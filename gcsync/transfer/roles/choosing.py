"""Chooses the relative on which each new file is built. Names propose, and a sample decides.

Most new files are like no other, and looking costs both sides some reading. So the files of a
batch are put in groups that are likely to fare alike, such as all `IMG_*.jpg` of one folder. The
largest few of each group are sampled first. The rest of a group is looked at only if one of those
had a relative, and then its small files go by their names alone.
"""

import collections
import os
import stat
from collections.abc import Callable, Iterable, Sequence

from gcsync.archives.strings import Window
from gcsync.files.disk import own_locks
from gcsync.files.disk.names import ITSELF, join, quoted, reason, split
from gcsync.files.listing.entries import ABSENT, BASE, FILE
from gcsync.files.listing.reader import FileReader, Piece
from gcsync.files.plan.changes import Plan
from gcsync.files.plan.operations import NONE
from gcsync.files.reuse.bases import Bases
from gcsync.files.reuse.lookalikes import TELLING_SIZE
from gcsync.files.reuse.naming import extension, pattern
from gcsync.files.reuse.relatives import LARGE_BYTES, MOST_RELATIVES, DiskNames, Relatives
from gcsync.files.reuse.snapshots import Snapshots
from gcsync.files.update.destination import Destination
from gcsync.protocol.transfer import MAX_SAMPLED_FILES
from gcsync.transfer.roles.exposure import Exposure
from gcsync.transfer.roles.request import Request
from gcsync.transfer.samples import Sample
from gcsync.transfer.session import Session

_TRIALS_A_GROUP = 4
_MOST_TRIALS = 256  # of one batch
_FREE_READING_BYTES = 32 << 20  # of the candidates of one request for samples
_READING_SHARE = 8  # they may be read further, for one part in so many of the new files' size
_MOST_READING_BYTES = 32 << 20  # of one candidate
_LEAST_LIKENESS = 0.1  # two probes in a score, and far more than chance

Sampler = Callable[[Sequence[int], Sequence[int]], list[Sample] | None]
"""Gets files of the source and their sizes. Returns None if the sender is too old to sample."""


class BaseChooser:
    def __init__(
        self,
        session: Session,
        destination: Destination,
        request: Request,
        plan: Plan,
        snapshots: Snapshots,
        sampler: Sampler,
    ) -> None:
        self._session, self._destination, self._sampler = session, destination, sampler
        self._source, self._comparison = plan.source, plan.comparison
        self._named_file: Piece | None = None
        named = self._open_basis(request.settings.basis)
        beside = list(snapshots.folders)
        if session.is_server and request.chosen is None:
            beside += _earlier_destinations(destination)
        limits = Exposure(session.is_server, destination, request, plan)
        self._relatives = Relatives(
            destination.tree, plan, limits.may_use, beside, named, not session.is_server
        )
        self._group_names: dict[int, bytes] = {}
        self._last_batch: Sequence[int] = ()

    def choose(self, batch: Sequence[int], bases: Bases) -> None:
        """Tell `bases` what to build the files of a batch on."""
        source, comparison = self._source, self._comparison
        if self._named_file is not None:
            if not (comparison.same_size(0) and comparison.same_time(0)):
                bases.chosen[0] = self._named_file
            return
        self._relatives.note_arrivals(self._last_batch)
        self._last_batch = batch
        new = [
            index
            for index in batch
            if source.sizes[index] >= TELLING_SIZE
            and comparison.old_version(index) == NONE  # the cheapest question comes first
            and self._relatives.may_have_any(index)
            and bases.lacks_a_base(index)
        ]
        groups = collections.defaultdict[tuple[bytes, bytes], list[int]](list)
        for index in sorted(new, key=lambda index: -source.sizes[index]):
            groups[self._group_name(index), extension(source.names[index])].append(index)
        firsts = (index for files in groups.values() for index in files[:_TRIALS_A_GROUP])
        if not self._decide(self._proposals(firsts, _MOST_TRIALS), bases):
            return
        rest = list[int]()
        for files in groups.values():
            tried = [bases.chosen[i] for i in files[:_TRIALS_A_GROUP] if i in bases.chosen]
            if any(tried):
                rest += files[_TRIALS_A_GROUP:]
            elif tried:
                bases.chosen.update(dict.fromkeys(files))
        large = (index for index in rest if source.sizes[index] >= LARGE_BYTES)
        self._decide(self._proposals(large, MAX_SAMPLED_FILES), bases)
        for index in rest:
            self._session.tick()
            if index not in bases.chosen and (relatives := self._relatives.of(index, most=1)):
                bases.chosen[index] = relatives[0]

    def _proposals(self, files: Iterable[int], most: int) -> dict[int, list[Piece]]:
        """Return the relatives of the largest of those files that have any."""
        found = dict[int, list[Piece]]()
        for index in sorted(files, key=lambda index: -self._source.sizes[index]):
            self._session.tick()
            if len(found) < most and (relatives := self._relatives.of(index)):
                found[index] = relatives
        return found

    def _decide(self, proposals: dict[int, list[Piece]], bases: Bases) -> bool:
        """Return whether samples were taken. Without them, only a file's own series is trusted."""
        files, source, tick = sorted(proposals), self._source, self._session.tick
        sizes = [source.data_size(index) for index in files]
        if not files or (samples := self._sampler(files, sizes)) is None:
            for index, (first, *_) in proposals.items():
                if pattern(split(first.path)[1]) == pattern(source.names[index]):
                    bases.chosen[index] = first
            return False
        share = _FREE_READING_BYTES / max(1, sum(sizes)) + 1 / _READING_SHARE
        for index, size, sample in zip(files, sizes, samples, strict=True):
            pieces = list({p.path: p for p in proposals[index] + bases.lookalikes(index)}.values())
            reading = min(int(share * size / len(pieces)), size, _MOST_READING_BYTES)
            with FileReader(self._destination.tree, pieces) as old:
                likenesses = [
                    sample.likeness(Window(old, start, piece.data_size), reading, tick)
                    for start, piece in zip(old.starts, pieces, strict=False)
                ]
            best = max(likenesses)
            bases.chosen[index] = (
                pieces[likenesses.index(best)] if best >= _LEAST_LIKENESS else None
            )
        return True

    def _group_name(self, index: int) -> bytes:
        """Return the pattern of the outermost new entry on the way to a new one."""
        source, parent = self._source, self._source.parents[index]
        if parent == BASE or self._comparison.counterpart_kind(parent) != ABSENT:
            return join(source.folders[parent].path, pattern(source.names[index]))
        if parent not in self._group_names:
            self._group_names[parent] = self._group_name(parent)
        return self._group_names[parent]

    def _open_basis(self, typed: str | None) -> list[bytes]:
        """Take note of the file that `--basis` names, or return the folder that it names."""
        if typed is None:
            return []
        destination, tree, path = self._destination, self._destination.tree, os.fsencode(typed)
        warn = self._session.link.warn
        try:
            root, way = destination.for_reading(path)
            status = root.status(way or ITSELF)
            if stat.S_ISDIR(status.st_mode):
                return [tree.attach(destination.hold(root.below(way)), path.rstrip(b"/"))]
            own_locks.close(root.open(way)[0])
            above = tree.attach(destination.hold(root.below(split(way)[0])), split(path)[0])
        except OSError as error:
            warn(f"Nothing is built on {quoted(typed)}: {reason(error)}.")
            return []
        if (len(self._source), self._source.kind(0)) == (1, FILE):
            self._named_file = Piece.found(tree, join(above, split(way)[1]), status)
        else:
            warn(f"Nothing is built on {quoted(typed)}: a file can be the basis of one file only.")
        return []


def _earlier_destinations(destination: Destination) -> list[bytes]:
    """Return the folders of the destination's own series, as `backups/23` is for `backups/24`."""
    if not (name := destination.own_name) or pattern(name) == name:
        return []
    try:
        root, way = destination.for_reading(b"..")
        above = destination.tree.attach(destination.hold(root.below(way)), b"..")
    except OSError:
        return []
    nearest = dict.fromkeys(DiskNames(destination.tree).nearest_in_series(above, name, None))
    return [join(above, other) for other in nearest][: MOST_RELATIVES - 1]
