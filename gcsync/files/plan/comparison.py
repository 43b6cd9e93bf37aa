"""Sets the sender's listing (`theirs`) beside one of the receiver's (`mine`), entry by entry.

An entry's *counterpart* is my entry of the same path. An *orphan* is one of mine that is nobody's
counterpart.
"""

import stat
from array import array

import numpy as np

from gcsync.files.disk.attributes import Attributes, XattrChoice, is_acl
from gcsync.files.disk.traits import Traits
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
from gcsync.settings import AllSettings

NONE = -1
"""The counterpart of an entry that has none."""


class Comparison:
    """Every `index` is one of their entries. Making it touches no disk."""

    def __init__(self, theirs: Listing, scan: Scan, settings: AllSettings, traits: Traits) -> None:
        self.theirs, self.scan, self.mine = theirs, scan, scan.listing
        self.settings, self.traits = settings, traits
        self.clocks = Clocks(settings, traits)
        self.counterparts = _match(theirs, self.mine)
        self.orphans = _orphans(self.counterparts, len(self.mine))
        times = numbers(theirs.times), numbers(self.mine.times)[self._places()]
        self._same_time = self.clocks.equal(*times).tobytes()
        self._trusted_time = self.clocks.trusted(*times).tobytes()
        self._translate = translator(theirs.owners)
        self._xattrs = XattrChoice(settings.xattrs, settings.acls)

    def differing(self) -> list[int]:
        """The entries that need a closer look. It is quick, since most runs find few."""
        theirs, mine, places = self.theirs, self.mine, self._places()
        modes, my_modes = numbers(theirs.modes), numbers(mine.modes)[places]
        kinds = modes & KIND_BITS
        files = kinds == FILE
        differs = (places == NONE) | (kinds != my_modes & KIND_BITS)
        if self.settings.modes and self.traits.stores_modes:
            differs |= modes != my_modes
        differs |= ~np.frombuffer(self._same_time, np.bool_)
        differs |= files & ~np.frombuffer(self._trusted_time, np.bool_)
        differs |= files & (numbers(theirs.sizes) != numbers(mine.sizes)[places])
        differs |= files & (self.settings.checksum or self.settings.ignore_times)
        differs |= ~files & (kinds != FOLDER)
        differs |= np.isin(places, list(mine.incomplete))
        if theirs.extras and theirs is not mine:
            pairs = zip(map(self._translate, theirs.extras), self.counterparts, strict=True)
            differs |= np.array([extras != mine.extras[other] for extras, other in pairs])
        differs[: len(theirs.tops)] = True
        indices: list[int] = np.flatnonzero(differs & (modes != ABSENT)).tolist()
        return indices

    def counterpart_kind(self, index: int) -> int:
        other = self.counterparts[index]
        return ABSENT if other == NONE else self.mine.modes[other] & KIND_BITS

    def old_version(self, index: int) -> int:
        """Its counterpart if that is a file, and else `NONE`."""
        return self.counterparts[index] if self.counterpart_kind(index) == FILE else NONE

    def same_time(self, index: int) -> bool:
        return bool(self._same_time[index])

    def same_size(self, index: int) -> bool:
        """Whether a file's counterpart is a file of the same size."""
        is_file = self.counterpart_kind(index) == FILE
        return is_file and self.theirs.sizes[index] == self.mine.sizes[self.counterparts[index]]

    def same_layout(self, index: int) -> bool:
        """Whether it has the same holes too."""
        other = self.counterparts[index]
        return self.same_size(index) and self.theirs.note(index) == self.mine.note(other)

    def same_content(self, index: int) -> bool:
        """Whether the counterpart counts as having the right content, without being read."""
        theirs, mine, other = self.theirs, self.mine, self.counterparts[index]
        kind, settings = theirs.kind(index), self.settings
        if kind != self.counterpart_kind(index):
            return False
        if kind in DEVICES:
            return theirs.extras[index].device == mine.extras[other].device
        if kind != FILE:
            return kind != LINK or theirs.note(index) == mine.note(other)
        if theirs.sizes[index] != mine.sizes[other]:
            return False
        empty = not theirs.sizes[index] and (settings.checksum or not settings.as_rsync)
        if empty or (settings.size_only and not settings.checksum):
            return True
        named = index in theirs.tops and not settings.as_rsync
        return bool(self._trusted_time[index]) and not (
            named or settings.checksum or settings.ignore_times
        )

    def attributes(self, index: int) -> Attributes:
        """What the entry is to have here, as far as the settings and our rights go."""
        theirs, settings, traits = self.theirs, self.settings, self.traits
        kind = theirs.modes[index] & KIND_BITS
        timed = settings.times and (
            settings.folder_times if kind == FOLDER else kind != LINK or settings.link_times
        )
        mode, time = self._mode(index), theirs.times[index] if timed else None
        if not theirs.extras:
            return Attributes(mode, time)
        extras, is_root = self._translate(theirs.extras[index]), traits.user == 0
        user = extras.user if settings.owners and is_root else None
        group = (
            extras.group if settings.groups and (is_root or extras.group in traits.groups) else None
        )
        xattrs = tuple(pair for pair in extras.xattrs if self._xattrs.covers(pair[0]))
        return Attributes(mode, time, user, group, xattrs if any(self._xattrs) else None)

    def differences(self, index: int, other: int | None = None) -> str:
        """Which attributes its counterpart, or my entry `other`, has wrong.

        The letters are `t` time, `p` mode, `o` owner, `g` group, `a` ACLs and `x` the rest.
        """
        mine, wanted = self.mine, self.attributes(index)
        if other is None:
            other, same_time = self.counterparts[index], self.same_time(index)
        else:
            times = self.theirs.times[index], mine.times[other]
            same_time = self.clocks.rounded(times[0]) == self.clocks.rounded(times[1])
        mode = mine.modes[other] & PERMISSION_BITS | (
            mine.extras[other].set_ids if mine.extras else 0
        )
        letters = "t" * (wanted.time is not None and not same_time)
        letters += "p" * (self.traits.stores_modes and wanted.mode not in (None, mode))
        if mine.extras and self.traits.stores_modes:
            extras = mine.extras[other]
            letters += "o" * (wanted.user not in (None, extras.user))
            letters += "g" * (wanted.group not in (None, extras.group))
            if wanted.xattrs is not None:
                acls = {is_acl(name) for name, _ in set(wanted.xattrs) ^ set(extras.xattrs)}
                letters += "a" * (True in acls) + "x" * (False in acls)
        return letters

    def _mode(self, index: int) -> int | None:
        """Where modes are not carried, an old entry keeps its own and a new one obeys the umask."""
        listing, mode = self.theirs, self.theirs.modes[index]
        if stat.S_ISLNK(mode):
            return None
        if not self.settings.modes:
            if self.counterpart_kind(index) != mode & KIND_BITS:
                return mode & 0o777 & ~self.traits.umask
            listing, index = self.mine, self.counterparts[index]
        set_ids = listing.extras[index].set_ids if self.settings.setuid else 0
        return listing.modes[index] & PERMISSION_BITS | set_ids

    def _places(self) -> "np.ndarray[tuple[int, ...], np.dtype[np.int32]]":
        return np.frombuffer(self.counterparts, np.int32)


def pair_children(theirs: Listing, folder: int, mine: Listing, other: int) -> "array[int]":
    """For each child of their `folder`, the child of my `other` that has its name."""
    left, right = theirs.folders[folder].children, mine.folders[other].children
    names, my_names = theirs.names[left.start : left.stop], mine.names[right.start : right.stop]
    if names == my_names:
        return array("i", right)
    by_name = dict(zip(my_names, right, strict=True))
    return array("i", [by_name.get(name, NONE) for name in names])


def _match(theirs: Listing, mine: Listing) -> "array[int]":
    found = array("i", [NONE]) * len(theirs)
    for index, (_, children) in theirs.folders.items():
        if index == BASE:
            found[: len(children)] = array("i", children)
        elif found[index] != NONE and found[index] in mine.folders:
            found[children.start : children.stop] = pair_children(theirs, index, mine, found[index])
    return found


def _orphans(counterparts: "array[int]", count: int) -> list[int]:
    alone = np.ones(count + 1, np.bool_)  # the last place takes NONE
    alone[np.frombuffer(counterparts, np.int32)] = False
    orphans: list[int] = np.flatnonzero(alone[:-1]).tolist()
    return orphans
