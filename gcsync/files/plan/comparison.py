"""Pairs the entries of the source's listing with the existing entries at the destination.

An entry's *counterpart* is the existing entry of the same path. An existing entry that is nobody's
counterpart is *extraneous*.
"""

import os
import stat
from array import array
from collections.abc import Iterable, Iterator, Sequence

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync.files.disk.attributes import Attributes, is_acl
from gcsync.files.disk.names import ITSELF, ancestors, join
from gcsync.files.disk.partials import Partial, flags_among
from gcsync.files.disk.traits import Traits
from gcsync.files.listing.choice.chooser import xattrs_of
from gcsync.files.listing.entries import (
    ABSENT,
    BASE,
    DEVICES,
    FILE,
    FOLDER,
    KIND_BITS,
    LINK,
    PERMISSION_BITS,
    Listing,
    numbers,
)
from gcsync.files.listing.extras import translator
from gcsync.files.listing.scan import Scan
from gcsync.files.plan.clocks import Clocks
from gcsync.files.plan.operations import NONE
from gcsync.settings import AllSettings

_EXECUTE = 0o111


class Comparison:
    """Answers how each entry of the source differs from its counterpart.

    If `within` names some existing entries, no others count as extraneous. `written` are source
    entries that are known to have been edited, whatever their times say.
    """

    def __init__(
        self,
        source: Listing,
        scan: Scan,
        settings: AllSettings,
        traits: Traits,
        within: Iterable[int] | None = None,
        written: Iterable[int] = (),
    ) -> None:
        self.source, self.scan, self.existing = source, scan, scan.listing
        self.settings, self.traits = settings, traits
        self.clocks = Clocks(settings, traits)
        self.counterparts = _match(source, self.existing)
        unmatched = _unmatched(self.counterparts, len(self.existing))
        self.concerned = ~unmatched | (within is None)
        """For each existing entry, whether the transfer may delete it or build on it."""
        self.concerned[list(within or ())] = True
        self.extraneous: list[int] = np.flatnonzero(unmatched & self.concerned).tolist()
        times = numbers(source.times), numbers(self.existing.times)[self._counterparts()]
        self._same_time = self.clocks.equal(*times).tobytes()
        trusted = self.clocks.trusted(*times)
        trusted &= ~self.clocks.may_hide_commits(times[0], numbers(source.sizes))
        trusted[list(written)] = False
        self._trusted_time = trusted.tobytes()
        self._translate = translator(source.owners)
        self._xattrs = xattrs_of(settings)
        is_root = traits.user == 0
        self.acts_as_root = is_root if settings.superuser is None else settings.superuser
        self.implied = frozenset(() if settings.implied_dirs else _implied(source, settings.named))
        """With `--no-implied-dirs`, the folders above the sources. They get no attributes."""
        self.flagged = _flagged(source, scan.partials)
        """Maps each file that may be half patched to its flags. See `execute.patching`."""
        linked = {scan.linked_file(self.counterparts[index]) for index in self.flagged} - {None}
        for index, old in enumerate(self.counterparts) if linked else ():
            if scan.linked_file(old) in linked:  # a patch changes all hard links
                self.flagged.setdefault(index, [])

    def differing(self) -> list[int]:
        """Return the entries that need a closer look. Most runs find few, so this is quick."""
        source, existing, olds = self.source, self.existing, self._counterparts()
        modes, old_modes = numbers(source.modes), numbers(existing.modes)[olds]
        kinds = modes & KIND_BITS
        files = kinds == FILE
        differs = (olds == NONE) | (kinds != old_modes & KIND_BITS)
        if self.settings.modes and self.traits.stores_modes:
            differs |= modes != old_modes
        if self.settings.executability:
            differs |= files & ((modes ^ old_modes) & _EXECUTE != 0)
        differs |= ~np.frombuffer(self._same_time, np.bool_)
        differs |= files & ~np.frombuffer(self._trusted_time, np.bool_)
        differs |= files & (numbers(source.sizes) != numbers(existing.sizes)[olds])
        differs |= files & (self.settings.checksum or self.settings.ignore_times)
        differs |= ~files & (kinds != FOLDER)
        differs |= np.isin(olds, list(existing.incomplete))
        if source.extras and source is not existing:
            pairs = zip(map(self._translate, source.extras), self.counterparts, strict=True)
            differs |= np.array([extras != existing.extras[other] for extras, other in pairs])
        differs[: len(source.roots)] = True
        differs[list(self.flagged)] = True
        indices: list[int] = np.flatnonzero(differs & (modes != ABSENT)).tolist()
        return indices

    def counterpart_kind(self, index: int) -> int:
        other = self.counterparts[index]
        return ABSENT if other == NONE else self.existing.modes[other] & KIND_BITS

    def old_version(self, index: int) -> int:
        """Return the counterpart if that is a file, and otherwise `NONE`."""
        return self.counterparts[index] if self.counterpart_kind(index) == FILE else NONE

    def same_time(self, index: int) -> bool:
        return bool(self._same_time[index])

    def same_size(self, index: int) -> bool:
        """Return whether a file's counterpart is a file of the same size."""
        is_file = self.counterpart_kind(index) == FILE
        return is_file and self.source.sizes[index] == self.existing.sizes[self.counterparts[index]]

    def same_layout(self, index: int) -> bool:
        """Return whether a file's counterpart has the same size and the same holes."""
        other = self.counterparts[index]
        return self.same_size(index) and self.source.note(index) == self.existing.note(other)

    def same_content(self, index: int) -> bool:
        """Return whether the counterpart's content counts as right, without reading it."""
        source, existing, other = self.source, self.existing, self.counterparts[index]
        kind, settings = source.kind(index), self.settings
        if kind != self.counterpart_kind(index):
            return False
        if kind in DEVICES:
            return source.extras[index].device == existing.extras[other].device
        if kind != FILE:
            return kind != LINK or source.note(index) == existing.note(other)
        if source.sizes[index] != existing.sizes[other] or index in self.flagged:
            return False
        thorough = not settings.behaviour.quick_check_decides
        empty = not source.sizes[index] and (settings.checksum or thorough)
        if empty or (settings.size_only and not settings.checksum):
            return True
        named = index in source.roots and thorough
        return bool(self._trusted_time[index]) and not (
            named or settings.checksum or settings.ignore_times
        )

    def attributes(self, index: int) -> Attributes:
        """Return the attributes that the entry is to have, within the settings and our rights."""
        source, settings, traits = self.source, self.settings, self.traits
        kind = source.modes[index] & KIND_BITS
        if index in self.implied:
            is_new = self.counterpart_kind(index) != FOLDER
            return (
                Attributes(0o777 & ~traits.umask, mode_under_acl=0o777) if is_new else Attributes()
            )
        timed = settings.times and (
            settings.folder_times if kind == FOLDER else kind != LINK or settings.link_times
        )
        mode, time = self._mode(index), source.times[index] if timed else None
        is_new = not settings.modes and kind not in (LINK, self.counterpart_kind(index))
        under_acl = source.modes[index] & 0o777 if is_new else None
        if not source.extras:
            return Attributes(mode, time, None, None, None, under_acl)
        extras, is_root = self._translate(source.extras[index]), self.acts_as_root
        user = extras.user if settings.owners and is_root else None
        group = (
            extras.group if settings.groups and (is_root or extras.group in traits.groups) else None
        )
        xattrs = tuple(pair for pair in extras.xattrs if self._xattrs.covers(pair[0]))
        return Attributes(mode, time, user, group, xattrs if self._xattrs else None, under_acl)

    def differences(self, index: int, other: int | None = None) -> str:
        """Return which attributes the counterpart, or the existing entry `other`, has wrong.

        The letters are `t` time, `p` mode, `o` owner, `g` group, `a` ACLs and `x` other xattrs.
        """
        existing, wanted = self.existing, self.attributes(index)
        if other is None:
            other, same_time = self.counterparts[index], self.same_time(index)
        else:
            times = self.source.times[index], existing.times[other]
            same_time = self.clocks.rounded(times[0]) == self.clocks.rounded(times[1])
        mode = existing.modes[other] & PERMISSION_BITS | (
            existing.extras[other].set_ids if existing.extras else 0
        )
        letters = "t" * (wanted.time is not None and not same_time)
        letters += "p" * (self.traits.stores_modes and wanted.mode not in (None, mode))
        if existing.extras and self.traits.stores_modes:
            extras = existing.extras[other]
            letters += "o" * (wanted.user not in (None, extras.user))
            letters += "g" * (wanted.group not in (None, extras.group))
            if wanted.xattrs is not None:
                acls = {is_acl(name) for name, _ in set(wanted.xattrs) ^ set(extras.xattrs)}
                letters += "a" * (True in acls) + "x" * (False in acls)
        return letters

    def _mode(self, index: int) -> int | None:
        """Return the wanted mode, or None for a symlink.

        If modes are not synced, an existing entry keeps its own, and a new one obeys the umask.
        """
        listing, mode = self.source, self.source.modes[index]
        if stat.S_ISLNK(mode):
            return None
        if not self.settings.modes:
            if self.counterpart_kind(index) != mode & KIND_BITS:
                return mode & 0o777 & ~self.traits.umask
            listing, index = self.existing, self.counterparts[index]
        set_ids = listing.extras[index].set_ids if self.settings.setuid else 0
        wanted = listing.modes[index] & PERMISSION_BITS | set_ids
        if self.settings.executability and stat.S_ISREG(mode):
            if not mode & _EXECUTE:
                return wanted & ~_EXECUTE
            if not wanted & _EXECUTE:  # then whoever may read it may run it
                return wanted | (wanted & 0o444) >> 2
        return wanted

    def _counterparts(self) -> NDArray[np.int32]:
        return np.frombuffer(self.counterparts, np.int32)


