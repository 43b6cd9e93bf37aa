"""Applies rsync's filter rules to a destination, where they protect entries from deletion."""

import os
from collections.abc import Collection, Iterator

from gcsync.files.disk.names import ITSELF, reason, split
from gcsync.files.ledger import Ledger, Outcome
from gcsync.files.listing.choice.chooser import from_destination, rules_of
from gcsync.files.listing.entries import Listing
from gcsync.files.listing.filters import TreeRules, read_merge_file
from gcsync.files.listing.filters.reading import merge_file_lines
from gcsync.files.listing.filters.rsync import RECEIVER
from gcsync.files.listing.filters.rsync_syntax import EXCLUDE
from gcsync.files.update.destination import Destination
from gcsync.settings import AllSettings


class DestinationRules:
    """A dir-merge reads the destination's own merge files, as they are when they are first needed.

    A server that is held to a folder takes the destination for the root of its file system, so
    that no rule can read a file outside it.
    """

    def __init__(self, destination: Destination, settings: AllSettings, ledger: Ledger) -> None:
        self._destination, self._ledger, self._rules = destination, ledger, None
        self._failed: set[bytes] = set()
        if rules := rules_of(settings):
            root = destination.real_path if destination.trusted else b"/"
            read = read_merge_file if destination.trusted else self._read_inside
            self._rules = TreeRules(rules, RECEIVER, root, read)

    def protect(self, path: bytes, is_folder: bool, folder_goes: bool) -> bool | None:
        """Return None if no rule matches. A merge file that cannot be used protects everything."""
        if self._rules is None:
            return None
        path = from_destination(path)
        try:
            rule = self._rules.deciding_rule(path, is_folder, folder_goes=folder_goes)
        except OSError as error:
            if (folder := split(path)[0] or ITSELF) not in self._failed:
                self._failed.add(folder)
                why = f"nothing is deleted in it, since there or further up {reason(error)}"
                self._ledger.add(Outcome.FAILED, folder, why)
            return True
        return None if rule is None else rule.kind == EXCLUDE

    def protected_among(self, existing: Listing, to_delete: Collection[int]) -> Iterator[int]:
        for old in sorted(to_delete):
            folder_goes = existing.parents[old] in to_delete
            if self.protect(existing.path(old), old in existing.folders, folder_goes):
                yield old

    def _read_inside(self, path: bytes) -> list[str]:
        with self._destination.tree.opened(os.path.normpath(path).lstrip(b"/")) as (descriptor, _):
            return merge_file_lines(descriptor)
