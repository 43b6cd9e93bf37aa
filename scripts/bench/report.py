"""What a suite finds: tables with targets, and their Markdown."""

import re
from dataclasses import dataclass, field

_TIMES = "\N{MULTIPLICATION SIGN}"


@dataclass(frozen=True)
class Verdict:
    """A table cell that holds a target, and whether it was met."""

    target: str
    met: bool

    def __str__(self) -> str:
        return f"{self.target}: {'met' if self.met else '**missed**'}"


Cell = str | int | Verdict | None
Row = list[Cell]


@dataclass(frozen=True)
class Table:
    title: str
    method: str
    columns: list[str]
    rows: list[Row]
    chart: dict[str, dict[str, float]] = field(default_factory=dict)
    """For the plot: by case and then by series, how many times fewer bytes than rsync -z."""

    def verdicts(self) -> list[Verdict]:
        return [cell for row in self.rows for cell in row if isinstance(cell, Verdict)]

    def markdown(self) -> str:
        return f"### {self.title}\n\n{self.method}\n\n{self._grid()}"

    def put_into(self, page: str) -> str:
        """Return the page with this table, less its targets, in place of the one of its title."""
        heading = rf"^### {re.escape(self.title)}\n(?:[^#|\n].*\n|\n)*"
        if not (found := re.search(rf"{heading}((?:\|.*\n)+)", page, re.MULTILINE)):
            return page
        kept = [number for number, name in enumerate(self.columns) if name != "target"]
        rows = [[row[number] for number in kept] for row in self.rows]
        plain = Table(self.title, self.method, [self.columns[number] for number in kept], rows)
        return page[: found.start(1)] + plain._grid() + page[found.end(1) :]

    def _grid(self) -> str:
        rule = "|".join("---" if name in ("case", "what") else "--:" for name in self.columns)
        lines = [_line(list(self.columns)), f"|{rule}|", *map(_line, self.rows)]
        return "\n".join((*lines, ""))


def at_least(ratio: float, target: float) -> Verdict:
    return Verdict(f"≥ {target:g}{_TIMES}", ratio >= target)


def at_most(figure: float, target: float, unit: str = _TIMES) -> Verdict:
    return Verdict(f"≤ {target:,}{unit}", figure <= target)


def times(ratio: float) -> str:
    return f"{ratio:.{2 if ratio < 10 else 1}f}{_TIMES}"


def seconds(duration: float) -> str:
    return f"{duration:.{2 if duration < 10 else 1}f} s"


def size(count: int) -> str:
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= scale:
            return f"{count / scale:.3g} {unit}"
    return f"{count} B"


def _line(row: Row) -> str:
    return "| " + " | ".join(map(_text, row)) + " |"


def _text(cell: Cell) -> str:
    if cell is None:
        return ""
    return f"{cell:,}" if isinstance(cell, int) else str(cell)
