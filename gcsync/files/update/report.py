"""Writes what became of each entry into the ledger, as soon as that is known."""

import errno
import os
from collections.abc import Collection, Sequence

from gcsync.files.disk.names import OVERTAKEN, reason
from gcsync.files.ledger import Ledger, Outcome
from gcsync.files.listing.choice.chooser import from_destination
from gcsync.files.listing.entries import ABSENT
from gcsync.files.plan.changes import leaves_alone
from gcsync.files.plan.comparison import Comparison
from gcsync.files.plan.details import Skip, Topic, describe_change, describe_deletion
from gcsync.files.plan.operations import NONE

_NOT_ON_WINDOWS = frozenset(b'"*:<>?\\|' + bytes(range(1, 32)))


class Report:
    """`snapshots` compare the source with each folder of `--link-dest`.

    A dry run's changes are held back until `finish`, so that they can be read in the tree's order.
    """

    def __init__(
        self, ledger: Ledger, comparison: Comparison, snapshots: Sequence[Comparison]
    ) -> None:
        self._ledger, self._comparison, self._snapshots = ledger, comparison, snapshots
        self._settings = comparison.settings
        self._held_back: list[tuple[tuple[int, int], Outcome, bytes, str]] = []

    def changed(
        self, outcome: Outcome, index: int, linked_to: bytes = b"", is_equal: bool = False
    ) -> None:
        """`is_equal` says that the old version, or else a snapshot's, had the right content."""
        if self._settings.details and is_equal and outcome is Outcome.UPDATED and not linked_to:
            is_its_own = self._comparison.old_version(index) != NONE
            outcome = Outcome.ATTRIBUTES if is_its_own else outcome
        label, details = self._comparison.source.label(index) if self._ledger.itemize else b"", ""
        if self._settings.details:
            details = describe_change(
                self._comparison, self._snapshots, outcome, index, linked_to, is_equal
            )
        if index not in self._comparison.implied or not details:
            self._add((0, index), outcome, label, details)

    def deleted(self, old: int) -> None:
        existing = self._comparison.existing
        details = describe_deletion(existing.modes[old]) if self._settings.details else ""
        self._add((1, -old), Outcome.DELETED, existing.label(old), details)

    def skipped(self, left_alone: Collection[int]) -> None:
        """Remark on each entry that the settings skip, even if it is up to date anyway."""
        comparison, source = self._comparison, self._comparison.source
        for index in range(len(source)) if Topic.SKIPPED in self._settings.remarks else ():
            why = source.modes[index] != ABSENT and leaves_alone(comparison, index)
            if (why or index in left_alone) and source.parents[index] not in left_alone:
                text = f"{why or Skip.OTHER}:{_what_differs(comparison, index)}"
                self._remark(Topic.SKIPPED, source.label(index), text)

    def backed_up(self, path: bytes, backup: bytes) -> None:
        """`backup` starts at the folder of backups."""
        if Topic.BACKED_UP in self._settings.remarks:
            folder, name = self._settings.backup_dir or "", os.fsdecode(from_destination(backup))
            self._remark(Topic.BACKED_UP, path, os.path.join(folder, name))

    def failed(self, index: int, error: OSError | str) -> None:
        source = self._comparison.source
        why = error if isinstance(error, str) else _explained(error, source.names[index])
        self._ledger.add(Outcome.FAILED, source.path(index), why)

    def not_deleted(self, old: int, error: OSError) -> None:
        path = self._comparison.existing.path(old)
        self._ledger.add(Outcome.FAILED, path, f"it cannot be deleted: {reason(error)}")

    def finish(self) -> None:
        for _, outcome, label, details in sorted(self._held_back):
            self._ledger.add(outcome, label, details)

    def _remark(self, topic: Topic, path: bytes, text: str) -> None:
        self._ledger.add(Outcome.REMARK, path, f"{topic}:{text}")

    def _add(self, order: tuple[int, int], outcome: Outcome, label: bytes, details: str) -> None:
        if self._settings.dry_run and self._ledger.itemize:
            self._held_back.append((order, outcome, label, details))
        else:
            self._ledger.add(outcome, label, details)


def refusal_notice(refused: set[str]) -> str:
    *others, last = sorted(refused)
    listed = f"{', '.join(others)} or {last}" if others else last
    return f"The destination does not allow {listed}, so the transfer did without."


def _what_differs(comparison: Comparison, index: int) -> str:
    if comparison.counterpart_kind(index) != comparison.source.kind(index):
        return "kind"
    if not comparison.same_content(index):
        return "content"
    return "attributes" if comparison.differences(index) else ""


def _explained(error: OSError, name: bytes) -> str:
    """Of a name that it cannot store, the system says only "Invalid argument" or the like.

    Its "No such file" would read as a source that has vanished, which many scripts forgive.
    """
    refusal = "the destination's file system refuses its name"
    if error.errno == errno.ENAMETOOLONG:
        return f"{refusal}, which is too long"
    if error.errno not in (errno.EINVAL, errno.EILSEQ, errno.ENOENT, errno.EPERM):
        return reason(error)
    if odd := sorted(_NOT_ON_WINDOWS.intersection(name)):
        return f"{refusal}: FAT, exFAT, NTFS and SMB allow no {chr(odd[0])!r} ({reason(error)})"
    if name.endswith((b".", b" ")):
        return f"{refusal}, which ends with a dot or a space ({reason(error)})"
    if name.decode(errors="ignore").encode() != name:
        return f"{refusal}, which is not UTF-8 ({reason(error)})"
    return OVERTAKEN if error.errno == errno.ENOENT else reason(error)
