"""The live status of `--watch`. It is drawn only when something happens, so idling is free."""

import collections
import time

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from gcsync.cli.output import count, size
from gcsync.cli.watching import change_line, conflict_line, conflicts_of
from gcsync.text import escape
from gcsync.transfer.results import Progress
from gcsync.transfer.watching.events import WatchStatus

_LATEST_CHANGES = 8
_MOST_PROBLEMS = 4
_COLOURS = {"syncing": "cyan", "in step": "green", "behind": "yellow", "offline": "red"}
_FRAME_SECONDS = 0.1


class Screen:
    """Conflicts and notices are printed above the status, where they stay."""

    def __init__(self, console: Console | None = None) -> None:
        self._live = Live(console=console, auto_refresh=False, redirect_stderr=False)
        self._latest = collections.deque[str](maxlen=_LATEST_CHANGES)
        self._status: WatchStatus | None = None
        self._destination = ""
        self._changes = self._conflicts = 0
        self._drawn = 0.0

    def close(self) -> None:
        self._live.stop()

    def on_status(self, status: WatchStatus) -> None:
        self._status, result, now = status, status.result, time.strftime("%H:%M:%S")
        if result is not None:
            self._destination = result.destination
            self._changes += len(result.changes)
            self._latest += (f"{now} {change_line(c)}" for c in result.changes[-_LATEST_CHANGES:])
        lasting = list(map(conflict_line, conflicts_of(result)))
        self._conflicts += len(lasting)
        if status.message and status.state != "offline":
            lasting.append(status.message)
        for line in lasting:
            self._live.console.print(Text(escape(f"{now} {line}"), "yellow"))
        if status.state != "syncing" or result or not self._live.is_started:
            self._draw("")

    def on_progress(self, progress: Progress) -> None:
        if time.monotonic() - self._drawn >= _FRAME_SECONDS:
            done, total = progress.done_bytes, progress.total_bytes
            entries = count(progress.entries, "entry", "entries")
            self._draw(f"{done * 100 // total}% of {size(total)}" if total else entries)

    def _draw(self, detail: str) -> None:
        if (status := self._status) is None:
            return
        if status.state == "offline":
            detail = f"{status.message} Trying again."
        headline = _line(f"{status.state.capitalize()}  ", f"bold {_COLOURS[status.state]}")
        headline.append(escape(detail or self._destination), "not bold default")
        headline.no_wrap = status.state != "offline"
        lines = [headline, *(_line(f"  {line}") for line in self._latest)]
        shown = status.problems[:_MOST_PROBLEMS]
        lines += (Text(escape(f"  {each.path}: {each.reason}"), "yellow") for each in shown)
        if more := len(status.problems) - len(shown):
            lines.append(_line(f"  and {more:,} more", "yellow"))
        saved = max(0, status.content_bytes - status.wire_bytes)
        figures = (
            f"{count(self._changes, 'change')}, {count(self._conflicts, 'conflict')}; "
            f"{size(status.wire_bytes)} on the wire, {size(saved)} saved. Ctrl-C stops."
        )
        self._live.update(Group(*lines, Text(figures, "dim"), Text()))  # the last for a ^C
        self._live.start()
        self._live.refresh()
        self._drawn = time.monotonic()


def _line(text: str, style: str = "") -> Text:
    return Text(escape(text), style, no_wrap=True, overflow="ellipsis")