def pair_children(source: Listing, folder: int, existing: Listing, other: int) -> "array[int]":
    """For each child of the source's `folder`, find the child of `other` with the same name."""
    left, right = source.folders[folder].children, existing.folders[other].children
    names, old_names = (
        source.names[left.start : left.stop],
        existing.names[right.start : right.stop],
    )
    if names == old_names:
        return array("i", right)
    by_name = dict(zip(old_names, right, strict=True))
    return array("i", [by_name.get(name, NONE) for name in names])


def _match(source: Listing, existing: Listing) -> "array[int]":
    """Return the counterpart of each source entry, or `NONE`."""
    found = array("i", [NONE]) * len(source)
    for index, (_, children) in source.folders.items():
        if index == BASE:
            found[: len(children)] = array("i", children)
        elif found[index] != NONE and found[index] in existing.folders:
            found[children.start : children.stop] = pair_children(
                source, index, existing, found[index]
            )
    return found


def _implied(source: Listing, named: Sequence[str] | None) -> Iterator[int]:
    """Yield the folders that are listed only because they lie above a `named` path."""
    paths = {os.fsencode(path) for path in named or ()}
    start = ITSELF if source.names[0] == ITSELF else b""
    if start and paths and paths.isdisjoint((b"", b"/")):
        yield 0
    for folder in {above for path in paths for above in ancestors(path.rstrip(b"/"))} - paths:
        is_synced = any(step + b"/" in paths for step in (folder, *ancestors(folder), b""))
        if not is_synced and (index := source.find(join(start, folder))) in source.folders:
            assert index is not None
            yield index


def _flagged(source: Listing, found: Iterable[Partial]) -> dict[int, list[Partial]]:
    """Map each file that has flags among the partial files `found` to those flags."""

    def names_in(folder: bytes) -> list[bytes]:
        index = source.find(folder) if folder else BASE
        children = source.folders[index].children if index in source.folders else ()
        return [source.names[child] for child in children]

    flagged = ((source.find(path), flags) for path, flags in flags_among(found, names_in).items())
    return {index: flags for index, flags in flagged if index is not None}


def _unmatched(counterparts: "array[int]", count: int) -> NDArray[np.bool_]:
    alone = np.ones(count + 1, np.bool_)  # NONE, which is -1, indexes the spare last item
    alone[np.frombuffer(counterparts, np.int32)] = False
    return alone[:-1]
