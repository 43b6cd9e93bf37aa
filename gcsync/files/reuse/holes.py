"""Lets a file be compared with a copy of it that has other holes, as on a disk that stores none."""

import stat
from collections.abc import Callable

from gcsync.files.disk.extents import holes_are_empty
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.reader import Piece
from gcsync.files.plan.comparison import Comparison


def comparable(
    tree: Tree, comparison: Comparison, tick: Callable[[], None], index: int
) -> Piece | None:
    """A file's counterpart, read with the same holes, if the two may be equal."""
    if not comparison.same_size(index):
        return None
    other = comparison.counterparts[index]
    if comparison.traits.user and not comparison.existing.modes[other] & stat.S_IRUSR:
        return None  # it would read as zeros
    existing = Piece.of(comparison.existing, other)
    if comparison.same_layout(index):
        return existing
    if comparison.settings.times and not comparison.same_time(index):
        return None  # it has most likely changed
    source = Piece.of(comparison.source, index)
    try:
        with tree.opened(existing.path) as (descriptor, _):
            if not holes_are_empty(descriptor, source.holes, source.size, tick, existing.holes):
                return None
    except OSError:
        return None
    return existing._replace(holes=source.holes, data_size=source.data_size, own_holes=False)
