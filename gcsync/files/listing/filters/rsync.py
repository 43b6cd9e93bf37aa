"""Applies rsync's filter rules, of which the first that matches decides.

The sender hides what an exclusion matches, and the receiver protects it from deletion. Paths start
at the root of the transfer, and have no slash at either end.

Most rules need nothing but that path, and `RsyncRules` answers for them. Two kinds also depend on
where the tree is: a rule with the modifier `/` matches the absolute path, and a dir-merge stands
for the rules in a file of each folder. `TreeRules` answers for all kinds, in one tree.

The rules in force in a folder are a list of parts. A part is a `_Run` of plain rules, or a
`_DirMerge` that holds the parts which its files have given so far, the nearest folder's first.
"""

import errno
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from gcsync.files.disk.names import ancestors, join, quoted, reason, split
from gcsync.files.listing.filters.rsync_patterns import RsyncPattern
from gcsync.files.listing.filters.rsync_syntax import (
    DIR_MERGE,
    EXCLUDE,
    FilterRule,
    RuleError,
    after_last_clear,
    merged_rules,
    split_filters,
)
from gcsync.files.listing.filters.shortlist import FixedParts, Shortlist

SENDER, RECEIVER = "s", "r"
_MAX_FILES_READ = 256  # for one folder, however its merge files name each other
_MAX_DIR_MERGES = 64  # in force at once

ReadFile = Callable[[bytes], list[str]]
"""Returns the lines of the file at an absolute path. Raises `OSError`."""


class _Subject(NamedTuple):
    """An entry that is to be judged."""

    path: bytes
    absolute: bytes
    """Without its first slash."""
    is_folder: bool
    folder_goes: bool


class _Run:
    """Plain rules in a row. `folder` is the absolute path of their merge file's folder, if any."""

    def __init__(self, rules: Iterable[FilterRule], folder: bytes | None = None) -> None:
        self._rules = [(rule, RsyncPattern(os.fsencode(rule.text))) for rule in rules]
        self._anchor = None if folder is None else len(folder) + bool(folder)
        self._shortlist = Shortlist(
            FixedParts((), in_name=True) if "!" in rule.modifiers else pattern.literals
            for rule, pattern in self._rules
        )
        self._sees_absolute = any("/" in rule.modifiers for rule, _ in self._rules)
        self._sees_absolute |= folder is not None

    def first_match(self, subject: _Subject) -> FilterRule | None:
        longest_path = subject.absolute if self._sees_absolute else subject.path
        for number in self._shortlist.candidates(longest_path):
            rule, pattern = self._rules[number]
            if subject.folder_goes and "p" in rule.modifiers:
                continue
            path = subject.path
            if "/" in rule.modifiers:
                path = subject.absolute
            elif pattern.anchored and self._anchor is not None:
                path = subject.absolute[self._anchor :]
            if pattern.matches(path, subject.is_folder) != ("!" in rule.modifiers):
                return rule
        return None


class _DirMerge(NamedTuple):
    rule: FilterRule
    parts: tuple["_Part", ...] = ()

    def first_match(self, subject: _Subject) -> FilterRule | None:
        return _first_match(self.parts, subject)


_Part = _Run | _DirMerge


class RsyncRules:
    """A command's rules, from what `join_filters` made of them. Raises `ValueError`."""

    def __init__(self, joined: bytes) -> None:
        rules = list(split_filters(joined))
        self._rules = [rule for rule in rules if "x" not in rule.modifiers]
        self._of_xattrs = _Run(r for r in rules if "x" in r.modifiers and r.kind != DIR_MERGE)
        self._parts: dict[tuple[str, bool], tuple[_Part, ...]] = {}
        self.need_a_tree = any(map(_needs_a_tree, self._rules))
        """Whether some rules can be applied only by `TreeRules`."""

    def __bool__(self) -> bool:
        return bool(self._rules)

    def hides(self, path: bytes, is_folder: bool) -> bool:
        """Return whether the sender leaves the entry out, wherever the tree is."""
        subject = _Subject(path, path, is_folder, False)
        return _excludes(_first_match(self.parts(SENDER, all_kinds=False), subject))

    def protects(self, path: bytes, is_folder: bool, *, folder_goes: bool = False) -> bool:
        """Return whether the receiver must not delete the entry, wherever the tree is."""
        subject = _Subject(path, path, is_folder, folder_goes)
        return _excludes(_first_match(self.parts(RECEIVER, all_kinds=False), subject))

    def leaves_xattr(self, name: bytes) -> bool:
        """Return whether an extended attribute is neither copied nor removed."""
        return _excludes(self._of_xattrs.first_match(_Subject(name, name, False, False)))

    def parts(self, side: str, *, all_kinds: bool = True) -> tuple[_Part, ...]:
        """Without `all_kinds`, only the rules before the first that needs a tree."""
        if (side, all_kinds) not in self._parts:
            rules = [rule for rule in self._rules if rule.applies_to(side)]
            plain = list(itertools.takewhile(lambda rule: not _needs_a_tree(rule), rules))
            self._parts[side, True] = self._parts[side, False] = _parts(rules, None, set())
            if len(plain) < len(rules):
                self._parts[side, False] = _parts(plain, None, set())
        return self._parts[side, all_kinds]


