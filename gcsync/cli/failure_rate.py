"""`gcsync failure-rate`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Option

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
from gcsync.errors import UsageError

if TYPE_CHECKING:
    from gcsync.experiments.failure_rate import FailureRow

PAPER_LENGTHS = (256, 512, 1024)
PAPER_DELTAS = (2, 3, 4)


def failure_rate(
    k: Annotated[
        list[int] | None, number("--k", "Message length in bits; repeatable.", "256, 512, 1024")
    ] = None,
    delta: Annotated[
        list[int] | None, number("--delta", "Edits in each run; repeatable.", "2, 3, 4")
    ] = None,
    c: Annotated[int | None, number("--c", "Parity symbols.", "delta + 1")] = None,
    ell: Annotated[int | None, number("--ell", "Bits in a symbol.", "log2 k")] = None,
    runs: Annotated[int, number("--runs", "Runs for each row; the paper made 10000.")] = 1000,
    seed: Annotated[int, number("--seed", "The same seed gives the same counts.")] = 0,
    insertions: Annotated[
        bool, Option("--insertions", help="Insert bits in place of deleting them.")
    ] = False,
    mixed: Annotated[
        bool, Option("--mixed", help="Mix deletions, insertions and substitutions.")
    ] = False,
    jobs: Jobs = None,
    plot: Plot = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
) -> None:
    """Measure how often a Guess & Check code fails to decode: the paper's Table I.

    Each run encodes a random message, makes delta random edits anywhere in the codeword and
    decodes it. A failure is a run in which more than one message fits.

    Examples:
      gcsync failure-rate --runs 10000                 the paper's table
      gcsync failure-rate --plot rates.png
      gcsync failure-rate --k 256 --delta 2 --c 4      what one more parity buys
      gcsync failure-rate --k 1000 --delta 3 --mixed --json
    """
    from gcsync.codes import GCCode
    from gcsync.experiments.failure_rate import Edits, measure
    from gcsync.experiments.parallel import usable_cores

    if insertions and mixed:
        raise UsageError("Choose one of --insertions and --mixed.")
    show = choose_printer(as_json, as_csv) or _show
    edits = Edits.MIXED if mixed else Edits.INSERTIONS if insertions else Edits.DELETIONS
    codes = [GCCode(n, d, c, ell) for n in k or PAPER_LENGTHS for d in delta or PAPER_DELTAS]
    if plot:
        from gcsync.experiments.plot import check, draw_failure_rates

        check(plot)
    with progress("Decoding") as report:
        rows = measure(codes, edits, runs, seed, usable_cores() if jobs is None else jobs, report)
    show(rows)
    if plot:
        draw_failure_rates(rows, plot)


def _show(rows: Sequence["FailureRow"]) -> None:
    columns = {
        "k": [str(row.k) for row in rows],
        "delta": [str(row.delta) for row in rows],
        "c": [str(row.c) for row in rows],
        "ell": [str(row.ell) for row in rows],
        "rate": [f"{row.rate:.2f}" for row in rows],
        "failed": [str(row.failures) for row in rows],
        "Pr(F)": [_chance(row.failure_rate) for row in rows],
        "95% interval": [
            f"{_chance(row.failure_rate_low)} to {_chance(row.failure_rate_high)}" for row in rows
        ],
        "paper": [_chance(row.paper_failure_rate) for row in rows],
        "decode ms": [f"{row.decode_ms:.2f}" for row in rows],
    }
    print_columns(columns, keys=2)
    print_remarks(
        f"Runs a row: {rows[0].runs:,}. Edits: {rows[0].edits}. "
        f"Wrong answers: {sum(row.wrong for row in rows)}. "
        f"Longest list: {max(row.longest_list for row in rows)}."
    )


def _chance(probability: float | None) -> str:
    if probability is None:
        return "-"
    return f"{probability:.1e}".replace("e-0", "e-") if 0 < probability < 1 else f"{probability:g}"
