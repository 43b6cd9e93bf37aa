"""Keeps a local copy from changing its own sources, where they lie within its reach."""

import os
from collections.abc import Iterator, Mapping

from gcsync.errors import UsageError
from gcsync.files.disk.names import ITSELF, ancestors, join, quoted
from gcsync.files.disk.places import spelled_like
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.choice.chooser import from_destination
from gcsync.files.listing.entries import ABSENT, FOLDER
from gcsync.files.listing.scan import Scan
from gcsync.files.plan.changes import Plan
from gcsync.files.plan.comparison import Comparison
from gcsync.files.update.destination import Destination
from gcsync.settings import AllSettings


class LocalSources:
    """`copies` gives, by each source's real path, the path from the destination to its copy.

    `tree` has been scanned, to make `scan`.
    """

    def __init__(
        self, copies: Mapping[bytes, bytes], tree: Tree, scan: Scan, destination: Destination
    ) -> None:
        self._copies, self._tree, self._destination = copies, tree, destination
        self._listing, self._identities = scan.listing, scan.identities
        self._start = ITSELF if scan.listing.names[0] == ITSELF else b""

    def inside(self) -> Iterator[bytes]:
        """Yield the paths of the sources that lie inside the destination, and not in place."""
        for real, copy in self._copies.items():
            paths = self._destination.paths_to(real)
            yield from () if copy in paths else (join(self._start, path) for path in paths if path)

    def linked(self) -> Iterator[bytes]:
        """Yield the paths inside the destination to which followed symlinks of a source lead."""
        for link in self._tree.followed:
            paths = self._destination.paths_to(os.path.realpath(self.path_of(link)))
            if from_destination(link) not in paths:
                yield from (join(self._start, path) for path in paths if path)

    def hidden(self, comparison: Comparison) -> Iterator[bytes]:
        """Yield the extraneous entries of those folders that are copied onto themselves.

        The source has such an entry too, and only a filter has kept it out of the listing.
        """
        existing, identities = comparison.existing, comparison.scan.identities
        pairs = self._identities.items() if comparison.extraneous else ()
        olds = ((comparison.counterparts[index], identity) for index, identity in pairs)
        own = {old for old, identity in olds if identities.get(old) == identity}
        return (existing.path(i) for i in comparison.extraneous if existing.parents[i] in own)

    def path_of(self, listed: bytes) -> bytes:
        """Return the absolute path of an entry of the listing."""
        return self._tree.aliased_path(listed)

    def check_backups(self, plan: Plan) -> None:
        """Raise if a backup would take the place of something that is being copied."""
        settings = plan.settings
        if not settings.backup:
            return
        suffix = os.fsencode(settings.backup_suffix)
        folder = os.path.realpath(
            os.path.join(self._destination.shown, os.fsencode(settings.backup_dir or "."))
        )
        for real, copy in self._copies.items():
            folder = spelled_like(folder, real)
            if not suffix and join(folder, copy) == real:
                raise _clash(settings, real)
        for path in map(from_destination, _given_up(plan)):
            is_beside = settings.backup_dir is None
            real = self._destination.real_path_of(path) if is_beside else os.path.join(folder, path)
            if self._is_copied(real + suffix):
                raise _clash(settings, real + suffix)

    def _is_copied(self, real: bytes) -> bool:
        """A destination inside a source is copied too, and still is there to be changed."""
        for step in real, *ancestors(real):
            if step == self._destination.real_path:
                break
            if step in self._copies:
                path = join(self._copies[step], real[len(step) + 1 :])
                is_own_copy = self._copies[step] in self._destination.paths_to(step)
                is_listed = self._listing.find(join(self._start, path)) is not None
                return is_listed and not is_own_copy and os.path.lexists(real)
        return False


def _given_up(plan: Plan) -> Iterator[bytes]:
    """The paths of the existing entries that get a backup, unless their content proves right."""
    yield from (
        plan.existing.path(index) for index in plan.to_delete if index not in plan.existing.folders
    )
    for index in *plan.new_folders, *plan.files, *plan.hard_links, *plan.specials:
        if plan.comparison.counterpart_kind(index) not in (ABSENT, FOLDER):
            yield plan.source.path(index)


def _clash(settings: AllSettings, real: bytes) -> UsageError:
    remedy = "another --suffix" if settings.backup_dir is None else "another --backup-dir"
    return UsageError(f"Backups would overwrite the source {quoted(real)}: choose {remedy}.")
