"""The options that several commands share."""

import dataclasses
import enum
import re
from pathlib import Path
from typing import Annotated

from gcsync.cli.parameters import Option
from gcsync.errors import UsageError
from gcsync.files.listing.filters import read_patterns
from gcsync.net.terms import DEFAULT_TIMEOUT

_RATE = re.compile(r"([0-9]{1,15}(?:\.[0-9]*)?|\.[0-9]+)(?:([kmg])(?:i?b)?)?", re.IGNORECASE)
_RATE_UNITS = {"k": 1 << 10, "m": 1 << 20, "g": 1 << 30}


class Unit(enum.StrEnum):
    byte = "byte"
    bit = "bit"


class Optimize(enum.StrEnum):
    balanced = "balanced"
    bytes = "bytes"


KeyFile = Annotated[
    Path | None,
    Option("--key-file", metavar="FILE", help="Take the key from this file. See also GCSYNC_KEY."),
]


@dataclasses.dataclass(frozen=True)
class SyncOptions:
    """The options of `push` and `pull`, as typed."""

    name: Annotated[
        str | None, Option("--as", metavar="NAME", help="Give the one source another name.")
    ] = None
    dry_run: Annotated[
        bool, Option("--dry-run", "-n", help="List what would change, and touch nothing.")
    ] = False
    checksum: Annotated[
        bool, Option("--checksum", "-c", help="Compare contents even if size and time agree.")
    ] = False
    delete: Annotated[
        bool, Option("--delete", help="Remove what the source folders no longer hold.")
    ] = False
    max_delete: Annotated[
        int | None,
        Option("--max-delete", metavar="N", help="Delete nothing if more than N would go."),
    ] = None
    exclude: Annotated[
        list[str] | None,
        Option("--exclude", metavar="PATTERN", help="Leave out matches (gitignore syntax)."),
    ] = None
    exclude_from: Annotated[
        list[Path] | None,
        Option("--exclude-from", metavar="FILE", help="Read patterns; - is standard input."),
    ] = None
    optimize: Annotated[
        Optimize, Option("--optimize", help="'bytes' spends rounds and CPU to save bytes.")
    ] = Optimize.balanced
    delta: Annotated[
        int,
        Option("--delta", metavar="N", help="Edits a code repairs: 2 Sync-GC, 1 Sync-VT, 0 none."),
    ] = 2
    unit: Annotated[
        Unit, Option("--unit", help="'bit' is for streams that slipped by single bits.")
    ] = Unit.byte
    bwlimit: Annotated[
        str, Option("--bwlimit", metavar="RATE", help="KiB a second, or 500K, 1.5M, 1G; 0 none.")
    ] = "0"
    timeout: Annotated[
        float, Option("--timeout", metavar="SECONDS", help="Give up on a silent link; 0 never.")
    ] = DEFAULT_TIMEOUT
    key_file: KeyFile = None
    rsh: Annotated[
        str | None, Option("--rsh", "-e", metavar="COMMAND", help="Run this in place of ssh.")
    ] = None
    remote_command: Annotated[
        str | None,
        Option("--remote-command", metavar="COMMAND", help="How ssh starts gcsync over there."),
    ] = None
    verbose: Annotated[bool, Option("--verbose", "-v", help="Print a line a change.")] = False
    quiet: Annotated[bool, Option("--quiet", "-q", help="Print only errors.")] = False
    json: Annotated[bool, Option("--json", help="Print the result as one JSON object.")] = False

    def patterns(self) -> list[str]:
        """Those of the files and then those of `--exclude`, since the last match decides."""
        paths = ["/dev/stdin" if str(path) == "-" else path for path in self.exclude_from or ()]
        return [*(line for path in paths for line in read_patterns(path)), *(self.exclude or ())]

    def bytes_a_second(self) -> int | None:
        if not (match := _RATE.fullmatch(self.bwlimit)):
            raise UsageError(f"--bwlimit takes a rate such as 500K or 1.5M, not '{self.bwlimit}'.")
        rate = float(match[1]) * _RATE_UNITS[(match[2] or "k").lower()]
        return max(1, round(rate)) if rate else None
