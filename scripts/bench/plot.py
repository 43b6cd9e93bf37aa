"""Draws the tables that have a chart: bars for how many times fewer bytes than rsync -z."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from bench.report import Table

# By the number of series: blues for gcsync, greys for what it is compared with.
_COLOURS = {4: ("#8c8c8c", "#4292c6", "#08306b", "#d4d4d4"), 2: ("#c6dbef", "#4292c6")}
_GROUP_HEIGHT = 0.8


def draw(tables: Sequence[Table], path: Path) -> None:
    cases = max(len(table.chart) for table in tables)
    figure = Figure(figsize=(6 * len(tables), 1.8 + 0.5 * cases), layout="constrained")
    grid = figure.add_gridspec(1, len(tables))
    for column, table in enumerate(tables):
        panel = figure.add_subfigure(grid[column])
        _bars(panel.subplots(), table)
        panel.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=120)


def _bars(axes: Axes, table: Table) -> None:
    series = list(next(iter(table.chart.values())))
    height = _GROUP_HEIGHT / len(series)
    for index, (name, colour) in enumerate(zip(series, _COLOURS[len(series)], strict=True)):
        ratios = [case[name] for case in table.chart.values()]
        places = [row - _GROUP_HEIGHT / 2 + (index + 0.5) * height for row in range(len(ratios))]
        lengths = [ratio - 1 for ratio in ratios]  # bars grow from rsync's line, to either side
        bars = axes.barh(places, lengths, height, left=1, color=colour, label=name)
        axes.bar_label(bars, [f"{ratio:.1f}" for ratio in ratios], padding=2, fontsize=8)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_xscale("log")
    axes.margins(x=0.08, y=0.02)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_yticks(range(len(table.chart)), list(table.chart))
    axes.invert_yaxis()
    axes.set_xlabel("times fewer bytes than rsync -z (longer is better)")
    axes.set_title(table.title)
    axes.spines[["top", "right"]].set_visible(False)
