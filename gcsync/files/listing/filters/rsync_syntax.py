"""Reads rsync's filter rules, from a command line, a merge file or the wire.

Every spelling comes down to a `FilterRule`: `hide,! */` is the kind `-` with the modifiers `s!`.
A merge (`.`) is replaced by the rules of its file as soon as it is read. A dir-merge (`:`) stays in
the list, since its file is read anew in each folder.
"""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from gcsync.errors import UsageError
from gcsync.files.disk.names import quoted

MAX_FILTERS_BYTES = 1 << 20
MAX_MERGE_DEPTH = 16

EXCLUDE, INCLUDE, MERGE, DIR_MERGE, CLEAR = "-", "+", ".", ":", "!"
SENDER_BY_DEFAULT = "d"
"""A modifier of our own, for a dir-merge under `--delete-excluded`: see `sender_by_default`."""

_SPELLINGS = {  # each with its kind and the side that it implies
    ("exclude", "-"): (EXCLUDE, ""),
    ("include", "+"): (INCLUDE, ""),
    ("hide", "H"): (EXCLUDE, "s"),
    ("show", "S"): (INCLUDE, "s"),
    ("protect", "P"): (EXCLUDE, "r"),
    ("risk", "R"): (INCLUDE, "r"),
    ("merge", "."): (MERGE, ""),
    ("dir-merge", ":"): (DIR_MERGE, ""),
}
_MEANINGS = {name: meaning for names, meaning in _SPELLINGS.items() for name in names}
_RULE = re.compile(
    rf"(?P<name>(?:{'|'.join(word for word, _ in _SPELLINGS)})(?![^ _,])|[-+HSPR.:]),?"
    r"(?P<modifiers>[^ _]*)(?:[ _](?P<text>.*))?",
    re.DOTALL,
)
_PASSED_ON = "/srpx"  # from a merge to each rule of its file
_ON_THE_WIRE = re.compile(rb"([-+](?=[!/srpx]* )|:(?=[-+/srpxnwCd]* ))([^ ]*) ([^\0]+)", re.DOTALL)
_SEPARATOR = b"\0"  # a pattern may hold any other byte
# What `-C` leaves out everywhere, as rsync's manual lists it.
_CVS_PATTERNS = """
    RCS SCCS CVS CVS.adm RCSLOG cvslog.* tags TAGS .make.state .nse_depinfo *~ #* .#* ,* _$* *$
    *.old *.bak *.BAK *.orig *.rej .del-* *.a *.olb *.o *.obj *.so *.exe *.Z *.elc *.ln core
    .svn/ .git/ .hg/ .bzr/
"""

ReadLines = Callable[[str], list[str]]
"""Returns the lines of a merge file by its name."""


class RuleError(ValueError):
    """Says what is wrong with a rule, without quoting it: a merge file may be anyone's."""


class FilterRule(NamedTuple):
    kind: str
    modifiers: str = ""
    text: str = ""
    """A pattern, or the name of a merge file."""

    def __str__(self) -> str:
        return f"{self.kind}{self.modifiers} {self.text}"

    def applies_to(self, side: str) -> bool:
        """`side` is `s` for the sender or `r` for the receiver."""
        return side in self.modifiers or not self.names_a_side

    @property
    def names_a_side(self) -> bool:
        return "s" in self.modifiers or "r" in self.modifiers


def parse_rule(typed: str) -> FilterRule:
    """Read one rule as `--filter` takes it. Raises `RuleError`."""
    if typed in (CLEAR, "clear"):
        return FilterRule(CLEAR)
    if not (match := _RULE.fullmatch(typed)):
        raise RuleError("is no filter rule: write -, + or P, a space and a pattern")
    (kind, side), modifiers, text = _MEANINGS[match["name"]], match["modifiers"], match["text"]
    merges = kind in (MERGE, DIR_MERGE)
    allowed = "-+Cenw" + _PASSED_ON if merges else "!/px" if side else "!C" + _PASSED_ON
    if not set(modifiers) <= set(allowed) or sum(sign in modifiers for sign in "-+C") > 1:
        raise RuleError("has a modifier that does not go with it")
    if "C" in modifiers and merges:
        return FilterRule(kind, f"{modifiers}nw-", text or ".cvsignore")
    if ("C" in modifiers) == bool(text) or "\0" in typed:
        raise RuleError("is no filter rule: write -, + or P, a space and a pattern")
    return FilterRule(kind, side + modifiers, text or "")


def parse_pattern(sign: str, typed: str) -> FilterRule:
    """Read a pattern of `--exclude` or `--include`, which may bring a sign of its own."""
    if typed == CLEAR:
        return FilterRule(CLEAR)
    if typed[:2] in ("- ", "+ "):
        return FilterRule(typed[0], "", typed[2:])
    return FilterRule(sign, "", typed)


