"""Puts the modes of `--chmod` and the owners of `--chown` and its kin into a sender's listing.

The receiver does that, since it is there that the names of a user and a group have a meaning.
"""

import copy
import fnmatch
import functools
import grp
import os
import pwd
import re
from array import array
from collections.abc import Callable, Sequence
from typing import Any

from gcsync.errors import UsageError
from gcsync.files.disk.attributes import SET_IDS
from gcsync.files.disk.names import quoted
from gcsync.files.listing.choice.chmod import ModeChanges
from gcsync.files.listing.entries import ABSENT, Listing
from gcsync.files.listing.extras import Extras, Owners, translator
from gcsync.settings import AllSettings

_MOST_ID = 2**32 - 2


def overridden(theirs: Listing, settings: AllSettings, umask: int) -> Listing:
    """Return a copy. Raises `UsageError`."""
    listing = copy.copy(theirs)
    if settings.chmod:
        change = functools.cache(ModeChanges(settings.chmod, umask).apply)
        set_ids = [extras.set_ids for extras in theirs.extras] or [0] * len(theirs)
        pairs = zip(theirs.modes, set_ids, strict=True)
        modes = [ABSENT if mode == ABSENT else change(mode | bits) for mode, bits in pairs]
        listing.modes = array("q", [mode & ~SET_IDS for mode in modes])
        if settings.setuid:
            pairs_now = zip(theirs.extras, modes, strict=True)
            listing.extras = [old._replace(set_ids=mode & SET_IDS) for old, mode in pairs_now]
    if settings.chown or settings.usermap or settings.groupmap:
        listing.extras = list(map(_owning(theirs.owners, settings), listing.extras))
        listing.owners = Owners({}, {})  # all numbers are now this machine's
    return listing


def _owning(owners: Owners, settings: AllSettings) -> Callable[[Extras], Extras]:
    user, _, group = settings.chown.partition(":")
    user_rules = f"*:{user}" if user else settings.usermap
    group_rules = f"*:{group}" if group else settings.groupmap
    root = {} if settings.numeric_ids else {0: b"root"}
    users = _IdMap(user_rules * settings.owners, root | owners.users, pwd.getpwnam, "user")
    groups = _IdMap(group_rules * settings.groups, root | owners.groups, grp.getgrnam, "group")
    translate = translator(owners)

    @functools.cache
    def owned(theirs: Extras) -> Extras:
        ours = translate(theirs)
        return ours._replace(
            user=users.get(theirs.user, ours.user), group=groups.get(theirs.group, ours.group)
        )

    return owned


class _IdMap:
    """Pairs of FROM:TO, of which the first that matches decides. `names` are the sender's.

    FROM is a number, a range of numbers, or a pattern for a name. A number without a name has
    the empty one.
    """

    def __init__(
        self, text: str, names: dict[int, bytes], look_up: Callable[[str], Sequence[Any]], what: str
    ) -> None:
        self._names, self._pairs = names, list[tuple[str, int]]()
        for pair in text.split(",") if text else ():
            wanted, _, new = pair.partition(":")
            if not new:
                raise UsageError(f"--{what}map takes pairs of FROM:TO, not {quoted(pair)}.")
            self._pairs.append((wanted, _number(new, look_up, what)))

    def get(self, number: int, default: int) -> int:
        return next((new for wanted, new in self._pairs if self._matches(wanted, number)), default)

    def _matches(self, wanted: str, number: int) -> bool:
        if span := re.fullmatch(r"([0-9]{1,10})(?:-([0-9]{1,10}))?", wanted):
            return int(span[1]) <= number <= int(span[2] or span[1])
        return fnmatch.fnmatchcase(os.fsdecode(self._names.get(number, b"")), wanted)


def _number(name: str, look_up: Callable[[str], Sequence[Any]], what: str) -> int:
    if name.isascii() and name.isdigit() and len(name) <= 10 and int(name) <= _MOST_ID:
        return int(name)
    try:
        return int(look_up(name)[2])
    except (KeyError, ValueError):
        shown = quoted(os.fsencode(name))
        raise UsageError(f"The destination has no {what} {shown}.") from None
