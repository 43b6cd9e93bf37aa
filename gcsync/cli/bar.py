"""The layout of the progress: a line of figures, and below it the current file.

A narrow terminal gets fewer figures and a shorter path, and no line ever wraps.
"""

import math
import time
from collections.abc import Callable

from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from gcsync.cli.output import count, size
from gcsync.cli.pace import Pace
from gcsync.text import escape
from gcsync.transfer.results import Progress

STAGE_WIDTH = len("Comparing")
MIN_BAR_WIDTH, MAX_BAR_WIDTH = 8, 30
GAP = "  "


class Bar:
    """Draws whatever `progress` holds, ten times a second."""

    def __init__(self, progress: Progress, clock: Callable[[], float] = time.monotonic) -> None:
        self.progress = progress
        self._clock, self._pace = clock, Pace()

    def live(self) -> Live:
        console = Console(stderr=True)
        return Live(
            self, console=console, transient=True, refresh_per_second=10, redirect_stdout=False
        )

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        progress = self.progress
        total = progress.total_bytes if progress.stage != "listing" else 0
        if total:
            self._pace.mark(self._clock(), progress.done_bytes)
        bar_width = max(MIN_BAR_WIDTH, min(MAX_BAR_WIDTH, options.max_width // 6))
        room = options.max_width - STAGE_WIDTH - bar_width - 2
        figures = self._figures(progress, total, room)
        bar_width -= max(0, len(figures) - room)
        line = Table.grid(padding=(0, 1))
        line.add_row(
            Text(progress.stage.title().ljust(STAGE_WIDTH), "bold", no_wrap=True),
            ProgressBar(total or None, progress.done_bytes, max(1, bar_width)),
            Text(figures, no_wrap=True),
        )
        yield line
        if progress.path:
            yield Text(end_of(escape(progress.path), options.max_width), "dim", no_wrap=True)

    def _figures(self, progress: Progress, total: int, room: int) -> str:
        """The fullest wording that fits."""
        if not total:
            return count(progress.entries, "entry", "entries")
        share = f"{min(progress.done_bytes * 100 // total, 100):>3}%"
        speed, seconds = self._pace.speed(), self._pace.seconds_left(total)
        rate = "" if speed is None else f"{GAP}{size(round(speed), exact_below=1000)}/s"
        left = "" if seconds is None else f"{GAP}{_clock_face(seconds)} left"
        most = f"{share} of {size(total)}{rate}{left}"
        wire = f"{GAP}{size(progress.wire_bytes, exact_below=1000)} on the wire"
        wordings = most + wire, most, share + rate + left, share + left
        return next((wording for wording in wordings if len(wording) <= room), share)


def _clock_face(seconds: float) -> str:
    minutes, rest = divmod(math.ceil(seconds), 60)
    if minutes >= 100 * 60:
        return "days"
    return (
        f"{minutes}:{rest:02}" if minutes < 60 else f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
    )


def end_of(path: str, width: int) -> str:
    """As much as fits, from the end: the name tells more than the folders above it."""
    if cell_len(path) <= width:
        return path
    path = path[-width:]
    while path and cell_len(path) > width - len("..."):
        path = path[1:]
    return f"...{path}"
