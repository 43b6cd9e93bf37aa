"""Makes the files whose content the destination has already: in a snapshot, or by another name."""

import dataclasses
import os
from collections.abc import Callable, Sequence

from gcsync.files.disk.names import ITSELF, quoted, reason
from gcsync.files.install.batch import Batch
from gcsync.files.install.destination import Destination
from gcsync.files.install.landing import Landing
from gcsync.files.listing.entries import FOLDER
from gcsync.files.listing.reader import Piece
from gcsync.files.listing.scan import Scanner
from gcsync.files.plan.changes import ChangePlan
from gcsync.files.plan.comparison import Comparison
from gcsync.files.reuse.bases import OldString, Reuse
from gcsync.files.reuse.snapshots import Snapshots

_BATCH_FILES = 1 << 16


def open_snapshots(
    landing: Landing, plan: ChangePlan, scanner: Scanner, notify: Callable[[str], None]
) -> Snapshots:
    """Scan the folders of `--link-dest`, each of which holds the sources as the landing does.

    One that lacks the only source is taken for the copy itself, which `--as` named by its date.
    """
    snapshots, tops = Snapshots(), plan.theirs.names[: len(plan.theirs.tops)]
    wanted = plan.files or plan.followers or plan.settings.details
    for folder in plan.settings.link_dest if wanted else ():
        root, way = landing.beside(os.fsencode(folder))
        try:
            tree = landing.hold(root.below(way))
            names = [*tree.names(b""), ITSELF]
        except OSError as error:
            notify(f"Nothing is linked from {quoted(folder)}: {reason(error)}.")
            continue
        is_the_copy = (
            not plan.settings.as_rsync  # rsync would not think so
            and (len(tops), plan.theirs.kind(0)) == (1, FOLDER)
            and tops[0] not in names
        )
        with tree.below(b"", {tops[0]: ITSELF} if is_the_copy else {}) as view:
            absent = frozenset(() if is_the_copy else tops).difference(names)
            scan = dataclasses.replace(scanner, tree=view, rules=plan.theirs.rules()).run(absent)
        comparison = Comparison(plan.theirs, scan, plan.settings, plan.comparison.traits)
        plan.earlier.append(comparison)
        snapshots.add(landing.tree.attach(tree), comparison, is_the_copy)
    return snapshots


def link_from_snapshots(
    destination: Destination, snapshots: Snapshots, files: list[int]
) -> list[int]:
    """Link the files that a snapshot has unchanged, and return the others."""
    if not snapshots:
        return files
    versions = ((index, snapshots.version_of(index)) for index in files)
    unchanged = {index: found.piece for index, found in versions if found and found.unchanged}
    _install(destination, [(i, piece, Reuse(may_link=True)) for i, piece in unchanged.items()])
    return [index for index in files if index not in unchanged]


def make_followers(destination: Destination, snapshots: Snapshots) -> None:
    site, made = destination.site, []
    theirs, linking = site.theirs, site.plan.settings.hard_links
    followers = list(filter(site.admit, site.plan.followers))
    for index in followers if linking else link_from_snapshots(destination, snapshots, followers):
        leader = site.plan.followers[index]
        path = theirs.path(leader)
        if leader in destination.remover.needs.waiting:
            site.fail(index, f"it is one file with {quoted(path)}, which failed")
            continue
        with site.attempt(index):
            where = destination.remover.deferred_partial(leader) or path
            site.recheck_leader(status := site.tree.status(where), leader)
            piece = Piece.found(site.tree, where, status)
            made.append((index, piece, Reuse(linking, shown=path if linking else b"")))
    _install(destination, made)


def _install(destination: Destination, files: Sequence[tuple[int, Piece, Reuse]]) -> None:
    for start in range(0, len(files), _BATCH_FILES):
        lot, layout = files[start : start + _BATCH_FILES], OldString()
        for _, piece, reuse in lot:
            layout.add_keepable(piece, reuse)
        with Batch(destination, [index for index, _, _ in lot], layout) as batch:
            batch.install({})
