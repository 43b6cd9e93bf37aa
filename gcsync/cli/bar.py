"""The progress line's layout. A narrow terminal gets fewer figures, never a second line."""

import time

from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from gcsync.cli.output import count, size
from gcsync.transfer.results import Progress

STAGE_WIDTH = len("Comparing")
MIN_BAR_WIDTH, MAX_BAR_WIDTH = 10, 30
GAP = "  "


class Bar:
    """Draws whatever `progress` holds, ten times a second."""

    def __init__(self, progress: Progress, started: float) -> None:
        self.progress = progress
        self._started = started

    def live(self) -> Live:
        console = Console(stderr=True)
        return Live(
            self, console=console, transient=True, refresh_per_second=10, redirect_stdout=False
        )

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        progress = self.progress
        total = progress.total_bytes if progress.stage != "listing" else 0
        bar_width = max(MIN_BAR_WIDTH, min(MAX_BAR_WIDTH, options.max_width // 5))
        room = options.max_width - STAGE_WIDTH - bar_width - 2
        figures, *others = self._figures(progress, total)
        for figure in others:
            if len(figures + figure) > room:
                break
            figures += figure
        bar_width -= max(0, len(figures) - room)
        line = Table.grid(padding=(0, 1))
        line.add_row(
            Text(progress.stage.title().ljust(STAGE_WIDTH), "bold", no_wrap=True),
            ProgressBar(total or None, progress.done_bytes, max(1, bar_width)),
            Text(figures, no_wrap=True),
        )
        yield line

    def _figures(self, progress: Progress, total: int) -> list[str]:
        """The most telling first, each with the space before it."""
        minutes, seconds = divmod(int(time.monotonic() - self._started), 60)
        extent = [count(progress.entries, "entry", "entries")]
        if total:
            extent = [f"{min(progress.done_bytes * 100 // total, 100):>3}%", f" of {size(total)}"]
        return [
            *extent,
            f"{GAP}{minutes}:{seconds:02}",
            f"{GAP}{size(progress.wire_bytes)} on the wire",
            GAP + count(progress.round_trips, "round trip"),
        ]
