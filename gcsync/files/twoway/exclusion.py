"""What the ignore rules of the two sides mean for a sync.

A scan leaves out what its own side's rules exclude, so to the other side that would look deleted.
Each listing has the lines of its ignore files, from which the client tells the two apart.
"""

from collections.abc import Collection, Container, Iterable, Sequence

from gcsync.files.disk.names import ancestors, join, split
from gcsync.files.listing.choice.chooser import Chooser
from gcsync.files.listing.entries import Listing
from gcsync.files.listing.filters import IGNORE_FILE, Filter, Rules
from gcsync.files.listing.scan import GIT_IGNORE_FILE
from gcsync.files.twoway.conflicts import original_of
from gcsync.files.twoway.repositories import is_lock, unit_of

_NO_NAME = b"\1"


def ignore_file_names(gitignore: bool) -> frozenset[bytes]:
    return frozenset([IGNORE_FILE, *[GIT_IGNORE_FILE] * gitignore])


def may_be_exempt(path: bytes) -> bool:
    return unit_of(path) not in (b"", path) or original_of(path) != path


class SyncChooser(Chooser):
    """Lists what must reach the other side although a pattern happens to match it.

    A conflict's copy is excluded only if its original is. In a `.git`, only a pattern that names
    the `.git` counts, since `build` is not meant for a branch of that name. A lock always counts.
    """

    def exempts(self, path: bytes, is_folder: bool, in_force: Filter) -> bool:
        if (unit := unit_of(path)) and unit != path:
            elsewhere = join(split(unit)[0], _NO_NAME) + path[len(unit) :]
            return is_lock(path) or in_force.excludes(elsewhere, is_folder)
        original = original_of(path)
        return not (is_folder or original == path or in_force.excludes(original, False))


class Exclusions:
    """The rules of both sides at one look.

    A remote side that is not `up_to_date` excludes copies like any other file. It is still given
    the `new_copies` that this run has made.
    """

    def __init__(
        self,
        command: Rules,
        listings: Sequence[Listing],
        up_to_date: bool = True,
        new_copies: Container[bytes] = (),
    ) -> None:
        self._command, self._listings = command, listings
        self._up_to_date, self._new_copies = up_to_date, new_copies
        self._filters: dict[tuple[int, bytes], Filter] = {}
        self._compiled: dict[bytes, Rules] = {}

    def hides(self, side: int, path: bytes, is_folder: bool) -> bool:
        """Return whether a side would not list such an entry, if it had one."""
        if not (folder := split(path)[0]):
            return False
        in_force = self._filter(side, folder)
        if not in_force.excludes(path, is_folder):
            return False
        knows_exemptions = not side or self._up_to_date or path in self._new_copies
        return not (knows_exemptions and SyncChooser().exempts(path, is_folder, in_force))

    def _filter(self, side: int, folder: bytes) -> Filter:
        if (found := self._filters.get((side, folder))) is None:
            above, listing = split(folder)[0], self._listings[side]
            found = self._filter(side, above) if above else Filter.at_root(folder, self._command)
            index = listing.find(folder)
            if index is not None and index in listing.folders and (lines := listing.note(index)):
                if lines not in self._compiled:
                    self._compiled[lines] = Rules(lines)
                found = found.with_file(folder, self._compiled[lines])
            self._filters[side, folder] = found
        return found


def ignore_files_in_use(
    listing: Listing,
    excluded: Iterable[tuple[bytes, bool]],
    to_delete: Collection[bytes],
    names: Container[bytes],
) -> set[bytes]:
    """Return the ignore files among `to_delete` whose rules keep an existing entry from syncing."""
    files = [path for path in to_delete if split(path)[1] in names]
    if not files:
        return set()
    lines = listing.rules()
    rules = {split(path)[0]: Rules(lines.get(split(path)[0], b"")) for path in files}
    in_use = {
        folder
        for path, is_folder in excluded
        for folder in ancestors(path)
        if folder in rules and rules[folder].verdict(path[len(folder) + 1 :], is_folder)
    }
    return {path for path in files if split(path)[0] in in_use}
