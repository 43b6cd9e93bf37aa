"""`gcsync failure-rate`."""

import contextlib
import csv
import dataclasses
import json
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Option

from gcsync.errors import UsageError

if TYPE_CHECKING:
    from gcsync.experiments.failure_rate import Row

PAPER_LENGTHS = (256, 512, 1024)
PAPER_DELTAS = (2, 3, 4)


def _number(name: str, help: str, default: str | bool = True) -> object:
    return Option(name, metavar="N", help=help, show_default=default)


def failure_rate(
    k: Annotated[
        list[int] | None, _number("--k", "Message length in bits; repeatable.", "256, 512, 1024")
    ] = None,
    delta: Annotated[
        list[int] | None, _number("--delta", "Edits in each run; repeatable.", "2, 3, 4")
    ] = None,
    c: Annotated[int | None, _number("--c", "Parity symbols.", "delta + 1")] = None,
    ell: Annotated[int | None, _number("--ell", "Bits in a symbol.", "log2 k")] = None,
    runs: Annotated[int, _number("--runs", "Runs for each row; the paper made 10000.")] = 1000,
    seed: Annotated[int, _number("--seed", "The same seed gives the same counts.")] = 0,
    insertions: Annotated[
        bool, Option("--insertions", help="Insert bits in place of deleting them.")
    ] = False,
    mixed: Annotated[
        bool, Option("--mixed", help="Mix deletions, insertions and substitutions.")
    ] = False,
    jobs: Annotated[int | None, _number("--jobs", "Processes.", "one a core")] = None,
    as_json: Annotated[bool, Option("--json", help="Print the rows as a JSON list.")] = False,
    as_csv: Annotated[bool, Option("--csv", help="Print the rows as CSV.")] = False,
) -> None:
    """Measure how often a Guess & Check code fails to decode: the paper's Table I.

    Each run encodes a random message, makes delta random edits anywhere in the codeword and
    decodes it. A failure is a run in which more than one message fits.

    \b
    Examples:
      gcsync failure-rate --runs 10000                 the paper's table
      gcsync failure-rate --k 256 --delta 2 --c 4      what one more parity buys
      gcsync failure-rate --k 1000 --delta 3 --mixed --json
    """
    from gcsync.codes import GCCode
    from gcsync.experiments.failure_rate import Edits, measure
    from gcsync.experiments.parallel import usable_cores

    if insertions and mixed:
        raise UsageError("Choose one of --insertions and --mixed.")
    if as_json and as_csv:
        raise UsageError("Choose one of --json and --csv.")
    edits = Edits.MIXED if mixed else Edits.INSERTIONS if insertions else Edits.DELETIONS
    codes = [GCCode(n, d, c, ell) for n in k or PAPER_LENGTHS for d in delta or PAPER_DELTAS]
    with _progress() as report:
        rows = measure(codes, edits, runs, seed, usable_cores() if jobs is None else jobs, report)

    records = [dataclasses.asdict(row) for row in rows]
    if as_json:
        print(json.dumps(records, indent=2))
    elif as_csv:
        writer = csv.DictWriter(sys.stdout, records[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(records)
    else:
        _show(rows)


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task("Decoding", total=1)
        yield lambda share: bar.update(task, completed=share)


def _show(rows: Sequence["Row"]) -> None:
    """A plain table: it fits 80 columns, and no figure is ever cut to fit fewer."""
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
    padded = [
        [cell.rjust(max(map(len, [title, *cells]))) for cell in [title, *cells]]
        for title, cells in columns.items()
    ]
    for line in zip(*padded, strict=True):
        print("  ".join(line))
    print(
        f"\nRuns a row: {rows[0].runs:,}. Edits: {rows[0].edits}. "
        f"Wrong answers: {sum(row.wrong for row in rows)}. "
        f"Longest list: {max(row.longest_list for row in rows)}."
    )


def _chance(probability: float | None) -> str:
    if probability is None:
        return "-"
    return f"{probability:.1e}".replace("e-0", "e-") if 0 < probability < 1 else f"{probability:g}"
