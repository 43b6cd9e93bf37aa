"""Tells how a transfer ended: problems on standard error, and a summary or JSON on the output."""

import dataclasses
from typing import TYPE_CHECKING, TypeVar

from gcsync.cli.output import changes, complain, count, print_json, say, size
from gcsync.cli.signals import run_until_signal
from gcsync.transfer.notices import UrgentNotice
from gcsync.transfer.results import Result

if TYPE_CHECKING:
    from gcsync.cli.options import OutputOptions
    from gcsync.transfer.client.transfer import Transfer

AnyResult = TypeVar("AnyResult", bound=Result)

EXIT_PARTIAL = 8


def as_asked(result: AnyResult, output: "OutputOptions") -> AnyResult:
    """Leave out the names of the changes if only `--on-change` wanted them."""
    return result if output.verbose or result.dry_run else dataclasses.replace(result, changes=())


def conclude(transfer: "Transfer", result: Result, on_change: str | None) -> None:
    """Run the command of `--on-change` if it is due, and exit if that or an entry has failed."""
    failed = result.partial
    if on_change:
        from gcsync.cli.on_change import ChangeCommand

        command = ChangeCommand(on_change, transfer.local_places())
        command.add(result)
        run_until_signal(command.run_if_due())
        failed |= command.failure is not None
    if failed:
        raise SystemExit(EXIT_PARTIAL)


def report(
    result: Result, output: "OutputOptions", *, local: bool = False, notices_shown: bool = False
) -> None:
    show_problems(result, quiet=output.quiet, notices_shown=notices_shown)
    if output.json:
        print_json(result.to_json())
    elif not output.quiet:
        show_result(result, local=local, verbose=output.verbose)


def show_problems(result: Result, *, quiet: bool = False, notices_shown: bool = False) -> None:
    for problem in () if quiet else result.skipped:
        complain(f"Skipped {problem.path}: {problem.reason}")
    for problem in result.failures:
        complain(f"{problem.path}: {problem.reason}")
    show_notices(result, quiet=quiet, notices_shown=notices_shown)


def show_notices(result: Result, *, quiet: bool, notices_shown: bool = False) -> None:
    """A quiet run has shown none so far, and shows only the urgent ones."""
    for notice in result.notices:
        if isinstance(notice, UrgentNotice) if quiet else not notices_shown:
            complain(notice)


def show_base(result: Result, path: str) -> None:
    if path in result.bases:
        say(f"  built on {result.bases[path]}")


def show_result(result: Result, *, local: bool = False, verbose: bool = False) -> None:
    """Print the changes that were asked for by name, and the summary."""
    for change in result.changes:
        say(f"{change.action:<10} {change.path}")
        show_base(result, change.path)
    verb, done = (
        ("copy", "Copied") if local else (result.direction, f"{result.direction.title()}ed")
    )
    files = f"{count(result.files, 'file')} ({size(result.size)})"
    partly = ", in part" if result.partial else ""
    say(f"{f'Would {verb}' if result.dry_run else done} {files} to {result.destination}{partly}")
    is_one_unnamed_file = result.files == 1 and not verbose
    rows = {
        "changes": changes(result),
        "built on": "".join(result.bases.values()) if is_one_unnamed_file else "",
        "on the wire": "" if local else _traffic(result),
        "repairs": _repairs(result),
        "took": duration(result.seconds)
        + ("" if local else f", in {count(result.round_trips, 'round trip')}"),
    }
    for title, text in rows.items():
        if text:
            say(f"  {title:<12} {text}")


def _traffic(result: Result) -> str:
    wire = result.bytes_sent + result.bytes_received
    if result.dry_run or result.partial or wire >= result.size * 0.99:
        return size(wire)
    saved = 10_000 * (result.size - wire) // result.size / 100  # never rounded up to 100%
    return f"{size(wire)}, {saved:g}% less than a full copy"


def _repairs(result: Result) -> str:
    repairs = result.repairs
    codes = {"VT": repairs.vt, "Guess & Check": repairs.gc, "Reed-Solomon": repairs.mended}
    parts = [f"{n:,} by {code}" for code, n in codes.items() if n]
    return ", ".join([*parts, f"{repairs.numbers:,} numbers guessed"] if repairs.numbers else parts)


def duration(seconds: float) -> str:
    if seconds < 59.5:
        return f"{seconds:.2f} s" if seconds < 10 else f"{seconds:.0f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"
