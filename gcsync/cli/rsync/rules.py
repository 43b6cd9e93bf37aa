"""Gathers `--include`, `--exclude`, `--filter`, `-F`, `-C` and their files into one list."""

import os
from collections.abc import Iterator

from gcsync.cli.rsync.arguments import Arguments
from gcsync.cli.typed_paths import expand_home, or_standard_input
from gcsync.errors import UsageError
from gcsync.files.disk.names import quoted
from gcsync.files.listing.filters import read_paths, read_patterns
from gcsync.files.listing.filters.reading import as_rsync_lines
from gcsync.files.listing.filters.rsync_syntax import (
    FilterRule,
    RuleError,
    after_last_clear,
    expanded,
    parse_pattern,
    parse_rule,
    sender_by_default,
)

_DELAYED_FILES = ".~tmp~"
_CVS_RULES = (":C", "-C")


def filter_rules(arguments: Arguments) -> list[str]:
    """Return the value of the setting `filters`. Raises `UsageError` or `FileError`."""
    typed = arguments.valued + [
        ("filter", rule) for rule in _CVS_RULES if arguments.has("cvs-exclude")
    ]
    reader = _RuleReader(nul=arguments.has("from0"))
    rules, _ = after_last_clear(rule for pair in typed for rule in reader.rules_of(*pair))
    if (folder := partial_dir_of(arguments)) is not None:
        rules.append(FilterRule("-", "p", f"{folder}/"))
    if arguments.has("delete-excluded"):
        rules = list(map(sender_by_default, rules))
    return list(map(str, rules))


def partial_dir_of(arguments: Arguments) -> str | None:
    """Return where rsync would keep a partial file, from the file's folder. That is not synced."""
    folder = arguments.value("partial-dir")
    if folder is None and arguments.has("delay-updates"):
        return _DELAYED_FILES
    if folder is None and arguments.has("partial"):
        folder = os.environ.get("RSYNC_PARTIAL_DIR")
    folder = os.path.normpath(folder or ".")
    return None if folder == "." or folder.startswith("/") else folder


class _RuleReader:
    def __init__(self, *, nul: bool) -> None:
        self._nul = nul

    def rules_of(self, option: str, value: str) -> Iterator[FilterRule]:
        sign = "+" if option.startswith("include") else "-"
        if option in ("include", "exclude") and value:
            yield parse_pattern(sign, value)
        elif option in ("include-from", "exclude-from"):
            lines = (line for line in self._lines(value) if line[0] not in "#;")
            yield from (parse_pattern(sign, line) for line in lines)
        elif option == "filter" and value:
            try:
                rule = parse_rule(value)
            except RuleError as error:
                raise UsageError(f"{quoted(value)} {error}.") from None
            try:
                yield from expanded(rule, self._lines)
            except RuleError as error:
                raise UsageError(f"A rule that {quoted(value)} brings in {error}.") from None

    def _lines(self, name: str) -> list[str]:
        path = or_standard_input(expand_home(name))
        if self._nul:
            return read_paths(path, nul=True)
        return as_rsync_lines(read_patterns(path, comments=""))
