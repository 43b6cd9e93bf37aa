"""What the commands print. Everything passes through `escape`, and nothing through markup."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from gcsync.errors import GcsyncError
from gcsync.text import escape

if TYPE_CHECKING:
    from gcsync.transfer.results import Result

_UNITS = ("kB", "MB", "GB", "TB", "PB")


def say(line: str) -> None:
    print(escape(line), flush=True)


def complain(line: str) -> None:
    with contextlib.suppress(OSError):  # the exit code must still tell
        print(f"gcsync: {escape(line)}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def errors_as_json(wanted: bool) -> Iterator[None]:
    try:
        yield
    except GcsyncError as error:
        if wanted:
            print_json({"error": str(error), "exit_code": error.exit_code})
        raise


def print_json(value: object) -> None:
    import json

    print(json.dumps(value), flush=True)


def drop_output() -> None:
    """Discard what cannot be printed, or Python would try again as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def count(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def size(number: int, *, exact_below: int = 100_000) -> str:
    """Exact while that is easy to read, and then in decimal units."""
    if number < exact_below:
        return count(number, "byte")
    value = float(number)
    for unit in _UNITS:
        value /= 1000
        if value < 999.95 or unit == _UNITS[-1]:
            break
    return f"{value:.1f} {unit}"


def changes(result: "Result") -> str:
    counts = {
        "created": result.created,
        "updated": result.updated,
        "with new mode or time": result.attributes,
        "deleted": result.deleted,
        "skipped": len(result.skipped),
        "failed": len(result.failures),
    }
    return ", ".join(f"{number:,} {what}" for what, number in counts.items() if number) or "none"
