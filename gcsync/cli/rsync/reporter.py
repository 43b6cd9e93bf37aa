"""Writes all that `gcsync rsync` prints and logs, while the transfer runs and when it has ended.

gcsync does not work in rsync's order: it makes all folders first, and deletes last. So the records
of each half second are sorted as rsync would have them, and the line of a new folder waits for the
files that rsync would list before it. A short run thus has rsync's order throughout.
"""

import contextlib
import heapq
import os
import sys
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

from gcsync.cli.live_output import LiveOutput
from gcsync.cli.pace import Pace
from gcsync.cli.rsync.exit_codes import PARTIAL
from gcsync.cli.rsync.figures import Totals, is_transferred, progress_figures
from gcsync.cli.rsync.formats import shown
from gcsync.cli.rsync.lines import Lines
from gcsync.cli.rsync.log import LogFile
from gcsync.cli.rsync.source_view import SourceView
from gcsync.cli.rsync.verbosity import Verbosity
from gcsync.files.disk.names import ancestors, files_first, quoted
from gcsync.files.ledger import Outcome, Record
from gcsync.files.listing.filters.rsync_syntax import EXCLUDE, FilterRule
from gcsync.files.plan.details import Topic, letter_of
from gcsync.transfer.client.rsync import RsyncTransfer
from gcsync.transfer.results import Change, DetailedChange, Progress, Result
from gcsync.transfer.session import change_of

_GATHER_SECONDS = 0.5

Order = list[tuple[bool, bytes]]


class _Moment(NamedTuple):
    """How far the transfer has come, overall and in the one file of a batch, if it has but one."""

    time: float
    overall: Progress
    file: tuple[int, int] | None


