"""Puts the modes of `--chmod` and the owner of `--chown` into a sender's listing.

The receiver does that, since it is there that the names of a user and a group have a meaning.
"""

import copy
import functools
import grp
import os
import pwd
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
    """A copy, if there is anything to change. Raises `UsageError`."""
    if not (settings.chmod or settings.chown):
        return theirs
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
    if settings.chown:
        listing.extras = list(map(_owning(theirs.owners, settings), listing.extras))
        listing.owners = Owners({}, {})  # all numbers are now this machine's
    return listing


def _owning(owners: Owners, settings: AllSettings) -> Callable[[Extras], Extras]:
    user, _, group = settings.chown.partition(":")
    chosen: dict[str, Any] = {}
    if user and settings.owners:
        chosen["user"] = _number(user, pwd.getpwnam, "user")
    if group and settings.groups:
        chosen["group"] = _number(group, grp.getgrnam, "group")
    translate = translator(owners)
    return functools.cache(lambda extras: translate(extras)._replace(**chosen))


def _number(name: str, look_up: Callable[[str], Sequence[Any]], what: str) -> int:
    if name.isascii() and name.isdigit() and len(name) <= 10 and int(name) <= _MOST_ID:
        return int(name)
    try:
        return int(look_up(name)[2])
    except (KeyError, ValueError):
        shown = quoted(os.fsencode(name))
        raise UsageError(
            f"--chown names the {what} {shown}, which the destination lacks."
        ) from None
