"""Sorts the entries that differ into a plan: what must change for the destination to be right."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import field

from gcsync.errors import ProtocolError
from gcsync.files.disk.names import ITSELF, ancestors, quoted, reason
from gcsync.files.listing.entries import ABSENT, DEVICES, FILE, FOLDER, LINK, Listing
from gcsync.files.listing.filters import Rules
from gcsync.files.listing.scan import Scan
from gcsync.files.plan.comparison import Comparison
from gcsync.files.plan.deletions import Deletions, Protection
from gcsync.files.plan.details import Skip
from gcsync.files.plan.operations import NONE
from gcsync.files.plan.places import Places
from gcsync.settings import AllSettings
from gcsync.values import value

LINK_TO_ITS_PLACE = "it is a symlink, and the source's own content is in its place: exclude it"
FOLDER_IN_THE_WAY = "a folder is in its place, and holds entries that may not be deleted"


@value
class Plan:
    """What must change. Numbers refer to the source's listing, except those in `to_delete`."""

    comparison: Comparison
    places: Places
    new_folders: tuple[int, ...]
    files: tuple[int, ...]
    """The files whose content may differ."""
    specials: tuple[int, ...]
    """The symlinks, FIFOs, sockets and devices to make."""
    attributes: tuple[int, ...]
    """The entries whose content is right, and whose attributes are not."""
    to_delete: frozenset[int]
    """Existing entries. A folder is among them only if all that it holds is."""
    rewritten: frozenset[int]
    """Those of `files` that must be written anew, even if their content proves right."""
    refused: frozenset[int]
    """The entries that cannot be put in place, and all below them."""
    left_alone: frozenset[int]
    """The entries that the settings choose not to sync, and all below them."""
    failures: Mapping[bytes, str]
    notices: tuple[str, ...]
    case_renames: Mapping[int, bytes]
    """Maps each entry that needs a case-only rename to its present name."""
    hard_links: Mapping[int, int] = field(default_factory=dict)
    """Maps each file that is made from another of its hard links to that other link."""

    @property
    def source(self) -> Listing:
        return self.comparison.source

    @property
    def existing(self) -> Listing:
        return self.comparison.existing

    @property
    def scan(self) -> Scan:
        return self.comparison.scan

    @property
    def settings(self) -> AllSettings:
        return self.comparison.settings

    def is_synced(self, index: int) -> bool:
        return index not in self.refused and index not in self.left_alone

    def may_be_another(self, index: int) -> bool:
        """Return whether an entry's counterpart has another spelling, and may be unrelated to it.

        Such a counterpart is never replaced, and is renamed only once it has proved equal.
        """
        if index not in self.case_renames or self.comparison.same_content(index):
            return False
        return not self.settings.delete or index in self.source.roots

    def refusing(self, entries: Iterable[int], why: str) -> "Plan":
        """Return the same plan, in which these entries fail."""
        if not (failed := sorted(entries)):
            return self
        refused = _with_descendants(self.source, failed)
        return dataclasses.replace(
            self,
            new_folders=tuple(index for index in self.new_folders if index not in refused),
            files=tuple(index for index in self.files if index not in refused),
            specials=tuple(index for index in self.specials if index not in refused),
            refused=self.refused | refused,
            failures={**self.failures, **{self.source.path(i): why for i in failed}},
        )


def make_plan(
    comparison: Comparison,
    protection: Protection,
    case_renames: Mapping[int, bytes],
    digests_of: Callable[[Sequence[int]], Mapping[int, bytes]],
) -> Plan:
    """Decide what to do with each entry that differs.

    If two source files have the same place, `digests_of` may tell whether they are copies.
    Raises `ProtocolError` if the source lists a new entry that is excluded.
    """
    places, differing = Places(comparison), comparison.differing()
    shared, source = places.shared(), comparison.source
    sharing = {index for pair in shared.duplicates.items() for index in pair}
    digests = digests_of(sorted(index for index in sharing if source.kind(index) == FILE))
    copies = [i for i, j in shared.duplicates.items() if places.are_alike(i, j, digests)]
    unwanted = [index for index in differing if leaves_alone(comparison, index)]
    left_alone = _with_descendants(source, unwanted + copies)
    deletions = Deletions(comparison, protection, left_alone, shared.wanted)
    sorter = _Sorter(comparison, protection, deletions)
    for index, first in shared.duplicates.items():
        if index not in left_alone:
            other = quoted(source.path(first).removeprefix(ITSELF + b"/"))
            sorter.refuse(index, f"at the destination it is the same entry as {other}")
    for index in differing:
        if index not in left_alone and index not in sorter.refused:
            sorter.add(index)
    renames = case_renames.items()
    return Plan(
        comparison,
        places,
        tuple(sorter.new_folders),
        tuple(sorter.files),
        tuple(sorter.specials),
        tuple(sorter.attributes),
        frozenset(deletions.to_delete),
        frozenset(sorter.rewritten),
        frozenset(sorter.refused),
        frozenset(left_alone),
        deletions.failures | sorter.failures,
        tuple(deletions.notices),
        {i: old for i, old in renames if i not in sorter.refused and i not in left_alone},
    )


