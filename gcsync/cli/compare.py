"""`gcsync compare`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gcsync.cli.options import Optimize, Unit
from gcsync.cli.output import size
from gcsync.cli.tables import (
    AsCsv,
    AsJson,
    Jobs,
    Plot,
    choose_printer,
    number,
    print_columns,
    print_remarks,
    progress,
)
from gcsync.cli.typed_paths import file_path
from gcsync.errors import UsageError

if TYPE_CHECKING:
    from gcsync.experiments.compare import ProtocolRow
    from gcsync.experiments.pair import PairRow

PAPER_DELETIONS = (100, 150, 200, 250, 300)
DEFAULT_RUNS = 30


def compare(
    old: Annotated[
        Path | None,
        Argument(metavar="OLD", parser=file_path, help="The version that the receiver has."),
    ] = None,
    new: Annotated[
        Path | None,
        Argument(metavar="NEW", parser=file_path, help="The version that it is to get."),
    ] = None,
    deletions: Annotated[
        list[int] | None, number("--deletions", "Bits deleted; repeatable.", "100, 150, ... 300")
    ] = None,
    insertions: Annotated[int | None, number("--insertions", "Bits inserted besides.", "0")] = None,
    bits: Annotated[int | None, number("--bits", "Length of the string.", "1000000")] = None,
    center_bits: Annotated[
        int | None, number("--center-bits", "Length of the paper's anchors.", "25")
    ] = None,
    delta: Annotated[
        int,
        number("--delta", "Edits that Sync-GC repairs at once; with files, the highest to try."),
    ] = 2,
    runs: Annotated[
        int | None, number("--runs", "Runs for each row; the paper made 1000.", str(DEFAULT_RUNS))
    ] = None,
    seed: Annotated[int, number("--seed", "The same seed gives the same figures.")] = 0,
    jobs: Jobs = None,
    plot: Plot = None,
    unit: Annotated[
        Unit | None, Option("--unit", metavar="byte|bit", help="With files: as for push.")
    ] = None,
    optimize: Annotated[
        Optimize | None, Option("--optimize", metavar="AIM", help="With files: as for push.")
    ] = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
) -> None:
    """Replay the paper's Sync-VT against Sync-GC, or try gcsync on two files of your own.

    Each run deletes random bits from a random string, and syncs it with the sender and receiver
    of push. 'tuned' is gcsync's best policy for that task. With OLD and NEW, it shows what
    bringing OLD up to NEW would cost for each delta; it uses no network and changes neither file.

    Examples:
      gcsync compare                                   the paper's table
      gcsync compare --runs 1000 --plot paper.png
      gcsync compare --deletions 50 --insertions 50 --json
      gcsync compare backup/app.db app.db
    """
    printer = choose_printer(as_json, as_csv)
    of_strings = _given(bits=bits, insertions=insertions, center_bits=center_bits)
    of_files = _given(unit=unit and unit.value, optimize=optimize and optimize.value)
    if old is None:
        from gcsync.experiments.compare import Setting, measure
        from gcsync.experiments.parallel import usable_cores

        _refuse(of_files, "needs two files, OLD and NEW")
        setting = Setting(delta=delta, **of_strings)
        if plot:
            from gcsync.experiments.plot import check, draw

            check(plot)
        runs = DEFAULT_RUNS if runs is None else runs
        jobs = usable_cores() if jobs is None else jobs
        with progress("Syncing") as report:
            rows = measure(setting, deletions or PAPER_DELETIONS, runs, seed, jobs, report)
        (printer or _show_replay)(rows)
        if plot:
            draw(rows, setting, plot)
    elif new is None:
        raise UsageError("Give two files, OLD and NEW, or none to replay the paper.")
    else:
        from gcsync.engine import Options
        from gcsync.experiments import pair

        others = _given(deletions=deletions, runs=runs, jobs=jobs, plot=plot)
        _refuse(of_strings | others, "is for the paper's random strings, not for OLD and NEW")
        with progress("Syncing") as report:
            tried = pair.measure(old, new, Options(delta, **of_files), seed, report)
        (printer or _show_pair)(tried)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _refuse(options: Mapping[str, object], reason: str) -> None:
    if options:
        raise UsageError(f"--{next(iter(options)).replace('_', '-')} {reason}.")


def _show_replay(rows: Sequence["ProtocolRow"]) -> None:
    print_columns(
        {
            "d": [str(row.deletions) for row in rows],
            "protocol": [row.protocol for row in rows],
            "rounds": [_figure(row.rounds, 2, row.rounds_margin) for row in rows],
            "paper": [_figure(row.paper_rounds, 2) for row in rows],
            "bits": [_figure(row.bits, 0, row.bits_margin) for row in rows],
            " paper": [_figure(row.paper_bits, 0) for row in rows],
            "bound": [_figure(row.bound_bits, 0) for row in rows],
            "orders": [_figure(row.order_bits, 0) for row in rows],
            "framing": [_figure(row.framing_bits, 0) for row in rows],
        },
        keys=2,
    )
    first = rows[0]
    inserted = f" Insertions: {first.insertions:,}." if first.insertions else ""
    print_remarks(
        f"Runs a row: {first.runs:,}.{inserted} "
        f"Wrong results: {sum(row.wrong for row in rows):,}. "
        f"Runs with a repair pass: {sum(row.repaired for row in rows):,}.\n"
        "Means have their 95% intervals, and the bound is log2 C(n, d).\n"
        f"Bits count both ways, without orders, framing and a final hash of {first.hash_bits}."
    )


def _figure(value: float | None, digits: int, margin: float | None = None) -> str:
    if value is None:
        return "-"
    return f"{value:,.{digits}f}" + ("" if margin is None else f" ± {margin:<3,.{digits}f}")


def _show_pair(rows: Sequence["PairRow"]) -> None:
    whole = rows[0].size
    print_columns(
        {
            "delta": [str(row.delta) for row in rows],
            "bytes": [f"{row.bytes:,}" for row in rows],
            "of the size": [f"{row.bytes / whole:.3%}" if whole else "-" for row in rows],
            "rounds": [f"{row.rounds:,}" for row in rows],
            "VT": [f"{row.vt:,}" for row in rows],
            "GC": [f"{row.gc:,}" for row in rows],
            "literal bytes": [f"{row.literal_bytes:,}" for row in rows],
            "copy": ["WRONG" if row.wrong else "exact" for row in rows],
        },
        keys=1,
    )
    print_remarks(
        f"The new file has {size(whole)}. Bytes are those of its content, both ways.\n"
        "A push adds a few hundred for its handshake and listing, and about 40 a round."
    )