class Reporter:
    """Run the transfer inside a `with` block, and end that block with `finish`."""

    def __init__(
        self, transfer: RsyncTransfer, verbosity: Verbosity, log: LogFile, *, link_targets: bool
    ) -> None:
        self._transfer, self._verbosity, self._log = transfer, verbosity, log
        self._levels, self._link_targets = verbosity.levels, link_targets
        self._is_dry_run = transfer.settings.dry_run  # which a transfer with no work becomes too
        self._view = SourceView(transfer)
        self._lines = Lines(transfer, self._view, verbosity)
        self._heading = self._lines.heading()  # it is spent by the first write
        self._output = LiveOutput[Record | _Moment | str](self._write, _GATHER_SECONDS)
        self._changes: list[DetailedChange] = []
        self._not_synced: set[bytes] = set()  # with all below them
        self._new_folders: list[tuple[Order, int, DetailedChange]] = []  # a heap of waiting lines
        self._pace, self._speed = Pace(), 0.0
        self._files_done = self._bytes_done = self._wire_bytes_shared = 0
        self._entries_left: int | None = None
        self._named_early = ""  # the file whose line was printed before its progress
        self._has_opened = self._ends_in_progress = False
        self._output_error: OSError | None = None
        transfer.on_record = self._output.add
        if verbosity.debug["filter"]:
            transfer.on_rule = self._on_rule

    def __enter__(self) -> Self:
        self._output.__enter__()
        self._log.write([f"{'receiving' if self._transfer.paths.pulls else 'building'} file list"])
        return self

    def __exit__(self, *_: object) -> None:
        """A run that was stopped lists all that it has done too."""
        if (items := self._output.stop()) or self._new_folders:
            self._write(items, is_last=True)
        self._print([])
        if self._output_error is not None:
            raise self._output_error

    def on_progress(self, progress: Progress) -> None:
        if progress.stage in ("comparing", "sending"):
            file = self._transfer.current.file_progress()
            self._output.add(_Moment(time.monotonic(), progress, file))

    def finish(self, result: Result) -> None:
        transfer, verbosity, levels = self._transfer, self._verbosity, self._levels
        items = self._output.stop()
        self._speed = self._speed or result.literal_bytes / max(result.seconds, 0.001)
        self._write(items, is_last=True, has_finished=True)
        bases = result.bases.items() if verbosity.debug["fuzzy"] else ()
        self._say(f"fuzzy basis selected for {path}: {base}" for path, base in bases)
        if transfer.target is None:
            self._print(self._lines.listed(targets=self._link_targets))
        if levels["progress"] > 1:
            self._entries_left, done = 0, self._bytes_done
            self._draw(done, done, done / max(result.seconds, 0.001), result.seconds, counts=True)
        totals = Totals(result, transfer.listing, self._changes, verbosity.human)
        self._say(totals.statistics(transfer.current.listing_cost) if levels["stats"] > 1 else ())
        if levels["stats"]:
            self._say(totals.summary(self._is_dry_run))
        else:
            self._log.write([totals.in_one_line()])

    def _on_rule(self, path: bytes, is_folder: bool, rule: FilterRule) -> None:
        verb = "hiding" if rule.kind == EXCLUDE else "showing"
        entry = f"{'directory' if is_folder else 'file'} {os.fsdecode(path)}"
        self._output.add(f"[sender] {verb} {entry} because of pattern {rule.text}")

    def _write(
        self, items: list[Record | _Moment | str], is_last: bool = False, has_finished: bool = False
    ) -> None:
        moments = [item for item in items if isinstance(item, _Moment)]
        records = [item for item in items if not isinstance(item, _Moment | str)]
        for moment in moments:
            self._pace.mark(moment.time, moment.overall.done_bytes)
        self._speed = self._pace.speed() or self._speed
        if heading := list(self._heading):
            self._print(heading)
        self._say(item for item in items if isinstance(item, str))
        if records or moments or has_finished:
            self._open()
        before, changes, after = self._sort_out(records)
        if has_finished and (self._verbosity.unchanged or self._levels["name"] > 1):
            changes += self._unchanged()
        self._write_changes(before, self._due(changes, is_last))
        self._say(after)
        if moments and not is_last and all(it.path != moments[-1].overall.path for it in changes):
            self._write_progress(moments[-1])

    def _open(self) -> None:
        if not self._has_opened:
            self._has_opened = True
            self._say(self._lines.opening())
            for path, why in self._transfer.findings.missing:
                self._log.error(f"{quoted(path)}: {os.fsdecode(why)}", PARTIAL)

    def _sort_out(
        self, records: list[Record]
    ) -> tuple[list[tuple[Order, str]], list[DetailedChange], list[str]]:
        """Report the failures. Return the changes, and the lines that go before and after them."""
        before, changes, after = list[tuple[Order, str]](), list[DetailedChange](), list[str]()
        for record in records:
            outcome, path, text = record
            line, topic = None, ""
            if outcome is Outcome.FAILED:
                self._print([])
                self._log.failure(os.fsdecode(path), text)
            elif outcome is Outcome.SKIPPED:
                line = self._lines.unlisted(os.fsdecode(path), text)
            elif outcome is Outcome.REMARK:
                topic, _, text = text.partition(":")
                line = self._lines.remark(os.fsdecode(path), topic, text)
            else:
                changes.append(_detailed(change_of(record)))
            if outcome is Outcome.FAILED or topic == Topic.SKIPPED:
                self._not_synced.add(path.rstrip(b"/"))
            if line is not None and topic in (Topic.BACKED_UP, Topic.REMOVED):
                after.append(line)
            elif line is not None:
                before.append((files_first(path), line))
        self._changes += changes
        return before, changes, after

    def _unchanged(self) -> Iterator[DetailedChange]:
        view, changed = self._view, {change.path for change in self._changes}
        for index, path in view.paths() if self._transfer.target is not None else ():
            bare = os.fsencode(path.rstrip("/"))
            if path not in changed and self._not_synced.isdisjoint([bare, *ancestors(bare)]):
                kind = letter_of(view.mode(index))
                yield DetailedChange(path, "attributes", kind, "", 0, view.target(index))

    def _due(self, changes: list[DetailedChange], is_last: bool) -> list[DetailedChange]:
        """Return the changes to print now: the deletions, and then the others folder by folder."""
        deleted, others, waiting = [], [], self._new_folders
        for change in changes if self._verbosity.has_lines else ():
            entry = files_first(os.fsencode(change.path)), id(change), change
            if change.action == "deleted":
                deleted.append(entry)
            elif change.kind == "d" and change.action != "attributes":
                heapq.heappush(waiting, entry)
            else:
                others.append(entry)
        last = max((order for order, _, change in others if is_transferred(change)), default=[])
        while waiting and (is_last or waiting[0][0] < last):
            others.append(heapq.heappop(waiting))
        return [change for *_, change in [*sorted(deleted, reverse=True), *sorted(others)]]

    def _write_changes(self, before: list[tuple[Order, str]], due: list[DetailedChange]) -> None:
        verbosity, lines = self._verbosity, self._lines
        for change in due:
            if (line := lines.up_to_date(change)) is not None:
                before.append((files_first(os.fsencode(change.path)), line))
        self._say(line for _, line in sorted(before))
        is_real = not self._is_dry_run
        share = self._share_sent(due) if is_real else 0.0
        printed, logged = list[str](), list[str]()
        for change in due:
            sent = round(change.size * share) if is_transferred(change) else 0
            if is_real and (line := lines.change(change, verbosity.log_form, sent)) is not None:
                logged.append(line)
            line = lines.change(change, verbosity.form, sent)
            if line is not None and change.path != self._named_early:
                printed.append(line)
            if is_real and is_transferred(change) and self._levels["progress"]:
                if printed:
                    self._print(printed)
                printed.clear()
                self._count_file(change)
        self._log.write(logged)
        if printed:
            self._print(printed)

    def _share_sent(self, changes: list[DetailedChange]) -> float:
        """Files travel together, so each is given a share of the bytes that goes by its size."""
        size = sum(change.size for change in changes if is_transferred(change))
        if self._transfer.address is None or not size:
            return 1.0
        before, self._wire_bytes_shared = self._wire_bytes_shared, self._transfer.content_traffic()
        return (self._wire_bytes_shared - before) / size

    def _count_file(self, change: DetailedChange) -> None:
        self._files_done += 1
        self._bytes_done += change.size
        if (index := self._view.index(change.path)) is not None:
            self._entries_left = self._view.entries_after(index)
        if self._levels["progress"] == 1:
            seconds = change.size / self._speed if self._speed else 0
            self._draw(change.size, change.size, self._speed, seconds, counts=True)
            self._print([])

    def _write_progress(self, moment: _Moment) -> None:
        overall, form = moment.overall, self._verbosity.form
        if self._levels["progress"] > 1:
            left = self._pace.seconds_left(overall.total_bytes) or 0
            self._draw(overall.done_bytes, overall.total_bytes, self._speed, left, counts=True)
        elif moment.file is not None and (done := moment.file[0]) < (size := moment.file[1]):
            if overall.path != self._named_early and form and not form.letters & {"i", "b"}:
                self._named_early = overall.path
                coming = DetailedChange(overall.path, "created", "f", "+", size, "")
                self._write_changes([], self._due([coming], False)[:-1])  # the folders before it
                self._print([form.filled(lambda letter: self._lines.field(coming, letter, 0))])
            self._draw(done, size, self._speed, (size - done) / self._speed if self._speed else 0)

    def _draw(
        self, done: int, total: int, speed: float, seconds: float, *, counts: bool = False
    ) -> None:
        """Write a line of progress, over the last one."""
        entries = len(self._view.listing)
        left = entries if self._entries_left is None else self._entries_left
        ending = f" (xfr#{self._files_done}, to-chk={left}/{entries})" if counts else "  "
        self._emit(progress_figures(done, total, speed, seconds, self._verbosity.human) + ending)
        self._ends_in_progress = True

    def _say(self, lines: Iterable[str]) -> None:
        """Print some lines, and log them too."""
        if lines := list(lines):
            self._log.write(lines)
            self._print(lines)

    def _print(self, lines: Iterable[str]) -> None:
        """Even with no lines, this ends a line of progress."""
        text = "".join(shown(line, self._verbosity.eight_bit) + "\n" for line in lines)
        self._emit("\n" * self._ends_in_progress + text)
        self._ends_in_progress = False

    def _emit(self, text: str) -> None:
        """If standard output fails, the transfer and its log go on."""
        try:
            if text and not (self._verbosity.quiet or self._output_error):
                with contextlib.suppress(AttributeError):  # standard output may be closed
                    sys.stdout.buffer.write(os.fsencode(text))
                    sys.stdout.flush()
        except OSError as error:
            self._output_error = error


def _detailed(change: Change) -> DetailedChange:
    if isinstance(change, DetailedChange):
        return change
    kind = "d" if change.path.endswith("/") else "f"
    return DetailedChange(change.path, change.action, kind, "", 0, "")