def expanded(rule: FilterRule, read: ReadLines, depth: int = 0) -> Iterator[FilterRule]:
    """Yield the rules that one stands for, with merges and `-C` written out. Raises `RuleError`."""
    if rule.kind in (EXCLUDE, INCLUDE) and "C" in rule.modifiers:
        yield from _cvs_rules(rule.modifiers.replace("C", ""))
        return
    if "e" in rule.modifiers:
        yield FilterRule(EXCLUDE, "", os.path.basename(rule.text))
        rule = rule._replace(modifiers=rule.modifiers.replace("e", ""))
    if rule.kind != MERGE:
        yield rule
    elif depth == MAX_MERGE_DEPTH:
        raise RuleError(f"merges files more than {MAX_MERGE_DEPTH} deep, as if one merged itself")
    else:
        yield from merged_rules(rule, read(rule.text), read, depth + 1)


def merged_rules(
    merge: FilterRule, lines: list[str], read: ReadLines, depth: int = 0
) -> Iterator[FilterRule]:
    """Yield the rules of a merge file, which `merge` says how to read. Raises `RuleError`."""
    sign = next((sign for sign in (EXCLUDE, INCLUDE) if sign in merge.modifiers), None)
    passed_on = "".join(letter for letter in merge.modifiers if letter in _PASSED_ON)
    for typed in _rule_texts(lines, by_words="w" in merge.modifiers, bare=sign is not None):
        if sign is None or (typed == CLEAR and "C" in merge.modifiers):
            rule = parse_rule(typed)
        else:
            rule = FilterRule(sign, "", typed)
        if rule.names_a_side and merge.names_a_side:
            raise RuleError("names a side, as does the rule that merges it")
        for found in expanded(rule._replace(modifiers=rule.modifiers + passed_on), read, depth):
            yield sender_by_default(found) if SENDER_BY_DEFAULT in merge.modifiers else found


def sender_by_default(rule: FilterRule) -> FilterRule:
    """Under `--delete-excluded`, a rule that names no side protects nothing from deletion."""
    if rule.names_a_side or rule.kind == CLEAR or "x" in rule.modifiers:
        return rule
    added = SENDER_BY_DEFAULT if rule.kind == DIR_MERGE else "s"
    return rule._replace(modifiers=added + rule.modifiers)


def after_last_clear(rules: Iterable[FilterRule]) -> tuple[list[FilterRule], bool]:
    """Return the rules that follow the last `!`, and whether there was one."""
    kept: list[FilterRule] = []
    cleared = False
    for rule in rules:
        if rule.kind == CLEAR:
            kept, cleared = [], True
        else:
            kept.append(rule)
    return kept, cleared


def _rule_texts(lines: list[str], *, by_words: bool, bare: bool) -> Iterator[str]:
    """`bare` says that the file holds patterns alone."""
    if not by_words:
        yield from (line for line in lines if line and line[0] not in "#;")
        return
    words = (word for line in lines for word in re.findall(r"\S+", line, re.ASCII))
    for word in words:
        prefix = None if bare else _RULE.fullmatch(word)
        awaits_pattern = prefix and not prefix["text"] and "C" not in prefix["modifiers"]
        yield f"{word} {next(words, '')}" if awaits_pattern else word


def _cvs_rules(modifiers: str) -> list[FilterRule]:
    rules = [FilterRule(EXCLUDE, f"{modifiers}p", text) for text in _CVS_PATTERNS.split()]
    try:
        with open(os.path.expanduser("~/.cvsignore"), "rb") as file:
            own = file.read(MAX_FILTERS_BYTES).split()
    except FileNotFoundError:
        own = []
    except OSError as error:
        raise RuleError(f"needs ~/.cvsignore, which cannot be read: {error.strerror}") from error
    for word in map(os.fsdecode, own + os.environb.get(b"CVSIGNORE", b"").split()):
        rules.append(FilterRule(CLEAR) if word == CLEAR else FilterRule(EXCLUDE, modifiers, word))
    return after_last_clear(rules)[0]


def join_filters(rules: Iterable[str]) -> bytes:
    """Check the rules of the setting `filters`, and join them. Raises `UsageError`."""
    lines = list(map(os.fsencode, rules))
    for line in lines:
        if not _ON_THE_WIRE.fullmatch(line):
            raise UsageError(
                f"{quoted(line)} is no filter rule: write + or -, a space and a pattern."
            )
    if sum(map(len, lines)) > MAX_FILTERS_BYTES:
        raise UsageError(f"The filter rules may hold {MAX_FILTERS_BYTES >> 20} MiB at most.")
    return _SEPARATOR.join(lines)


def split_filters(joined: bytes) -> Iterator[FilterRule]:
    """Undo `join_filters`. Raises `ValueError`."""
    for line in joined.split(_SEPARATOR) if joined else ():
        if not (match := _ON_THE_WIRE.fullmatch(line)):
            raise ValueError(f"{quoted(line)} is no filter rule")
        yield FilterRule(*map(os.fsdecode, match.groups()))
