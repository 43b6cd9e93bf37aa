"""Draws the rows of `gcsync compare` and of `gcsync failure-rate`."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from gcsync.errors import FileError, UsageError
from gcsync.experiments import failure_rate
from gcsync.experiments.compare import PROTOCOLS, ProtocolRow, Setting

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator, StrMethodFormatter
except ImportError as error:
    raise UsageError("--plot needs matplotlib: run `pip install matplotlib`.") from error

_SUFFIXES = (".png", ".svg", ".pdf")
# Okabe and Ito's, told apart by the colour-blind
_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MARKERS = "so^DPX"


def check(path: Path) -> None:
    """Refuse before the runs what would fail after them."""
    if path.suffix.lower() not in _SUFFIXES:
        raise UsageError(f"--plot takes a name that ends in {', '.join(_SUFFIXES)}, not {path}.")
    if not path.parent.is_dir():
        raise FileError(f"Cannot write {path}: there is no folder {path.parent}.")


def draw(rows: Sequence[ProtocolRow], setting: Setting, path: Path) -> None:
    rows = sorted(rows, key=lambda row: row.deletions)
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    rounds, bits = figure.subplots(1, 2)
    _curves(rounds, rows, "rounds")
    _curves(bits, rows, "bits")
    if bounds := {row.deletions: row.bound_bits for row in rows if row.bound_bits is not None}:
        bits.plot(list(bounds), list(bounds.values()), ".:", color="0.3", label="log₂ C(n, d)")
    for axes, label in (rounds, "rounds"), (bits, "bits, both directions"):
        axes.set(xlabel="deletions", ylabel=label, ylim=(0, None))
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.92")
    figure.legend(
        *bits.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )
    inserted = f", {setting.insertions:,} insertions" if setting.insertions else ""
    figure.suptitle(
        f"{setting.bits:,} random bits{inserted}: means of {rows[0].runs:,} runs, "
        "with 95% intervals"
    )
    _save(figure, path)


def draw_failure_rates(rows: Sequence[failure_rate.FailureRow], path: Path) -> None:
    """Failures and the code's rate against delta, with a colour for each message length."""
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    chances, rates = figure.subplots(1, 2)
    lengths = sorted({row.k for row in rows})
    styles = itertools.cycle(zip(_COLOURS, _MARKERS, strict=True))
    for number, (k, (colour, marker)) in enumerate(zip(lengths, styles, strict=False)):
        own = sorted((row for row in rows if row.k == k), key=lambda row: row.delta)
        deltas = [row.delta for row in own]
        rates.plot(deltas, [row.rate for row in own], marker=marker, c=colour, label=f"k = {k:,}")
        aside = (number - (len(lengths) - 1) / 2) * min(0.12, 0.6 / len(lengths))
        for row in own:
            _chance(chances, row, row.delta + aside, colour, marker)
    rates.plot([], [], "v", color="0.3", label="no failure: below this, with 95% confidence")
    if any(row.paper_failure_rate for row in rows):
        rates.plot([], [], "o", color="0.3", markerfacecolor="none", markersize=10, label="paper")
    chances.set(yscale="log", ylabel="probability of failure")
    rates.set(ylabel="rate of the code", ylim=(0, 1))
    for axes in chances, rates:
        axes.set(xlabel="delta", xticks=sorted({row.delta for row in rows}))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.92")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(
        f"Guess & Check codes, edits: {rows[0].edits}; {rows[0].runs:,} runs a point, "
        "with 95% intervals"
    )
    _save(figure, path)


def _chance(
    axes: Axes, row: failure_rate.FailureRow, place: float, colour: str, marker: str
) -> None:
    """A logarithmic axis has no zero, so a row without failures shows its upper bound."""
    if row.failures:
        axes.plot([place] * 2, [row.failure_rate_low, row.failure_rate_high], "_-", color=colour)
        axes.plot(place, row.failure_rate, marker, color=colour)
    else:
        axes.plot(place, row.failure_rate_high, "v", color=colour)
    if cited := row.paper_failure_rate:
        axes.plot(place, cited, marker, color=colour, markerfacecolor="none", markersize=10)


def _save(figure: Figure, path: Path) -> None:
    try:
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}.") from error


def _curves(axes: Axes, rows: Sequence[ProtocolRow], field: str) -> None:
    for protocol, colour, marker in zip(PROTOCOLS, _COLOURS, _MARKERS, strict=False):
        own = [row for row in rows if row.protocol == protocol]
        places, means = [row.deletions for row in own], [getattr(row, field) for row in own]
        margins = [getattr(row, f"{field}_margin") or 0 for row in own]
        axes.plot(places, means, marker=marker, color=colour, label=protocol)
        axes.errorbar(places, means, margins, fmt="none", color=colour, capsize=5)
        if cited := [row for row in own if row.paper_bits]:
            axes.plot(
                [row.deletions for row in cited],
                [getattr(row, f"paper_{field}") for row in cited],
                f"{marker}--",
                color=colour,
                markerfacecolor="white",
                linewidth=1,
                label=f"{protocol}, paper",
            )
