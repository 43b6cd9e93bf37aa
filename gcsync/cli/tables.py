"""What the commands that run experiments share: options, progress, and ways to print rows."""

import contextlib
import csv
import dataclasses
import json
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gcsync.cli.typed_paths import file_path
from gcsync.errors import UsageError


def number(name: str, help: str, default: str = "") -> Any:
    return Option(name, metavar="N", help=help, show_default=default or True)


Jobs = Annotated[int | None, number("--jobs", "Processes.", "one a core")]
AsJson = Annotated[
    bool, Option("--json", rich_help_panel="Output", help="Print the rows as a JSON list.")
]
AsCsv = Annotated[bool, Option("--csv", rich_help_panel="Output", help="Print the rows as CSV.")]
Plot = Annotated[
    Path | None,
    Option(
        "--plot",
        metavar="FILE",
        rich_help_panel="Output",
        parser=file_path,
        help="Draw to a .png, .svg or .pdf.",
    ),
]


def choose_printer(as_json: bool, as_csv: bool) -> Callable[[Sequence[Any]], None] | None:
    """For rows that are dataclasses; None if the command is to show its own table."""
    if as_json and as_csv:
        raise UsageError("Choose one of --json and --csv.")
    return _print_json if as_json else _print_csv if as_csv else None


def print_columns(columns: Mapping[str, Sequence[str]], *, keys: int) -> None:
    """A plain table. A narrow terminal gets it in parts, each with the first `keys` columns."""
    padded = [
        [cell.rjust(max(map(len, [title, *cells]))) for cell in [title, *cells]]
        for title, cells in columns.items()
    ]
    parts = [padded[: keys + 1]]
    for column in padded[keys + 1 :]:
        if len("  ".join(cells[0] for cells in [*parts[-1], column])) > _width():
            parts.append(padded[:keys])
        parts[-1].append(column)
    print("\n\n".join("\n".join(map("  ".join, zip(*part, strict=True))) for part in parts))


def print_remarks(text: str) -> None:
    """What stands below a table."""
    print()
    for line in text.splitlines():
        print(textwrap.fill(line, _width()))


def _width() -> int:
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize


@contextlib.contextmanager
def progress(title: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done, and shows it if standard error is a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task(title, total=1)
        yield lambda share: bar.update(task, completed=share)


def _print_json(rows: Sequence[Any]) -> None:
    print(json.dumps(list(map(dataclasses.asdict, rows)), indent=2))


def _print_csv(rows: Sequence[Any]) -> None:
    records = list(map(dataclasses.asdict, rows))
    writer = csv.DictWriter(sys.stdout, records[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