def leaves_alone(comparison: Comparison, index: int) -> Skip | None:
    """Return why the settings choose not to sync an entry, if they do."""
    settings, source = comparison.settings, comparison.source
    kind, old_kind = source.kind(index), comparison.counterpart_kind(index)
    if old_kind == ABSENT and settings.existing and source.names[index] != ITSELF:
        return Skip.ABSENT
    is_half_patched = index in comparison.flagged
    is_there = old_kind != ABSENT and not is_half_patched
    if is_there and settings.ignore_existing and not kind == old_kind == FOLDER:
        return Skip.EXISTS
    if kind in DEVICES and settings.behaviour.devices_only_for_root and not comparison.acts_as_root:
        return Skip.OTHER
    if (limit := settings.overtaking_size) is not None and not kind == old_kind == FOLDER:
        old = comparison.old_version(index)
        new_size = source.sizes[index] if kind == FILE else 0
        old_size = 0 if old == NONE else comparison.existing.sizes[old]
        if old_kind not in (ABSENT, kind) or max(new_size, old_size) > limit:
            return Skip.OTHER
    if kind != FILE:
        return _newer(comparison, index) if settings.behaviour.keeps_any_newer_file else None
    size, old = source.sizes[index], comparison.counterparts[index]
    if settings.max_size is not None and size > settings.max_size:
        return Skip.TOO_LARGE
    if size < (settings.min_size or 0):
        return Skip.TOO_SMALL
    if old_kind != FILE or is_half_patched:
        return None
    if settings.append and size <= comparison.existing.sizes[old]:
        return None if comparison.same_size(index) and comparison.same_time(index) else Skip.OTHER
    return _newer(comparison, index)


def _newer(comparison: Comparison, index: int) -> Skip | None:
    """Return whether `--update` keeps the file that is in an entry's place."""
    if not comparison.settings.update or (old := comparison.old_version(index)) == NONE:
        return None
    times = comparison.source.times[index], comparison.existing.times[old]
    return Skip.NEWER if comparison.clocks.newer(*times) else None


def _with_descendants(source: Listing, indices: Iterable[int]) -> set[int]:
    found = set[int]()
    for index in indices:
        if index not in found and index in source.folders:
            found.update(source.descendants(index))
        found.add(index)
    return found


class _Sorter:
    """Collects the lists of a plan, one differing entry at a time."""

    def __init__(
        self, comparison: Comparison, protection: Protection, deletions: Deletions
    ) -> None:
        self.new_folders, self.files = list[int](), list[int]()
        self.specials, self.attributes = list[int](), list[int]()
        self.rewritten, self.refused, self.failures = set[int](), set[int](), dict[bytes, str]()
        self._comparison, self._protection, self._deletions = comparison, protection, deletions
        self._source, self._settings = comparison.source, comparison.settings
        self._excluded = Rules(protection.exclude)

    def add(self, index: int) -> None:
        work = self._list_for(index)
        if obstacle := self._obstacle(index, has_work=work is not None):
            self.refuse(index, obstacle)
        elif work is not None:
            work.append(index)

    def refuse(self, index: int, why: str) -> None:
        self.failures[self._source.path(index)] = why
        self.refused |= _with_descendants(self._source, [index])

    def _list_for(self, index: int) -> list[int] | None:
        """Return the list in which an entry belongs, or None if the entry is right as it is."""
        comparison, kind = self._comparison, self._source.kind(index)
        new = self.files if kind == FILE else self.new_folders if kind == FOLDER else self.specials
        if kind != comparison.counterpart_kind(index):
            self._check_not_excluded(index)
            return new
        has_hard_links = comparison.counterparts[index] in comparison.scan.linked
        if has_hard_links and comparison.differences(index):
            self.rewritten.add(index)  # a new mode or time would change its other names too
            return new
        if not comparison.same_content(index):
            if self._must_rewrite(index):
                self.rewritten.add(index)
            return new
        return self.attributes if comparison.differences(index) else None

    def _must_rewrite(self, index: int) -> bool:
        """Return whether a file is replaced even if its content turns out to be equal."""
        comparison, settings = self._comparison, self._settings
        if index in comparison.flagged:  # it may be right in the cache, and wrong on disk
            return True
        if not settings.behaviour.quick_check_decides or settings.checksum:
            return False
        return settings.ignore_times or not (
            comparison.same_size(index) and comparison.same_time(index)
        )

    def _check_not_excluded(self, index: int) -> None:
        if self._excluded and index not in self._source.roots:
            path = self._source.path(index)
            if self._excluded.verdict(path.partition(b"/")[2], index in self._source.folders):
                raise ProtocolError(f"The peer listed {quoted(path)}, which is excluded.")

    def _obstacle(self, index: int, has_work: bool) -> str | None:
        """Return why an entry cannot be put in place, if it cannot."""
        source, scan, protection = self._source, self._comparison.scan, self._protection
        path, is_folder = source.path(index), index in source.folders
        old_kind = self._comparison.counterpart_kind(index)
        unread = scan.failures.get(path) or scan.skipped.get(path)
        if unread and (has_work or index not in source.incomplete):
            return f"the entry at the destination cannot be touched: {unread}"
        if not has_work:
            return None
        if source.kind(index) == LINK and path in protection.sources:
            return LINK_TO_ITS_PLACE
        if protection.sources and not protection.sources.isdisjoint([path, *ancestors(path)]):
            return "its place is in the source itself, which is never changed: move the source"
        try:
            protection.guard.check_write(path, as_folder=is_folder and old_kind in (ABSENT, FOLDER))
        except OSError as error:
            return reason(error)
        if is_folder or old_kind != FOLDER:
            return None
        if self._deletions.can_be_replaced(self._comparison.counterparts[index]):
            return None
        if index in source.roots and source.kind(index) == LINK:
            return "a folder is in its place, and the source is a symlink: name its target"
        if self._settings.delete or self._settings.two_way:
            return FOLDER_IN_THE_WAY
        return "a folder that is not empty is in its place, which only --delete replaces"
