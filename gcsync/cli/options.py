"""The options that all commands which move files share, a class for each heading of the help.

A class whose options are settings of a transfer gives them by `settings()`, as keywords.
"""

import enum
import functools
import os
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gcsync.cli.amounts import parse_rate
from gcsync.cli.typed_paths import file_path, or_standard_input
from gcsync.files.listing.filters import read_patterns
from gcsync.net.terms import DEFAULT_TIMEOUT
from gcsync.values import value

choosing = functools.partial(Option, rich_help_panel="Which files")
_connection = functools.partial(Option, rich_help_panel="Connection")
_coding = functools.partial(Option, rich_help_panel="Bytes against time")
_output = functools.partial(Option, rich_help_panel="Output")


class Unit(enum.StrEnum):
    byte = "byte"
    bit = "bit"


class Optimize(enum.StrEnum):
    auto = "auto"
    balanced = "balanced"
    bytes = "bytes"


KeyFile = Annotated[
    Path | None,
    Option(
        "--key-file",
        metavar="FILE",
        parser=file_path,
        help="Take the key from this file. See also GCSYNC_KEY.",
    ),
]


@value
class PatternOptions:
    exclude: Annotated[
        list[str] | None,
        choosing(
            "--exclude",
            metavar="PATTERN",
            help="Leave out matches, in gitignore syntax. Repeatable.",
        ),
    ] = None
    exclude_from: Annotated[
        list[Path] | None,
        choosing(
            "--exclude-from",
            metavar="FILE",
            parser=file_path,
            help="Read such patterns; - is standard input.",
        ),
    ] = None
    gitignore: Annotated[
        bool, choosing("--gitignore", help="Obey .gitignore files, and leave out .git.")
    ] = False

    def settings(self) -> dict[str, Any]:
        """The files' patterns stand before those of `--exclude`, since the last match decides."""
        files = map(or_standard_input, self.exclude_from or ())
        lines = [line for file in files for line in read_patterns(file)]
        return {"exclude": [*lines, *(self.exclude or ())], "gitignore": self.gitignore}


@value
class CodingOptions:
    optimize: Annotated[
        Optimize | None,
        _coding(
            "--optimize",
            metavar="AIM",
            help="auto suits the link that it finds, balanced suits a slow one, and bytes spends "
            "rounds and CPU to save every byte.",
            show_default="auto",
        ),
    ] = None
    delta: Annotated[
        int,
        _coding(
            "--delta", metavar="N", help="Edits that a code repairs: 2 Sync-GC, 1 Sync-VT, 0 none."
        ),
    ] = 2
    unit: Annotated[
        Unit,
        _coding(
            "--unit", metavar="byte|bit", help="bit is for streams that slipped by single bits."
        ),
    ] = Unit.byte

    def settings(self) -> dict[str, Any]:
        aim = {"optimize": self.optimize.value} if self.optimize else {}
        return {"delta": self.delta, "unit": self.unit.value, **aim}


@value
class ConnectionOptions:
    bwlimit: Annotated[
        str | None,
        _connection("--bwlimit", metavar="RATE", help="KiB a second, or as in 500K, 1.5M or 1G."),
    ] = None
    timeout: Annotated[
        float,
        _connection("--timeout", metavar="SECONDS", help="Give up on a silent link; 0 never does."),
    ] = DEFAULT_TIMEOUT
    key_file: Annotated[
        Path | None,
        _connection(
            "--key-file",
            metavar="FILE",
            parser=file_path,
            help="Take the server's key from this file.",
        ),
    ] = None
    rsh: Annotated[
        str | None, _connection("--rsh", "-e", metavar="COMMAND", help="Run this in place of ssh.")
    ] = None
    remote_command: Annotated[
        str | None,
        _connection(
            "--remote-command", metavar="COMMAND", help="How ssh starts gcsync over there."
        ),
    ] = None

    def keywords(self) -> dict[str, Any]:
        """As `gcsync.push` takes them."""
        return vars(self) | {"bwlimit": None if self.bwlimit is None else parse_rate(self.bwlimit)}

    def ask_to_pair(self, remote: str) -> None:
        """On a terminal, pair with a server for which there is no key yet."""
        if os.isatty(0) and os.isatty(2) and not (self.rsh or self.remote_command):
            from gcsync.cli.keys import pair_if_unknown

            pair_if_unknown(remote, self.key_file)


@value
class OutputOptions:
    verbose: Annotated[bool, _output("--verbose", "-v", help="Print a line a change.")] = False
    quiet: Annotated[bool, _output("--quiet", "-q", help="Print only errors.")] = False
    json: Annotated[bool, _output("--json", help="Print the result as JSON.")] = False
