"""Makes the files whose content the destination has already: in a snapshot, or by another name."""

import dataclasses
import os
from collections.abc import Callable, Mapping

from gcsync.files.disk.names import ITSELF, OVERTAKEN, quoted, reason
from gcsync.files.listing.entries import ABSENT, FOLDER
from gcsync.files.listing.reader import Piece
from gcsync.files.listing.scan import Scanner
from gcsync.files.plan.changes import Plan
from gcsync.files.plan.comparison import Comparison
from gcsync.files.plan.operations import NONE
from gcsync.files.reuse.bases import OldString, Reuse
from gcsync.files.reuse.snapshots import Snapshots
from gcsync.files.update import room
from gcsync.files.update.batch import Batch
from gcsync.files.update.destination import Destination
from gcsync.files.update.run import Run

_BATCH_FILES = 1 << 16


def open_snapshots(
    destination: Destination, plan: Plan, scanner: Scanner, warn: Callable[[str], None]
) -> Snapshots:
    """Scan the folders of `--link-dest`, each of which holds the sources as the destination does.

    A folder that lacks the only source is taken for the copy itself, which `--as` has named.
    """
    snapshots, settings = Snapshots(), plan.settings
    roots = plan.source.names[: len(plan.source.roots)]
    wanted = settings.details or (not settings.dry_run and (plan.files or plan.hard_links))
    wanted = wanted or settings.snapshots == "compare"
    for folder in settings.link_dest if wanted else ():
        try:
            root, way = destination.for_reading(os.fsencode(folder))
            tree = destination.hold(root.below(way))
            names = [*tree.names(b""), ITSELF]
        except OSError as error:
            verb = "linked" if settings.snapshots == "link" else "taken"
            warn(f"Nothing is {verb} from {quoted(folder)}: {reason(error)}.")
            continue
        is_the_copy = (
            settings.behaviour.snapshot_may_be_the_copy
            and (len(roots), plan.source.kind(0)) == (1, FOLDER)
            and roots[0] not in names
        )
        with tree.below(b"", {roots[0]: ITSELF} if is_the_copy else {}) as view:
            absent = frozenset(() if is_the_copy else roots).difference(names)
            scan = dataclasses.replace(scanner, tree=view, rules=plan.source.rules()).run(absent)
        comparison = Comparison(plan.source, scan, settings, plan.comparison.traits)
        attached = destination.tree.attach(tree, os.fsencode(folder).rstrip(b"/"))
        snapshots.add(attached, comparison, is_the_copy)
    return snapshots


def link_from_snapshots(run: Run, snapshots: Snapshots, files: list[int]) -> list[int]:
    """Link, copy or leave out the files that a snapshot has unchanged, and return the others."""
    if not snapshots:
        return files
    versions = ((index, snapshots.version_of(index)) for index in files)
    unchanged = {
        index: (version.piece, Reuse.of_snapshot(run.plan.comparison, index, version))
        for index, version in versions
        if version and version.unchanged
    }
    _make_from(run, unchanged)
    return [index for index in files if index not in unchanged]


def leave_out_specials(run: Run, snapshots: Snapshots) -> None:
    """Leave out the new symlinks and special files that a folder of `--compare-dest` has."""
    if run.plan.settings.snapshots == "compare":
        new = (i for i in run.plan.specials if run.plan.comparison.counterpart_kind(i) == ABSENT)
        run.leave_out(filter(snapshots.have_unchanged, new))


def make_further_names(run: Run, snapshots: Snapshots) -> None:
    """Make the plan's `hard_links`, each from the name that has got the content."""
    plan, made = run.plan, {}
    linking, names = plan.settings.hard_links, run.admit(plan.hard_links)
    for index in names if linking else link_from_snapshots(run, snapshots, names):
        original = plan.hard_links[index]
        path = plan.source.path(original)
        if original in run.needs.awaited:
            run.fail(index, f"it is one file with {quoted(path)}, which failed")
            continue
        if original in run.left_out and (version := snapshots.version_of(original)) is not None:
            is_absent = plan.comparison.counterpart_kind(index) == ABSENT
            is_there_too = is_absent and (own := snapshots.version_of(index)) and own.may_link
            made[index] = version.piece, Reuse(may_link=False, leaves_out=bool(is_there_too))
            continue
        try:
            where = run.path_of(original)
            piece = Piece.found(run.tree, where, run.tree.status(where))
        except OSError as error:
            run.fail(index, error)
            continue
        if _is_as_left(run, original, piece):
            made[index] = piece, Reuse(linking, shown=path if linking else b"")
            if original in run.proved_equal and linking:
                run.proved_equal.add(index)
        else:
            run.fail(index, OVERTAKEN)
    _make_from(run, made)


def _is_as_left(run: Run, index: int, found: Piece) -> bool:
    """Return whether a file is still the one that this run has found or has made."""
    plan, time = run.plan, run.times_given[index]
    if time is None and (old := plan.comparison.old_version(index)) != NONE:
        time = plan.existing.times[old]
    return found.size == plan.source.sizes[index] and found.time in (time, plan.source.times[index])


def _make_from(run: Run, originals: Mapping[int, tuple[Piece, Reuse]]) -> None:
    for entries in room.batches(run.plan.comparison, list(originals), _BATCH_FILES, 2**63):
        layout = OldString()
        for index in entries:
            layout.add_keepable(*originals[index])
        with Batch(run, entries, layout) as batch:
            batch.install({})
