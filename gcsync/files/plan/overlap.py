"""Finds a source that lies inside its own destination, where it could be deleted or overwritten."""

from collections.abc import Sequence

import numpy as np

from gcsync.files.disk.traits import SECOND
from gcsync.files.listing.entries import FOLDER, KIND_BITS, Listing, numbers
from gcsync.files.plan.comparison import Comparison

_BUSY = 60 * SECOND  # a source that changed so lately may have changed between the two scans


def suspects(comparison: Comparison) -> list[int]:
    """My entries below the tops whose time could be that of a source."""
    theirs, mine = comparison.theirs, comparison.mine
    if not ((comparison.settings.delete or comparison.settings.force) and comparison.orphans):
        return []
    times, my_times = numbers(theirs.times)[: len(theirs.tops)], numbers(mine.times)
    alike = np.isin(my_times, times)
    if (times > (lately := comparison.traits.now - _BUSY)).any():
        alike |= my_times > lately
    kinds = {theirs.kind(top) for top in theirs.tops}
    found = np.flatnonzero(alike).tolist()
    return [index for index in found if index not in mine.tops and mine.kind(index) in kinds]


def twins(comparison: Comparison) -> list[int]:
    """My folders below the tops that look just like a source, and whose paths it has too."""
    theirs, mine = comparison.theirs, comparison.mine
    tops = theirs.subfolders(theirs.tops)
    alike = np.isin(numbers(mine.times), [theirs.times[top] for top in tops])
    alike &= numbers(mine.modes) & KIND_BITS == FOLDER
    alike[: len(mine.tops)] = False
    looks = {_looks(theirs, top) for top in tops} if alike.any() else set()
    found = (index for index in np.flatnonzero(alike).tolist() if _looks(mine, index) in looks)
    return [index for index in found if theirs.find(mine.path(index)) is not None]


def sources_among(
    comparison: Comparison, found: Sequence[int], inodes: Sequence[int] | None
) -> list[bytes]:
    """The paths of those suspects that are sources, whose `inodes` a sender of version 1 omits."""
    theirs, mine = comparison.theirs, comparison.mine
    if inodes is not None:
        known = set(inodes)
        return [mine.path(index) for index in found if comparison.scan.inodes[index] in known]
    looks = {_looks(theirs, top) for top in theirs.tops}
    return [mine.path(index) for index in found if _looks(mine, index) in looks]


def _looks(listing: Listing, index: int) -> tuple[object, ...]:
    children = listing.folders[index].children if listing.kind(index) == FOLDER else range(0)
    names = listing.names[children.start : children.stop]
    return listing.modes[index], listing.sizes[index], listing.times[index], *names
