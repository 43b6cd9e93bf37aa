"""Chooses the names of backups, and the attributes of the folders that are made for them."""

import os
from collections.abc import Callable, Container, Iterator

from gcsync.files.disk.attributes import Attributes
from gcsync.files.disk.names import ITSELF, folded, join
from gcsync.files.listing.choice.chooser import is_unsafe
from gcsync.files.listing.entries import BASE, FOLDER, LINK
from gcsync.files.plan.comparison import Comparison
from gcsync.files.plan.operations import Operation, Remove
from gcsync.settings import AllSettings


def is_backup_name(settings: AllSettings, name: bytes) -> bool:
    """Return whether backups lie beside their originals, and this name has their suffix."""
    beside = settings.backup and settings.backup_dir is None
    return beside and name.endswith(os.fsencode(settings.backup_suffix))


def needs_no_backup(comparison: Comparison, operation: Operation) -> bool:
    """Return whether an operation destroys an old backup, or an unsafe symlink.

    An old backup is deleted only if a filter rule says so, and then the user wants it gone. A
    symlink is unsafe if it leads out of the tree, and the settings say whether to back those up.
    """
    settings, existing, old = comparison.settings, comparison.existing, operation.entry
    if not isinstance(operation, Remove):
        old = comparison.counterparts[old]
    elif is_backup_name(settings, operation.place.name):
        return True
    if settings.backs_up_unsafe_links or existing.kind(old) != LINK:
        return False
    return is_unsafe(operation.place.path, existing.note(old))


class BackupNames:
    """Names the backups of one run.

    `paths_to` takes a path in `--backup-dir`, and returns the destination's paths to that place.
    It is None if backups lie beside their originals.
    """

    def __init__(
        self,
        comparison: Comparison,
        to_delete: Container[int],
        paths_to: Callable[[bytes], list[bytes]] | None,
    ) -> None:
        self.suffix = os.fsencode(comparison.settings.backup_suffix)
        self._comparison, self._source = comparison, comparison.source
        self._to_delete, self._paths_to = to_delete, paths_to
        self._start = ITSELF if self._source.names[0] == ITSELF else b""
        self._listed: dict[int, dict[str, list[int]]] = {}  # children by folded name, by folder

    def candidates(self, path: bytes) -> Iterator[bytes]:
        """Yield an endless series of names for an entry's backup, the usual one first.

        A name that `is_synced` is left out, since either the backup or that entry would be lost.
        """
        backup = path if self._paths_to is None else path.removeprefix(ITSELF + b"/")
        backup += self.suffix
        if self._comparison.flagged and self._source.find(path) in self._comparison.flagged:
            # The file is half patched, and the usual name holds its last whole version.
            backup += self.suffix or b"~"
        while True:
            if not self.is_synced(backup):
                yield backup
            backup += self.suffix or b"~"

    def folder_attributes(self, path: bytes, original: os.stat_result | None) -> Attributes:
        """Return attributes that make a folder of backups as private as the folder at `path`."""
        index, settings = self._source.find(join(self._start, path)), self._comparison.settings
        if index is not None and self._source.kind(index) == FOLDER:
            wanted = self._comparison.attributes(index)
            return Attributes(wanted.mode, None, wanted.user, wanted.group)
        if original is None:
            return Attributes(0)
        is_root = self._comparison.traits.user == 0
        user = original.st_uid if settings.owners and is_root else None
        group = original.st_gid if settings.groups and is_root else None
        return Attributes(original.st_mode & 0o7777, None, user, group)

    def is_synced(self, backup: bytes) -> bool:
        """Return whether a backup's place is that of an entry which the run syncs or deletes.

        The source can have the backup folder, as after a restore. That folder can also hold the
        destination, or what a followed symlink leads to.
        """
        if self._paths_to is None:
            return self._is_listed(backup)
        return any(
            self._is_listed(path) or self._comparison.existing.find(path) in self._to_delete
            for path in (join(self._start, one) for one in self._paths_to(backup))
        )

    def _is_listed(self, path: bytes) -> bool:
        """Return whether the source has a path in any spelling, since the disk may ignore case."""
        found = [BASE]
        for name in map(folded, path.split(b"/")):
            found = [child for index in found for child in self._children(index).get(name, ())]
        return bool(found)

    def _children(self, index: int) -> dict[str, list[int]]:
        if index not in self._listed:
            source, children = self._source, self._listed.setdefault(index, {})
            for child in source.folders[index].children if index in source.folders else ():
                children.setdefault(folded(source.names[child]), []).append(child)
        return self._listed[index]