class TreeRules:
    """The rules of one side, in the tree whose root is the absolute path `root`.

    Merge files count from the folder `start` of the transfer downwards. Those above it count only
    for a dir-merge that names a folder, as `-F` does with `/.rsync-filter`.
    """

    def __init__(
        self, rules: RsyncRules, side: str, root: bytes, read: ReadFile, start: bytes = b""
    ) -> None:
        self._command, self._side, self._read_file = rules.parts(side), side, read
        self._root, self._start = root.strip(b"/"), start
        self._varies = any(isinstance(part, _DirMerge) for part in self._command)
        self._in_force: dict[bytes, tuple[_Part, ...]] = {}
        """By folder, for those on the way to the last one that was asked about."""

    def deciding_rule(
        self, path: bytes, is_folder: bool, *, folder_goes: bool = False
    ) -> FilterRule | None:
        """Raises `OSError` if a merge file on the way cannot be used."""
        parts = self._command
        if self._varies and len(path) > len(self._start):
            parts = self.enter(split(path)[0])
        return _first_match(parts, _Subject(path, join(self._root, path), is_folder, folder_goes))

    def enter(self, folder: bytes) -> tuple[_Part, ...]:
        """Read the merge files down to a folder. Raises `OSError` if one cannot be used."""
        if not self._varies:
            return self._command
        if folder not in self._in_force:
            way = [f for f in (folder, *ancestors(folder)) if len(f) > len(self._start)]
            known, self._in_force = self._in_force, {}
            parts = None
            for step in self._start, *reversed(way):
                if step in known:
                    parts = known[step]
                else:
                    above = self._above_the_start() if parts is None else parts
                    parts = self._reader(join(self._root, step), above).updated(above)
                self._in_force[step] = parts
        return self._in_force[folder]

    def _above_the_start(self) -> tuple[_Part, ...]:
        start, parts = join(self._root, self._start), list(self._command)
        for place, part in enumerate(parts):
            if not (isinstance(part, _DirMerge) and "/" in part.rule.text):
                continue
            named = os.path.join(b"/" + start, os.path.dirname(os.fsencode(part.rule.text)))
            highest = os.path.normpath(named).strip(b"/")
            way = [b"", *reversed(list(ancestors(start)))] if start else []
            for folder in way[way.index(highest) :] if highest in way else ():
                [parts[place]] = self._reader(folder, parts).updated([parts[place]])
        return tuple(parts)

    def _reader(self, folder: bytes, in_force: Sequence[_Part]) -> "_FolderReader":
        return _FolderReader(folder, self._side, self._read_file, set(_merge_names(in_force)))


class _FolderReader:
    """Reads the merge files of one folder. `names` are those of the dir-merges in force."""

    def __init__(self, folder: bytes, side: str, read: ReadFile, names: set[str]) -> None:
        self._folder, self._side, self._read_file, self._names = folder, side, read, names
        self._files_read = 0

    def updated(self, parts: Iterable[_Part]) -> tuple[_Part, ...]:
        """Return the parts that are in force in this folder, given those of its parent."""
        return tuple(self._merge(part) if isinstance(part, _DirMerge) else part for part in parts)

    def _merge(self, merge: _DirMerge) -> _DirMerge:
        name = os.path.basename(merge.rule.text)
        try:
            try:
                lines = self._read(name)
            except (FileNotFoundError, NotADirectoryError):
                lines = []
            rules, cleared = after_last_clear(merged_rules(merge.rule, lines, self._read))
            rules = [r for r in rules if r.applies_to(self._side) and "x" not in r.modifiers]
            inherited = () if cleared or "n" in merge.rule.modifiers else merge.parts
            self._names -= set(_merge_names(merge.parts)) - set(_merge_names(inherited))
            own = _parts(rules, self._folder, self._names)
            if len(self._names) > _MAX_DIR_MERGES:
                raise RuleError(f"brings more than {_MAX_DIR_MERGES} dir-merges into force")
        except RuleError as error:
            raise OSError(errno.EINVAL, f"a line of its {quoted(name)} {error}") from None
        except OSError as error:
            cause = f"the rules of its {quoted(name)} cannot be read: {reason(error)}"
            raise OSError(errno.EINVAL, cause) from error
        return _DirMerge(merge.rule, self.updated([*own, *inherited]))

    def _read(self, name: str) -> list[str]:
        self._files_read += 1
        if self._files_read > _MAX_FILES_READ:
            raise RuleError(f"merges more than {_MAX_FILES_READ} files")
        return self._read_file(os.path.join(b"/" + self._folder, os.fsencode(name)))


def _parts(rules: Iterable[FilterRule], folder: bytes | None, names: set[str]) -> tuple[_Part, ...]:
    """A dir-merge whose file is among `names` is in force already, and is left out."""
    parts: list[_Part] = []
    for merges, run in itertools.groupby(rules, lambda rule: rule.kind == DIR_MERGE):
        if not merges:
            parts.append(_Run(run, folder))
            continue
        for rule in run:
            if (name := os.path.basename(rule.text)) not in names:
                names.add(name)
                parts.append(_DirMerge(rule))
    return tuple(parts)


def _merge_names(parts: Iterable[_Part]) -> Iterator[str]:
    for part in parts:
        if isinstance(part, _DirMerge):
            yield os.path.basename(part.rule.text)
            yield from _merge_names(part.parts)


def _first_match(parts: Iterable[_Part], subject: _Subject) -> FilterRule | None:
    for part in parts:
        if rule := part.first_match(subject):
            return rule
    return None


def _excludes(rule: FilterRule | None) -> bool:
    return rule is not None and rule.kind == EXCLUDE


def _needs_a_tree(rule: FilterRule) -> bool:
    return rule.kind == DIR_MERGE or "/" in rule.modifiers
