"""Finds the place of each entry, and the places that more than one path leads to.

A followed symlink or a bind mount can give one folder two paths. Two entries of the source may then
have the same place, and an entry that looks extraneous by one path may be wanted by the other.
"""

import collections
from collections.abc import Mapping
from typing import NamedTuple

from gcsync.files.listing.entries import BASE, FILE, FOLDER
from gcsync.files.plan.comparison import Comparison
from gcsync.files.plan.operations import NONE, Parent, Place


class SharedPlaces(NamedTuple):
    duplicates: dict[int, int]
    """Maps a source entry to the earlier source entry that has the same place."""
    wanted: set[int]
    """Existing entries whose places the source lists under another path."""


class Places:
    """Gives the place of any entry in either listing."""

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison
        self._source, self._existing = comparison.source, comparison.existing
        self._existing_parents: dict[int, Parent] = {}
        self._source_parents = {BASE: self._existing_parent(BASE)}

    def of(self, index: int) -> Place:
        """Return the place that an entry of the source is to have."""
        return Place(self._source_parent(self._source.parents[index]), self._source.names[index])

    def of_existing(self, old: int) -> Place:
        return Place(self._existing_parent(self._existing.parents[old]), self._existing.names[old])

    def shared(self) -> SharedPlaces:
        """Find the places that have more than one path. Nearly always there are none."""
        source, scan = self._source, self._comparison.scan
        shared = SharedPlaces({}, set())
        if len(set(scan.identities.values())) == len(scan.identities):
            return shared
        paths = collections.Counter(map(self._existing_parent, self._existing.folders))
        paths.update(self._source_parent(i) for i in source.folders if self._is_new_folder(i))
        first_at: dict[Place, int] = {}
        for folder, (_, children) in source.folders.items():
            for index in children if paths[self._source_parent(folder)] > 1 else ():
                first = first_at.setdefault(self.of(index), index)
                if first != index and not source.kind(first) == source.kind(index) == FOLDER:
                    shared.duplicates[index] = first
        extraneous = self._comparison.extraneous
        shared.wanted.update(old for old in extraneous if self.of_existing(old) in first_at)
        return shared

    def are_alike(self, index: int, other: int, digests: Mapping[int, bytes]) -> bool:
        """Return whether two entries of the source are copies of each other.

        Files without `digests` are judged by size and time, if the settings trust those.
        """
        source, settings = self._source, self._comparison.settings
        one, two = ((source.modes[i], source.sizes[i], source.note(i)) for i in (index, other))
        if one != two or source.kind(index) != FILE:
            return one == two
        if index in digests and other in digests:
            return digests[index] == digests[other]
        is_trusted = not (settings.checksum or settings.ignore_times)
        return is_trusted and source.times[index] == source.times[other]

    def _is_new_folder(self, folder: int) -> bool:
        return folder != BASE and self._comparison.counterpart_kind(folder) != FOLDER

    def _source_parent(self, folder: int) -> Parent:
        if (parent := self._source_parents.get(folder)) is None:
            old = NONE if self._is_new_folder(folder) else self._comparison.counterparts[folder]
            identity = self.of(folder) if old == NONE else self._existing_parent(old).identity
            parent = self._source_parents[folder] = Parent(
                identity, self._source.folders[folder].path
            )
        return parent

    def _existing_parent(self, folder: int) -> Parent:
        if (parent := self._existing_parents.get(folder)) is None:
            path = self._existing.folders[folder].path
            scan = self._comparison.scan
            identity: tuple[int, ...] | bytes = scan.identities.get(folder, path)
            if folder in scan.tiebreaks:
                identity = *scan.identities[folder], scan.tiebreaks[folder]
            parent = self._existing_parents[folder] = Parent(identity, path)
        return parent
