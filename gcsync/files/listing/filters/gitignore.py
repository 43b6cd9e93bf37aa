"""Exclusion by gitignore patterns, of which the last that matches decides."""

import itertools
import re
from typing import NamedTuple

from gcsync.files.listing.filters.globs import NEVER, name_expression, spread, tokenize

IGNORE_FILE = b".gcsyncignore"


class _Shape(NamedTuple):
    negated: bool
    anchored: bool
    folders_only: bool


class Rules:
    """The patterns of one file or one command, a line each."""

    def __init__(self, lines: bytes) -> None:
        patterns = [_translate(line) for line in pattern_lines(lines)]
        self._groups: list[tuple[_Shape, re.Pattern[bytes]]] = []
        # The last pattern that matches decides, so order matters only between the two signs.
        for _, run in itertools.groupby(reversed(patterns), lambda pattern: pattern[0].negated):
            for shape, alike in itertools.groupby(sorted(set(run)), lambda pattern: pattern[0]):
                either = b"|".join(expression for _, expression in alike)
                self._groups.append((shape, re.compile(either, re.DOTALL)))

    def __bool__(self) -> bool:
        return bool(self._groups)

    def verdict(self, path: bytes, is_folder: bool, *, by_name: bool = False) -> bool | None:
        """Whether `path` is excluded, or None if no pattern speaks of it.

        With `by_name`, patterns that are anchored to a folder do not count.
        """
        name = path.rfind(b"/") + 1
        for (negated, anchored, folders_only), expression in self._groups:
            applies = (is_folder or not folders_only) and not (anchored and by_name)
            if applies and expression.fullmatch(path, 0 if anchored else name):
                return not negated
        return None


class Filter(NamedTuple):
    """The rules in force in a folder: the command's, then ignore files from the nearest up."""

    layers: tuple[tuple[int, Rules], ...]
    """Each with the length of the prefix that its paths leave out."""

    @classmethod
    def at_top(cls, top: bytes, command: Rules) -> "Filter":
        return cls(((len(top) + 1, command),))

    def __bool__(self) -> bool:
        return any(rules for _, rules in self.layers)

    def with_file(self, folder: bytes, rules: Rules) -> "Filter":
        return Filter((self.layers[0], (len(folder) + 1, rules), *self.layers[1:]))

    def excludes(self, path: bytes, is_folder: bool) -> bool:
        for prefix, rules in self.layers:
            verdict = rules.verdict(path[prefix:], is_folder)
            if verdict is not None:
                return verdict
        return False


def pattern_lines(data: bytes) -> list[bytes]:
    """The lines that hold a pattern."""
    return [line for line in data.splitlines() if line.strip() and not line.startswith(b"#")]


def _translate(line: bytes) -> tuple[_Shape, bytes]:
    negated = line.startswith(b"!")
    tokens = tokenize(line[negated:])
    if tokens is None:  # git matches nothing then
        return _Shape(negated, False, False), NEVER
    while tokens[-1:] == [b" "]:
        tokens.pop()
    folders_only = tokens[-1:] == [b"/"]
    steps: list[list[bytes]] = [[]]
    for token in tokens[: len(tokens) - folders_only]:
        if token in (b"/", b"\\/"):
            steps.append([])
        else:
            steps[-1].append(token)
    if len(steps) == 1:
        return _Shape(negated, False, folders_only), name_expression(steps[0])
    return _Shape(negated, True, folders_only), _path_expression(steps if steps[0] else steps[1:])


def _path_expression(steps: list[list[bytes]]) -> bytes:
    runs = [b""]  # the stretches between steps of `**`, each name with its slash
    for step in steps:
        if len(step) == 1 and step[0].startswith(b"**"):
            runs.append(b"")
        else:
            runs[-1] += name_expression(step) + b"/"
    runs[-1] = runs[-1].removesuffix(b"/") if runs[-1] else rb"[^/]+"
    return spread(runs, rb"(?:[^/]++/)")
