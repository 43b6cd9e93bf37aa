"""Exclusion by gitignore patterns, on names as bytes.

Patterns may come from the peer, so they are compiled to regular expressions whose wildcards never
backtrack into each other: matching takes polynomial time whatever the pattern.
"""

import errno
import itertools
import os
import re
from collections.abc import Iterable
from typing import NamedTuple

from gcsync.errors import FileError
from gcsync.files.disk.names import quoted, reason
from gcsync.text import decode_lines

IGNORE_FILE = b".gcsyncignore"
MAX_RULES_BYTES = 256 << 10  # of a command's patterns, and of a tree's distinct ignore files

_TOKEN = re.compile(rb"\*+|\\.|\[[!^]?+\]?+(?:\[:[a-z]+:\]|\\.|[^]\\])*+\]|.", re.DOTALL)
_MEMBER = re.compile(rb"\[:([a-z]+):\]|\\?(.)(?:-\\?(.))?", re.DOTALL)
_CLASSES = {
    b"alnum": rb"0-9A-Za-z",
    b"alpha": rb"A-Za-z",
    b"blank": rb" \t",
    b"cntrl": rb"\x00-\x1f\x7f",
    b"digit": rb"0-9",
    b"graph": rb"!-~",
    b"lower": rb"a-z",
    b"print": rb" -~",
    b"punct": rb"!-/:-@\[-`{-~",
    b"space": rb"\s",
    b"upper": rb"A-Z",
    b"xdigit": rb"0-9A-Fa-f",
}
_NEVER = rb"(?!)"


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


def read_rules(descriptor: int) -> bytes:
    """The patterns in a file, a line each, however its editor encoded it."""
    with open(descriptor, "rb", closefd=False) as file:
        data = file.read(MAX_RULES_BYTES + 1)
    if len(data) > MAX_RULES_BYTES:
        raise OSError(errno.EFBIG, f"it is larger than {MAX_RULES_BYTES >> 10} KiB")
    try:
        text = "\n".join(decode_lines(data))
    except UnicodeError as error:
        raise OSError(errno.EILSEQ, "it is not text") from error
    lines = pattern_lines(text.encode("utf-8", "surrogateescape"))
    return b"\n".join(spelling for line in lines for spelling in _spellings(line))


def _spellings(line: bytes) -> list[bytes]:
    """A line that is not UTF-8 may name such a file, or come from an old Windows editor."""
    try:
        line.decode()
    except UnicodeError:
        return [line, line.decode("cp1252", "replace").encode()]
    return [line]


def read_patterns(path: str | os.PathLike[str]) -> list[str]:
    """The patterns in a file that the user named."""
    try:
        with open(path, "rb") as file:
            return [os.fsdecode(line) for line in read_rules(file.fileno()).splitlines()]
    except OSError as error:
        name = quoted(os.fspath(path))
        raise FileError(f"Cannot read the patterns in {name}: {reason(error)}.") from error


def join_patterns(patterns: Iterable[str]) -> bytes:
    return b"\n".join(pattern_lines(os.fsencode("\n".join(patterns))))


def _translate(line: bytes) -> tuple[_Shape, bytes]:
    negated = line.startswith(b"!")
    tokens = []
    for match in _TOKEN.finditer(line, negated):
        if match[0] in (b"[", b"\\"):  # an open bracket or escape: git matches nothing
            return _Shape(negated, False, False), _NEVER
        tokens.append(match[0])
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
        return _Shape(negated, False, folders_only), _name_expression(steps[0])
    return _Shape(negated, True, folders_only), _path_expression(steps if steps[0] else steps[1:])


def _path_expression(steps: list[list[bytes]]) -> bytes:
    runs = [b""]  # the stretches between steps of `**`, each name with its slash
    for step in steps:
        if len(step) == 1 and step[0].startswith(b"**"):
            runs.append(b"")
        else:
            runs[-1] += _name_expression(step) + b"/"
    runs[-1] = runs[-1].removesuffix(b"/") if runs[-1] else rb"[^/]+"
    return _spread(runs, rb"(?:[^/]++/)")


def _name_expression(tokens: list[bytes]) -> bytes:
    runs = [b""]  # the stretches between stars
    for token in tokens:
        if token.startswith(b"*"):
            runs.append(b"")
        elif token.startswith(b"["):
            runs[-1] += _bracket_expression(token[1:-1])
        else:
            runs[-1] += rb"[^/]" if token == b"?" else re.escape(token[-1:])
    return _spread(runs, rb"[^/]")


def _spread(runs: list[bytes], filler: bytes) -> bytes:
    """The runs in order with any filler between. An inner run's first match is as good as any."""
    if len(runs) == 1:
        return runs[0]
    inner = b"".join(b"(?>%s*?%s)" % (filler, run) for run in runs[1:-1])
    return runs[0] + inner + filler + b"*" + runs[-1]


def _bracket_expression(body: bytes) -> bytes:
    negated = body.startswith((b"!", b"^"))
    members = b""
    for named, low, high in _MEMBER.findall(body, negated):
        if not named:
            members += rb"\x%02x-\x%02x" % (ord(low), ord(max(low, high)))
        elif named in _CLASSES:
            members += _CLASSES[named]
        else:
            return _NEVER
    return rb"(?!/)[%s%s]" % (b"^" if negated else b"", members)
