"""Exclusion by gitignore patterns, of which the last that matches decides."""

import functools
import re
from typing import NamedTuple

from gcsync.files.listing.filters.globs import literal_texts, name_expression, spread, tokenize
from gcsync.files.listing.filters.shortlist import FixedParts, Shortlist

IGNORE_FILE = b".gcsyncignore"


class _GitPattern:
    """One line of an ignore file, given as its tokens without the leading `!`."""

    def __init__(self, tokens: list[bytes], negated: bool) -> None:
        while tokens[-1:] == [b" "]:
            tokens.pop()
        self.negated, self.folders_only = negated, tokens[-1:] == [b"/"]
        self._tokens = tokens[: len(tokens) - self.folders_only]
        self.anchored = b"/" in self._tokens or b"\\/" in self._tokens
        self.literals = FixedParts(literal_texts(self._tokens), in_name=not self.anchored)

    @functools.cached_property
    def expression(self) -> re.Pattern[bytes]:
        steps: list[list[bytes]] = [[]]
        for token in self._tokens:
            if token in (b"/", b"\\/"):
                steps.append([])
            else:
                steps[-1].append(token)
        if not self.anchored:
            return re.compile(name_expression(steps[0]), re.DOTALL)
        return re.compile(_path_expression(steps if steps[0] else steps[1:]), re.DOTALL)


class Rules:
    """The patterns of one file or one command, a line each."""

    def __init__(self, lines: bytes) -> None:
        self._patterns = []
        for line in reversed(pattern_lines(lines)):  # the last pattern that matches decides
            negated = line.startswith(b"!")
            if (tokens := tokenize(line[negated:])) is not None:  # else git matches nothing
                self._patterns.append(_GitPattern(tokens, negated))
        self._shortlist = Shortlist(pattern.literals for pattern in self._patterns)

    def __bool__(self) -> bool:
        return bool(self._patterns)

    def verdict(self, path: bytes, is_folder: bool, *, by_name: bool = False) -> bool | None:
        """Return whether `path` is excluded, or None if no pattern matches it.

        With `by_name`, patterns that are anchored to a folder do not count.
        """
        for number in self._shortlist.candidates(path) if self._patterns else ():
            pattern = self._patterns[number]
            if (pattern.folders_only and not is_folder) or (pattern.anchored and by_name):
                continue
            if pattern.expression.fullmatch(path, 0 if pattern.anchored else path.rfind(b"/") + 1):
                return not pattern.negated
        return None


class Filter(NamedTuple):
    """The rules in force in a folder: the command's, then ignore files from the nearest up."""

    layers: tuple[tuple[int, Rules], ...]
    """Each with the length of the prefix that its paths leave out."""

    @classmethod
    def at_root(cls, root: bytes, command: Rules) -> "Filter":
        return cls(((len(root) + 1, command),))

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


def _path_expression(steps: list[list[bytes]]) -> bytes:
    runs = [b""]  # the stretches between steps of `**`, each name with its slash
    for step in steps:
        if len(step) == 1 and step[0].startswith(b"**"):
            runs.append(b"")
        else:
            runs[-1] += name_expression(step) + b"/"
    runs[-1] = runs[-1].removesuffix(b"/") if runs[-1] else rb"[^/]+"
    return spread(runs, rb"(?:[^/]++/)")
