"""What a name says about the series that it belongs to.

`db-2026-12-23.sql` and `db-2026-12-24.sql` differ only in parts that count or date a version. With
those parts taken out, both have the *pattern* `db-/.sql`. Names of one pattern are a *series*.
"""

import bisect
import collections
import functools
import os
import re
from collections.abc import Sequence

_VARIES = b"/"  # no name holds a slash
_WORDS = (
    rb"mon(day)?|tue(s|sday)?|wed(nesday)?|thu(rs|rsday)?|fri(day)?|sat(urday)?|sun(day)?"
    rb"|jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    rb"|oct(ober)?|nov(ember)?|dec(ember)?"
)
_HASH = rb"(?=[a-f]*\d)[\da-f]{7,}"
_PART = rb"(?:(?<![a-z])(?:%s|%s)(?![a-z])|\d+)" % (_HASH, _WORDS)
_VARYING = re.compile(rb"%s(?:[-_.:+ T]?%s)*" % (_PART, _PART), re.IGNORECASE)
_DIGITS = re.compile(rb"(\d+)")
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"0" * 9)  # which leaves a name's *shape*
_DIGITS_OF_A_DATE = 8
_LEAST_SHARED_BYTES = 3


def pattern(name: bytes) -> bytes:
    """Take out numbers, dates, versions and hashes."""
    return _VARYING.sub(_VARIES, name)


def are_clearly_related(name: bytes, other: bytes) -> bool:
    """Return whether two names are of one series that is more than any number or month.

    An extension is no word: `7.pdf` says nothing of `march.pdf`.
    """
    fixed = pattern(name)
    if re.search(rb"[^\W\d_]|[\x80-\xff]", fixed.lstrip(b".").partition(b".")[0]):
        return fixed == pattern(other)
    shape = name.translate(_DIGITS_TO_ZERO)
    is_a_date = shape.count(b"0") >= _DIGITS_OF_A_DATE
    return name == other or (is_a_date and shape == other.translate(_DIGITS_TO_ZERO))


def extension(name: bytes) -> bytes:
    """Return the last part of a name that does not vary, such as `.log` for `web.log.1`."""
    return os.path.splitext(pattern(name).removesuffix(b"." + _VARIES))[1].lower()


def natural_order(name: bytes) -> list[bytes | int]:
    """Return a key by which `app-1.9` comes before `app-1.10`."""
    return [int(part) if n % 2 else part for n, part in enumerate(_DIGITS.split(name))]


class NameIndex:
    """The sorted `names` of one folder. Each table is built when it is first needed."""

    def __init__(self, names: Sequence[bytes]) -> None:
        self.names = names
        self._series: dict[bytes, dict[bytes, list[bytes]]] = {}
        self._in_order: set[bytes] = set()

    def __contains__(self, name: bytes) -> bool:
        at = bisect.bisect_left(self.names, name)
        return at < len(self.names) and self.names[at] == name

    def series(self, name: bytes) -> Sequence[bytes]:
        """Return the names that have the pattern of `name`, in natural order."""
        wanted = pattern(name)
        start, varies, _ = wanted.partition(_VARIES)
        if not varies:
            return ()
        if start not in self._series:
            by_pattern = self._series[start] = collections.defaultdict(list)
            pattern_of_shape = functools.cache(pattern)  # a long series has few shapes
            for other in self._starting_with(start):
                by_pattern[pattern_of_shape(other.translate(_DIGITS_TO_ZERO))].append(other)
        members = self._series[start].get(wanted, [])
        if wanted not in self._in_order:
            self._in_order.add(wanted)
            if len({other.translate(_DIGITS_TO_ZERO) for other in members}) > 1:
                members.sort(key=natural_order)
        return members

    def beginning_alike(self, name: bytes) -> list[bytes]:
        """Return the names just before and after `name` that share a third of it, or more."""
        at = bisect.bisect_left(self.names, name)
        start = name[: max(_LEAST_SHARED_BYTES, len(name) // 3)]
        near = self.names[max(0, at - 1) : at + 2]
        return [other for other in near if other != name and other.startswith(start)]

    def _starting_with(self, start: bytes) -> Sequence[bytes]:
        first = bisect.bisect_left(self.names, start)
        end = bisect.bisect_right(self.names, start, first, key=lambda name: name[: len(start)])
        return self.names[first:end]
