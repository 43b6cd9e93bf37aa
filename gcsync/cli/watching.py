"""What `--watch` prints: a live status on a terminal, and otherwise a line for each change."""

import contextlib
import dataclasses
import os
import re
import stat
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from gcsync.cli.on_change import ChangeCommand
from gcsync.cli.options import OutputOptions
from gcsync.cli.output import complain, errors_as_json, print_json, say
from gcsync.cli.signals import Interrupted, run_until_signal
from gcsync.transfer.client.transfer import Transfer
from gcsync.transfer.notices import UrgentNotice
from gcsync.transfer.results import Change, Problem, Progress, Result
from gcsync.transfer.twoway.results import Conflict, SyncChange, SyncResult
from gcsync.transfer.watching.events import WatchStatus
from gcsync.transfer.watching.tidying import make_no_more_heaps

_FEW_CHANGES = 8
_TAIL_BYTES = 8192


def watch(transfer: Transfer, output: OutputOptions, on_change: str | None) -> None:
    """Run until a signal comes, which is the proper end."""
    command = ChangeCommand(on_change, transfer.local_places()) if on_change else None

    def on_status(status: WatchStatus) -> None:
        display.on_status(status)
        if command is not None:
            command.add(status.result)
            if status.state == "offline":
                command.exchange_was_cut()

    make_no_more_heaps()
    shown = _shown(output, _folders_of(transfer), shares_the_screen=command is not None)
    with errors_as_json(output.json), contextlib.suppress(Interrupted), shown as display:
        watching = transfer.run(
            command.on_progress if command else display.on_progress, watch=on_status
        )
        run_until_signal(command.beside(watching) if command else watching)


def _folders_of(transfer: Transfer) -> list[str]:
    """Return the folders of this machine that the transfer may watch."""
    return [*transfer.local_places().values(), *[transfer.destination] * (not transfer.address)]


def change_line(change: Change) -> str:
    where = f"{change.side:<6} " if isinstance(change, SyncChange) else ""
    return f"{where}{change.action:<10} {change.path}"


def conflict_line(conflict: Conflict, dry_run: bool = False) -> str:
    kept = "would be kept" if dry_run else "is kept"
    return f"Conflict in {conflict.path}: the {conflict.side} version {kept} as {conflict.copy}"


def conflicts_of(result: Result | None) -> tuple[Conflict, ...]:
    return result.conflicts if isinstance(result, SyncResult) else ()


class Log:
    """Says each thing once: a problem when it begins, and a state when it changes.

    The log may itself be written into one of the watched `folders`. Its own changes are not logged,
    since each line would cause the next.
    """

    on_progress: Callable[[Progress], None] | None = None

    def __init__(self, output: OutputOptions, folders: Sequence[str] = ()) -> None:
        self._folders, self._last_line, self._own = folders, "", set[str]()
        self._output, self.last_state = output, ""
        self._problems: set[Problem] = set()

    def on_status(self, status: WatchStatus) -> None:
        result = status.result
        for problem in status.problems:
            if problem not in self._problems:
                self._problem(problem)
        self._problems = set(status.problems)
        changes = result.changes if result else ()
        if len(changes) <= _FEW_CHANGES:
            self._own.update(change.path for change in changes if self._is_this_log(change.path))
        changes = tuple(change for change in changes if change.path not in self._own)
        for change in changes:
            self._print("change", change_line(change), dataclasses.asdict(change))
        for conflict in conflicts_of(result):
            self._print("conflict", conflict_line(conflict), dataclasses.asdict(conflict))
        if isinstance(status.message, UrgentNotice) and self._output.quiet:
            complain(status.message)
        elif status.message and status.state != "offline":
            self._print("notice", status.message, {"message": status.message})
        changed = bool(changes and self._output.json)
        if status.state != "syncing" and (status.state != self.last_state or changed):
            self.last_state = status.state
            fields = {k: v for k, v in vars(status).items() if k not in ("result", "problems")}
            offline = f": {status.message} Trying again." if status.state == "offline" else ""
            self._print("status", status.state.capitalize() + offline, fields)

    def _is_this_log(self, path: str) -> bool:
        """It ends with the latest line, also where it is written through a pipe, as by `tee`."""
        for folder in self._folders if self._last_line else ():
            place = os.path.join(folder, path.partition("/")[2])
            with contextlib.suppress(OSError):
                if stat.S_ISREG((status := os.lstat(place)).st_mode):
                    with open(place, "rb") as file:
                        file.seek(max(0, status.st_size - _TAIL_BYTES))
                        if self._last_line.encode() in file.read(_TAIL_BYTES):
                            return True
        return False

    def _problem(self, problem: Problem) -> None:
        if self._output.json:
            self._print("problem", "", dataclasses.asdict(problem))
        else:
            complain(f"{problem.path}: {problem.reason}")

    def _print(self, event: str, line: str, fields: dict[str, Any]) -> None:
        if self._output.json:
            print_json({"event": event, "time": (now := round(time.time(), 3)), **fields})
            self._last_line = f": {now},"
        elif not self._output.quiet:
            say(text := f"{time.strftime('%Y-%m-%d %H:%M:%S')} {line}")
            self._last_line = re.split(r"[^ -~]", text)[0]  # the rest may have been escaped


@contextlib.contextmanager
def _shown(output: OutputOptions, folders: list[str], *, shares_the_screen: bool) -> Iterator[Any]:
    moves_its_cursor = os.environ.get("TERM", "").lower() not in ("dumb", "unknown")
    can_redraw = sys.stdout and sys.stdout.isatty() and moves_its_cursor
    if output.json or output.quiet or output.verbose or shares_the_screen or not can_redraw:
        yield Log(output, folders)
    else:
        from gcsync.cli.watch_screen import Screen

        with contextlib.closing(Screen()) as screen:
            yield screen
