"""The live status of `--watch`. It is drawn only when something happens, so idling is free."""

import collections
import dataclasses
import time

from rich.console import Console, Group
from rich.control import Control
from rich.live import Live
from rich.text import Text

from gcsync.cli.bar import end_of
from gcsync.cli.output import count, size
from gcsync.cli.watching import change_line, conflict_line, conflicts_of
from gcsync.text import escape
from gcsync.transfer.results import Change, Progress
from gcsync.transfer.watching.events import WatchStatus

_LATEST_CHANGES = 8
_MOST_PROBLEMS = 4
_NARROWEST_PATH = 12
_COLOURS = {"syncing": "cyan", "in step": "green", "behind": "yellow", "offline": "red"}
_FRAME_SECONDS = 0.1


class Screen:
    """Conflicts and notices are printed above the status, where they stay."""

    def __init__(self, console: Console | None = None) -> None:
        self._live = Live(console=console, auto_refresh=False, redirect_stderr=False)
        self._latest = collections.deque[tuple[str, Change]](maxlen=_LATEST_CHANGES)
        self._status: WatchStatus | None = None
        self._destination = ""
        self._changes = self._conflicts = 0
        self._drawn = 0.0
        self._size = self._live.console.size

    def close(self) -> None:
        self._live.stop()

    def on_status(self, status: WatchStatus) -> None:
        self._status, result, now = status, status.result, time.strftime("%H:%M:%S")
        if result is not None:
            self._destination = result.destination
            self._changes += len(result.changes)
            self._latest += ((now, change) for change in result.changes[-_LATEST_CHANGES:])
        lasting = list(map(conflict_line, conflicts_of(result)))
        self._conflicts += len(lasting)
        if status.message and status.state != "offline":
            lasting.append(status.message)
        self._mind_the_window()
        for line in lasting:
            self._live.console.print(Text(escape(f"{now} {line}"), "yellow"), soft_wrap=True)
        if status.state != "syncing" or result or not self._live.is_started:
            self._draw("")

    def on_progress(self, progress: Progress) -> None:
        if time.monotonic() - self._drawn >= _FRAME_SECONDS:
            done, total = progress.done_bytes, progress.total_bytes
            entries = count(progress.entries, "entry", "entries")
            detail = f"{done * 100 // total}% of {size(total)}" if total else entries
            self._draw(detail, progress.wire_bytes)

    def _mind_the_window(self) -> None:
        """Where the last frame lies in a window that has shrunk is not known: scroll it away."""
        console, before = self._live.console, self._size
        self._size = width, height = console.size
        if self._live.is_started and (width < before.width or height < before.height):
            console.file.write("\n" * height + str(Control.home()))

    def _draw(self, detail: str, under_way: int = 0) -> None:
        """`under_way` is the traffic of an exchange that the status does not count yet."""
        if (status := self._status) is None:
            return
        self._mind_the_window()
        width, height = self._size
        state = f"{status.state.capitalize()}  "
        if status.state == "offline":
            detail = f"{status.message} Trying again."
        headline = Text(state, f"bold {_COLOURS[status.state]}")
        where = end_of(escape(self._destination), max(_NARROWEST_PATH, width - len(state)))
        headline.append(escape(detail) or where, "not bold default")
        figures = self._figures(status, under_way, width)
        below = [*_problems(status), figures, Text()]  # the last for a ^C
        room = height - len(self._live.console.render_lines(Group(headline, *below)))
        latest = [_change(now, change, width) for now, change in self._latest]
        self._live.update(Group(headline, *latest[max(0, len(latest) - room) :], *below))
        self._live.start()
        self._live.refresh()
        self._drawn = time.monotonic()

    def _figures(self, status: WatchStatus, under_way: int, width: int) -> Text:
        wire = status.wire_bytes + under_way
        saved = max(0, status.content_bytes - status.wire_bytes)
        counts = f"{count(self._changes, 'change')}, {count(self._conflicts, 'conflict')};"
        traffic = f"{size(wire)} on the wire, {size(saved)} saved. Ctrl-C stops."
        gap = " " if len(counts) + len(traffic) < width else "\n"
        return Text(counts + gap + traffic, "dim")


def _change(now: str, change: Change, width: int) -> Text:
    start = f"  {now} {change_line(dataclasses.replace(change, path=''))}"
    path = end_of(escape(change.path), max(_NARROWEST_PATH, width - len(start)))
    return Text(start + path, no_wrap=True, overflow="ellipsis")


def _problems(status: WatchStatus) -> list[Text]:
    lines = [f"{each.path}: {each.reason}" for each in status.problems[:_MOST_PROBLEMS]]
    if more := len(status.problems) - len(lines):
        lines.append(f"and {more:,} more")
    return [Text(escape(f"  {line}"), "yellow") for line in lines]
