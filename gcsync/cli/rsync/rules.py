"""Gathers `--include`, `--exclude`, `--filter` and their files into one list of plain rules.

What comes out is what `files.listing.filters.RsyncRules` reads.
"""

import re
from collections.abc import Iterator

from gcsync.cli.rsync.arguments import Arguments
from gcsync.cli.typed_paths import expand_home, or_standard_input
from gcsync.errors import UsageError
from gcsync.files.disk.names import quoted
from gcsync.files.listing.filters import read_paths, read_patterns

MAX_MERGE_DEPTH = 16

_CLEAR = "!"
_LETTERS = {
    "exclude": "-",
    "include": "+",
    "hide": "H",
    "show": "S",
    "protect": "P",
    "risk": "R",
    "merge": ".",
    "dir-merge": ":",
}
_PLAIN = {"-": "-", "+": "+", "H": "-s", "S": "+s", "P": "-r", "R": "+r"}
_RULE = re.compile(
    rf"(?:(?P<word>{'|'.join(_LETTERS)})(?=[ _,])|(?P<letter>[-+HSPR.:])),?"
    r"(?P<modifiers>[^ _]*)[ _](?P<text>.+)",
    re.DOTALL,
)


def filter_rules(arguments: Arguments) -> list[str]:
    """Raises `UsageError` or `FileError`."""
    reader = _Reader(nul=arguments.has("from0"))
    rules: list[str] = []
    for option, value in arguments.valued:
        for rule in reader.rules_of(option, value):
            if rule == _CLEAR:
                rules.clear()
            else:
                rules.append(rule)
    if arguments.has("delete-excluded"):  # a rule that names no side no longer protects
        return [re.sub(r"\A([-+])(?=[!p]* )", r"\1s", rule) for rule in rules]
    return rules


class _Reader:
    def __init__(self, *, nul: bool) -> None:
        self._nul = nul

    def rules_of(self, option: str, value: str) -> Iterator[str]:
        sign = "+" if option.startswith("include") else "-"
        if option in ("include", "exclude") and value:
            yield _with_sign(sign, value)
        elif option in ("include-from", "exclude-from"):
            yield from (_with_sign(sign, line) for line in self._lines(value))
        elif option == "filter" and value:
            yield from self._filter(value, depth=0)

    def _filter(self, typed: str, depth: int) -> Iterator[str]:
        if typed in (_CLEAR, "clear"):
            yield _CLEAR
            return
        if not (match := _RULE.fullmatch(typed)):
            raise UsageError(
                f"{quoted(typed)} is no filter rule: write -, + or P, a space and a pattern."
            )
        letter, modifiers = match["letter"] or _LETTERS[match["word"]], match["modifiers"]
        if letter == ":":
            raise UsageError(
                f"The --filter rule {quoted(typed)} is a dir-merge, which `gcsync rsync` lacks: "
                "write --exclude-from FILE, or --gitignore."
            )
        known = {".": ("", "-", "+")}.get(letter)
        allowed = set("!psr" if letter in "-+" else "!p")
        if not (modifiers in known if known else set(modifiers) <= allowed):
            raise UsageError(
                f"The --filter rule {quoted(typed)} has a modifier that `gcsync rsync` lacks."
            )
        if letter != ".":
            yield f"{_PLAIN[letter]}{modifiers} {match['text']}"
        elif depth == MAX_MERGE_DEPTH:
            raise UsageError(f"The file of rules {quoted(match['text'])} merges itself.")
        elif modifiers:
            yield from (f"{modifiers} {line}" for line in self._lines(match["text"]))
        else:
            for line in self._lines(match["text"]):
                yield from self._filter(line, depth + 1)

    def _lines(self, name: str) -> list[str]:
        path = or_standard_input(expand_home(name))
        if self._nul:
            return [line for line in read_paths(path, nul=True) if line[0] not in "#;"]
        return read_patterns(path, comments="#;")


def _with_sign(sign: str, pattern: str) -> str:
    """A pattern of `--exclude` or `--include` may bring a sign of its own."""
    return pattern if pattern == _CLEAR or pattern[:2] in ("- ", "+ ") else f"{sign} {pattern}"
