"""Keeps a local copy from changing its own sources, where they lie within its reach."""

import os
from collections.abc import Iterator, Mapping

from gcsync.errors import UsageError
from gcsync.files.disk.names import ITSELF, ancestors, join, quoted
from gcsync.files.disk.tree import Tree
from gcsync.files.install.landing import Landing
from gcsync.files.listing.choice.chooser import from_destination
from gcsync.files.listing.entries import ABSENT, FOLDER, Listing
from gcsync.files.plan.changes import ChangePlan
from gcsync.settings import AllSettings


class LocalSources:
    """`landed` gives, by each source's real path, the path from the landing to its copy.

    `tree` has been scanned, to make `listing`.
    """

    def __init__(
        self, landed: Mapping[bytes, bytes], tree: Tree, listing: Listing, landing: Landing
    ) -> None:
        self._landed, self._tree, self._listing, self._landing = landed, tree, listing, landing
        self._start = ITSELF if listing.names[0] == ITSELF else b""

    def inside(self) -> Iterator[bytes]:
        """The destination's paths for those that lie in it, but for any that is its own copy."""
        for place, copy in self._landed.items():
            paths = self._landing.paths_to(place)
            yield from () if copy in paths else (join(self._start, path) for path in paths if path)

    def linked(self) -> Iterator[bytes]:
        """The same for what the symlinks lead to that were followed."""
        aliases = self._tree.aliases
        for link in self._tree.followed:
            known = next(step for step in (link, *ancestors(link)) if step in aliases)
            place = os.path.realpath(aliases[known] + link[len(known) :])
            paths = self._landing.paths_to(place)
            if from_destination(link) not in paths:
                yield from (join(self._start, path) for path in paths if path)

    def check_backups(self, plan: ChangePlan) -> None:
        """Raise if a backup would take the place of something that is being copied."""
        settings = plan.settings
        if not settings.backup:
            return
        suffix = os.fsencode(settings.backup_suffix)
        folder = os.path.realpath(
            os.path.join(self._landing.shown, os.fsencode(settings.backup_dir or "."))
        )
        for place, copy in self._landed.items() if not suffix else ():
            if join(folder, copy) == place:
                raise _clash(settings, place)
        for path in map(from_destination, _given_up(plan)):
            is_beside = settings.backup_dir is None
            place = self._landing.place_of(path) if is_beside else os.path.join(folder, path)
            if self._is_copied(place + suffix):
                raise _clash(settings, place + suffix)

    def _is_copied(self, place: bytes) -> bool:
        """A destination inside a source is copied too, and still is there to be changed."""
        for step in place, *ancestors(place):
            if step == self._landing.place:
                break
            if step in self._landed:
                path = join(self._landed[step], place[len(step) + 1 :])
                is_own_copy = self._landed[step] in self._landing.paths_to(step)
                is_listed = self._listing.find(join(self._start, path)) is not None
                return is_listed and not is_own_copy and os.path.lexists(place)
        return False


def _given_up(plan: ChangePlan) -> Iterator[bytes]:
    """The paths of my entries that get a backup, unless their content proves right."""
    yield from (plan.mine.path(index) for index in plan.doomed if index not in plan.mine.folders)
    for index in *plan.new_folders, *plan.files, *plan.followers, *plan.links:
        if plan.comparison.counterpart_kind(index) not in (ABSENT, FOLDER):
            yield plan.theirs.path(index)


def _clash(settings: AllSettings, place: bytes) -> UsageError:
    remedy = "another --suffix" if settings.backup_dir is None else "another --backup-dir"
    return UsageError(f"Backups would overwrite the source {quoted(place)}: choose {remedy}.")
