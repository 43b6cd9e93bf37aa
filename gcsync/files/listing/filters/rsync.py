"""rsync's filter rules, of which the first that matches decides.

A rule is a sign, modifiers, a space and a pattern: `- *.o`, `+ */`, `-r /uploads`. The sender hides
what an exclusion matches, and the receiver spares it; the modifier `s` or `r` holds a rule to one
of them. `!` turns the match around, and a rule with `p` spares nothing in a folder that goes.
Paths start at the root of the transfer, and have no slash at either end.
"""

import collections
import copy
import itertools
import os
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gcsync.errors import UsageError
from gcsync.files.disk.names import quoted
from gcsync.files.listing.filters.globs import NEVER, name_expression, tokenize

MAX_FILTERS_BYTES = 1 << 20

_RULE = re.compile(rb"([-+])([!srp]*) (.+)", re.DOTALL)
_SEPARATOR = b"\0"  # a pattern may hold any other byte


class Pattern:
    """One pattern of rsync's."""

    def __init__(self, text: bytes) -> None:
        self._folders_only = len(text) > 1 and text.endswith(b"/")
        text = text[: len(text) - self._folders_only]
        self._anchored = text.startswith(b"/")
        self._with_folder = text.endswith(b"***")
        self._after_slash = text.startswith(b"**")
        text = text[self._anchored :]
        # A backslash escapes only in a pattern that has wildcards.
        tokens = tokenize(text if re.search(rb"[*?[]", text) else text.replace(b"\\", b"\\\\"))
        self._stretches = [re.compile(NEVER)] if tokens is None else _stretches(tokens)
        self._steps = text.count(b"/") + 1

    @property
    def shape(self) -> tuple[bool, bool, int] | None:
        """Patterns of one shape can be `merged`. One with `**` has none."""
        if len(self._stretches) > 1:
            return None
        return self._folders_only, self._anchored, 0 if self._anchored else self._steps

    @classmethod
    def merged(cls, patterns: Sequence["Pattern"]) -> "Pattern":
        """One that matches what any of them does, at the cost of one."""
        either = copy.copy(patterns[0])
        expression = b"|".join(pattern._stretches[0].pattern for pattern in patterns)
        either._stretches = [re.compile(expression, re.DOTALL)]
        return either

    def matches(self, path: bytes, is_folder: bool) -> bool:
        if self._folders_only and not is_folder:
            return False
        if len(self._stretches) == 1:
            if not self._anchored:
                path = b"/".join(path.rsplit(b"/", self._steps)[-self._steps :])
            return bool(self._stretches[0].match(path))
        path = b"/" * self._after_slash + path + b"/" * (self._with_folder and is_folder)
        first, *others = self._stretches
        starts = [0] if self._anchored else [0, *(m.end() for m in re.finditer(b"/", path))]
        found = next(filter(None, (first.match(path, start) for start in starts)), None)
        for stretch in others:
            found = found and stretch.search(path, found.end())
        return bool(found)


def _stretches(tokens: list[bytes]) -> list[re.Pattern[bytes]]:
    """What lies between the `**`. All but the last end as early as they can, at no loss."""
    stretches: list[list[list[bytes]]] = [[[]]]  # each as its names, each as its tokens
    for token in tokens:
        if token.startswith(b"**"):
            stretches.append([[]])
        elif token in (b"/", b"\\/"):
            stretches[-1].append([])
        else:
            stretches[-1][-1].append(token)
    expressions = []
    for names in stretches:
        last = names is stretches[-1]
        steps = [b"(?>%s/)" % name_expression(name) for name in names[:-1]]
        steps.append(name_expression(names[-1], shortest=not last) + rb"\Z" * last)
        expressions.append(re.compile(b"".join(steps), re.DOTALL))
    return expressions


class _Rule(NamedTuple):
    excludes: bool
    inverted: bool
    perishable: bool
    pattern: Pattern


class RsyncRules:
    """A command's rules, from what `join_filters` made of them. Raises `ValueError`."""

    def __init__(self, joined: bytes) -> None:
        self._sending: list[_Rule] = []
        self._receiving: list[_Rule] = []
        for line in joined.split(_SEPARATOR) if joined else ():
            if not (match := _RULE.fullmatch(line)):
                raise ValueError(f"{quoted(line)} is no filter rule")
            sign, modifiers, text = match.groups()
            rule = _Rule(sign == b"-", b"!" in modifiers, b"p" in modifiers, Pattern(text))
            if b"s" in modifiers or b"r" not in modifiers:
                self._sending.append(rule)
            if b"r" in modifiers or b"s" not in modifiers:
                self._receiving.append(rule)
        self._sending, self._receiving = _merged(self._sending), _merged(self._receiving)

    def __bool__(self) -> bool:
        return bool(self._sending or self._receiving)

    def hides(self, path: bytes, is_folder: bool) -> bool:
        """Whether the sender leaves the entry out."""
        return _excluded(self._sending, path, is_folder)

    def protects(self, path: bytes, is_folder: bool, *, folder_goes: bool = False) -> bool:
        """Whether the receiver must not delete the entry."""
        rules = (rule for rule in self._receiving if not (rule.perishable and folder_goes))
        return _excluded(rules, path, is_folder)


def _merged(rules: list[_Rule]) -> list[_Rule]:
    """Among neighbours of one sign the order is of no account."""
    fewer = []
    for (excludes, inverted, perishable), run in itertools.groupby(rules, lambda rule: rule[:3]):
        alike = collections.defaultdict[object, list[Pattern]](list)
        for rule in run:
            if inverted or rule.pattern.shape is None:
                fewer.append(rule)
            else:
                alike[rule.pattern.shape].append(rule.pattern)
        fewer += (_Rule(excludes, False, perishable, Pattern.merged(p)) for p in alike.values())
    return fewer


def _excluded(rules: Iterable[_Rule], path: bytes, is_folder: bool) -> bool:
    for rule in rules:
        if rule.pattern.matches(path, is_folder) != rule.inverted:
            return rule.excludes
    return False


def join_filters(rules: Iterable[str]) -> bytes:
    """The rules as they travel. Raises `UsageError`."""
    lines = list(map(os.fsencode, rules))
    for line in lines:
        if _SEPARATOR in line or not _RULE.fullmatch(line):
            raise UsageError(
                f"{quoted(line)} is no filter rule: write + or -, a space and a pattern."
            )
    if sum(map(len, lines)) > MAX_FILTERS_BYTES:
        raise UsageError(f"The filter rules may hold {MAX_FILTERS_BYTES >> 20} MiB at most.")
    return _SEPARATOR.join(lines)
