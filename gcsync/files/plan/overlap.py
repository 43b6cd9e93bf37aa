"""Finds a source that lies inside its own destination, where it could be deleted or overwritten."""

from collections.abc import Sequence

import gcsync.numpy64 as np
from gcsync.files.disk.traits import SECOND
from gcsync.files.listing.entries import FOLDER, KIND_BITS, Listing, numbers
from gcsync.files.plan.comparison import Comparison

_RECENT = 60 * SECOND  # a source that changed so lately may have changed between the two scans


def suspects(comparison: Comparison) -> list[int]:
    """Return the existing entries that could be a source itself, going by kind and mtime."""
    source, existing = comparison.source, comparison.existing
    if not ((comparison.settings.delete or comparison.settings.force) and comparison.extraneous):
        return []
    times, old_times = numbers(source.times)[: len(source.roots)], numbers(existing.times)
    alike = np.isin(old_times, times)
    if (times > (lately := comparison.traits.now - _RECENT)).any():
        alike |= old_times > lately
    kinds = {source.kind(root) for root in source.roots}
    found = np.flatnonzero(alike).tolist()
    return [
        index for index in found if index not in existing.roots and existing.kind(index) in kinds
    ]


def twins(comparison: Comparison) -> list[int]:
    """Return the existing folders that look just like a source, and that the run writes to."""
    source, existing = comparison.source, comparison.existing
    roots = source.subfolders(source.roots)
    alike = np.isin(numbers(existing.times), [source.times[root] for root in roots])
    alike &= numbers(existing.modes) & KIND_BITS == FOLDER
    alike[: len(existing.roots)] = False
    signatures = {_signature(source, root) for root in roots} if alike.any() else set()
    found = (
        index
        for index in np.flatnonzero(alike).tolist()
        if _signature(existing, index) in signatures
    )
    return [index for index in found if source.find(existing.path(index)) is not None]


def sources_among(
    comparison: Comparison, found: Sequence[int], inodes: Sequence[int] | None
) -> list[bytes]:
    """Return the paths of those `found` entries that are sources.

    `inodes` are those of the sources. A sender of 0.1 gives none, so then likeness decides.
    """
    source, existing = comparison.source, comparison.existing
    if inodes is not None:
        known = set(inodes)
        return [existing.path(index) for index in found if comparison.scan.inodes[index] in known]
    signatures = {_signature(source, root) for root in source.roots}
    return [existing.path(index) for index in found if _signature(existing, index) in signatures]


def _signature(listing: Listing, index: int) -> tuple[object, ...]:
    """Return an entry's mode, size and mtime, and the names of its children."""
    children = listing.folders[index].children if listing.kind(index) == FOLDER else range(0)
    names = listing.names[children.start : children.stop]
    return listing.modes[index], listing.sizes[index], listing.times[index], *names
