"""The changes of `--chmod`, as in `D755,Fgo-w,+X`."""

import re
import stat
from typing import NamedTuple

from gcsync.errors import UsageError
from gcsync.files.disk.names import quoted

_ITEM = re.compile(
    r"(?P<kind>[DF]?)(?:(?P<octal>0*[0-7]{1,4})|"
    r"(?P<who>[ugoa]*)(?P<sign>[-+=])(?:(?P<copied>[ugo])|(?P<letters>[rwxXst]*)))"
)
_CLASSES = {"u": 0o700, "g": 0o070, "o": 0o007, "a": 0o777}
_LETTERS = {"r": 0o444, "w": 0o222, "x": 0o111, "X": 0o111}
_SPECIAL = {"u": stat.S_ISUID, "g": stat.S_ISGID, "o": stat.S_ISVTX, "a": 0o7000}


class _Item(NamedTuple):
    kind: str
    """`D` for folders only, `F` for all else, or empty."""
    sign: str
    cleared: int
    """What `=` takes away first."""
    bits: int
    copied: str = ""
    """The class whose permissions stand in for `bits`, which then only says who gets them."""
    if_runnable: bool = False


class ModeChanges:
    """An item that names no class spares the bits of `umask`. Raises `UsageError`."""

    def __init__(self, text: str, umask: int) -> None:
        self._items = [_read(item, umask) for item in text.split(",")]

    def apply(self, mode: int) -> int:
        if stat.S_ISLNK(mode):
            return mode
        kind = "D" if stat.S_ISDIR(mode) else "F"
        runnable = kind == "D" or mode & 0o111
        for item in self._items:
            if item.kind not in ("", kind):
                continue
            bits = item.bits
            if item.copied:
                bits &= (mode >> 3 * "ogu".index(item.copied) & 0o7) * 0o111
            if item.if_runnable and not runnable:
                bits &= ~0o111
            mode = mode & ~bits if item.sign == "-" else mode & ~item.cleared | bits
        return mode


def _read(text: str, umask: int) -> _Item:
    if not (match := _ITEM.fullmatch(text)):
        raise UsageError(f"--chmod takes modes such as D755,F644 or go-w, not {quoted(text)}.")
    kind, who, sign, letters = match["kind"], match["who"], match["sign"], match["letters"] or ""
    if match["octal"]:
        return _Item(kind, "=", 0o7777, int(match["octal"], 8))
    classes = _union(_CLASSES, who or "a")
    reached = classes if who else classes & ~umask
    if copied := match["copied"]:
        cleared = classes | _union(_SPECIAL, who or "a")
        return _Item(kind, sign, cleared * (sign == "="), reached, copied)
    set_ids = _union(_SPECIAL, who) & 0o6000 or stat.S_ISUID
    special = set_ids * ("s" in letters) | stat.S_ISVTX * ("t" in letters)
    bits = _union(_LETTERS, letters) & reached | special
    return _Item(kind, sign, classes * (sign == "="), bits, if_runnable="X" in letters)


def _union(table: dict[str, int], letters: str) -> int:
    bits = 0
    for letter in letters:
        bits |= table.get(letter, 0)
    return bits
