"""Draws the rows of `gcsync compare`: rounds and bits against deletions."""

from collections.abc import Sequence
from pathlib import Path

from gcsync.errors import FileError, UsageError
from gcsync.experiments.compare import PROTOCOLS, Row, Setting

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator, StrMethodFormatter
except ImportError as error:
    raise UsageError("--plot needs matplotlib: run `pip install matplotlib`.") from error

_SUFFIXES = (".png", ".svg", ".pdf")
_COLOURS = ("#d55e00", "#0072b2", "#009e73")  # Okabe and Ito's, told apart by the colour-blind
_MARKERS = "so^"


def check(path: Path) -> None:
    """Refuse before the runs what would fail after them."""
    if path.suffix.lower() not in _SUFFIXES:
        raise UsageError(f"--plot takes a name that ends in {', '.join(_SUFFIXES)}, not {path}.")
    if not path.parent.is_dir():
        raise FileError(f"Cannot write {path}: there is no folder {path.parent}.")


def draw(rows: Sequence[Row], setting: Setting, path: Path) -> None:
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
    try:
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}.") from error


def _curves(axes: Axes, rows: Sequence[Row], field: str) -> None:
    for protocol, colour, marker in zip(PROTOCOLS, _COLOURS, _MARKERS, strict=True):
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
