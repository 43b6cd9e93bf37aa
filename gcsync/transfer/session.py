"""What the two roles of a transfer share: engine runs, their figures, and progress."""

import bisect
import contextlib
import itertools
import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

from blake3 import blake3

from gcsync.engine import ENGINE_MESSAGES, Answers, Machine, Source, Stats
from gcsync.errors import ProtocolError
from gcsync.files.ledger import Ledger, Outcome, Record
from gcsync.files.listing.entries import FILE, KIND_BITS, Listing, numbers
from gcsync.files.listing.reader import Piece
from gcsync.files.plan.details import Details
from gcsync.protocol.codec import Message
from gcsync.protocol.versions import Capability
from gcsync.transfer.budget import Budget
from gcsync.transfer.link import Link
from gcsync.transfer.link_speed import LinkMeter
from gcsync.transfer.live_notes import LiveNotes
from gcsync.transfer.messages import Notes
from gcsync.transfer.own_speed import missing_kernel_notice
from gcsync.transfer.results import (
    Action,
    Change,
    DetailedChange,
    Direction,
    Problem,
    Progress,
    Repairs,
    Result,
    Stage,
)

M = TypeVar("M", bound=Message)
N = TypeVar("N", bound=Message)

LARGE_RUN_BYTES = 1 << 20  # from here on, starting the peer early is worth a record's overhead
LONG_SEARCH_SECONDS = 1.0  # from here on, the kernel would have saved time that a person notices
_PROGRESS_SECONDS = 0.05
_CHECK_SECONDS = 0.5
_READ_BYTES = 1 << 20
_ACTIONS: dict[Outcome, Action] = {
    Outcome.CREATED: "created",
    Outcome.UPDATED: "updated",
    Outcome.ATTRIBUTES: "attributes",
    Outcome.DELETED: "deleted",
}


class ListingCost(NamedTuple):
    wire_bytes: int
    making_seconds: float
    sending_seconds: float


class Session:
    """One side of one transfer. A server's has a `budget`."""

    def __init__(
        self,
        link: Link,
        budget: Budget | None = None,
        on_progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self.link, self.ledger = link, Ledger()
        self.meter = LinkMeter(link)
        self.is_server = budget is not None
        self.budget = budget or Budget()
        self.files = self.size = 0
        self.bases: dict[str, str] = {}
        self.listing_hook: Callable[[Listing], None] = lambda listing: None
        """Gets the sender's listing."""
        self.listing_cost = ListingCost(0, 0.0, 0.0)
        self._live_notes: LiveNotes | None = None
        self._on_progress = on_progress
        self._stats: list[Stats] = []  # of the runs on contents
        self._scales: dict[int, float] = {}
        self._stage: Stage = "listing"
        self.entries = self._done_bytes = self._batch_bytes = self._total_bytes = 0
        self._shown_bytes = self._queued_before = 0
        self._runs_before = self._paced_bytes = 0
        self._search_seconds = 0.0  # of this thread's CPU time, in runs that built on old content
        self._pieces: Sequence[Piece] = ()
        self._ends: list[int] = []
        self._traffic_before = link.bytes_before
        self._started = self._reported = time.monotonic()
        self.largest_file = 0
        """The size of the largest file in the present batch."""
        self._check: Callable[[], None] | None = None
        self._checked = self._started
        link.while_waiting = self._report

    def expect(self, *kinds: type[M]) -> M:
        message = self.meter.receive()
        if not isinstance(message, kinds):
            raise ProtocolError(f"The peer sent a {type(message).__name__} message out of place.")
        return message

    def expect_either(self, first: type[M], second: type[N]) -> M | N:
        return self.expect(first) if isinstance(self.link.peek(), first) else self.expect(second)

    def send_notes(self) -> None:
        """Only the client has a user to tell."""
        if self._live_notes is not None:
            self._live_notes.flush()
        elif self.is_server:
            for notes in Notes.of(self.ledger.records):
                self.link.send(notes)

    @contextlib.contextmanager
    def live_notes(self, is_wanted: bool) -> Iterator[None]:
        """In this block of a push, the server's records reach the client as they are made."""
        if not (is_wanted and Capability.LIVE in self.link.channel.capabilities):
            yield
        elif self.is_server:
            self._live_notes = LiveNotes(self.link)
            self.ledger.on_record = self._live_notes.add
            try:
                yield
            finally:
                self._live_notes.flush()
        else:
            self.link.on_notes = self._add_notes
            yield
            self.link.on_notes = None  # after an error it stays, for the server's last notes

    def take_notes(self) -> None:
        while not self.is_server and isinstance(self.link.peek(), Notes):
            self._add_notes(self.expect(Notes))

    def _add_notes(self, notes: Notes) -> None:
        for record in notes.records():
            self.ledger.add(*record)

    def note_bases(self, listing: Listing, bases: Mapping[int, bytes]) -> None:
        """Record, for the result, the other paths on which some listed files have been built."""
        for index, other in bases.items():
            path, base = (
                os.fsdecode(it.removeprefix(b"./")) for it in (listing.path(index), other)
            )
            self.bases[path] = base

    def next_seed(self) -> int:
        """Each engine run hashes differently, so that no collision happens twice."""
        material = self.link.channel.seed.to_bytes(8) + next(self.link.engine_runs).to_bytes(8)
        return int.from_bytes(blake3(material).digest(8))

    def engine_turn(self, content: int) -> contextlib.AbstractContextManager[None]:
        """Wait until there is memory for an engine run on so many bytes."""
        return self.budget.engine_turn(self.link, content)

    def drive(
        self,
        machine: Machine,
        size: int,
        before_send: Callable[[Message], None] = lambda message: None,
        before_receive: Callable[[], None] = lambda: None,
    ) -> None:
        """Run an engine on a new string of `size` bytes to its end."""
        began = time.thread_time()
        with contextlib.closing(machine):
            while not machine.done:
                message = machine.poll()
                if message is not None:
                    before_send(message)
                    self.meter.send(message)
                    is_large = size >= LARGE_RUN_BYTES and not machine.done
                    if is_large or isinstance(message, Answers):
                        self.link.flush()
                elif not machine.done:
                    before_receive()
                    machine.receive(self.expect(*ENGINE_MESSAGES))
                self.tick()
        if machine.stats.rounds or machine.stats.repairs.total():  # arrays take no rounds
            self._search_seconds += time.thread_time() - began
            self._mention_the_kernel()

    def _mention_the_kernel(self) -> None:
        """Only the client speaks of it, so that the user hears it once. A watch says it once."""
        link = self.link
        if self.is_server or link.mentioned_kernel or self._search_seconds < LONG_SEARCH_SECONDS:
            return
        if notice := missing_kernel_notice(link.channel.peer, self.meter.peer_speed):
            link.mentioned_kernel = True
            link.notify(notice)

    def digests(self, source: Source, sizes: Iterable[int]) -> list[bytes]:
        """BLAKE3 of each of the files that lie end to end in `source`."""
        digests, start = [], 0
        for size in sizes:
            digest = blake3()
            for at in range(0, size, _READ_BYTES):
                digest.update(source.read(start + at, min(_READ_BYTES, size - at)))
                self.tick()
            digests.append(digest.digest())
            start += size
        return digests

    def on_entries(self, count: int) -> None:
        self.entries = count
        self.tick()

    def on_listing(self, listing: Listing) -> None:
        """Take the figures of the sender's listing."""
        self.listing_hook(listing)
        sizes = numbers(listing.sizes)[numbers(listing.modes) & KIND_BITS == FILE]
        self.files, self.size, self.entries = len(sizes), sum(sizes.tolist()), len(listing)

    @contextlib.contextmanager
    def sharing_the_listing(self) -> Iterator[None]:
        """Measure what it takes, in this block, to get the listing to the receiver."""
        link, start = self.link, time.monotonic()
        before = link.bytes_queued + link.channel.bytes_received
        yield
        wire_bytes = link.bytes_queued + link.channel.bytes_received - before
        self.listing_cost = ListingCost(wire_bytes, start - self._started, time.monotonic() - start)

    def file_progress(self) -> tuple[int, int] | None:
        """Return the bytes done and the size of the present batch, if that is a single file."""
        done = max(0, self._shown_bytes - self._done_bytes)
        return (done, self._batch_bytes) if len(self._pieces) == 1 else None

    def on_batch(self, pieces: Sequence[Piece], later_bytes: int) -> None:
        self._pieces, self._ends = pieces, list(itertools.accumulate(p.data_size for p in pieces))
        self._done_bytes += self._batch_bytes
        self._batch_bytes, self._queued_before = self._ends[-1], self.link.bytes_queued
        self._total_bytes = self._done_bytes + self._batch_bytes + later_bytes
        self._runs_before = len(self._stats)
        if self._batch_bytes >= LARGE_RUN_BYTES:
            self.meter.offer_speed()
        self.largest_file = max(piece.data_size for piece in pieces)
        self.enter("comparing")

    @property
    def content_bytes(self) -> int:
        """Of all the files that have been compared or sent."""
        return self._done_bytes + self._batch_bytes

    def on_run(self, stats: Stats, scale: float = 1.0) -> None:
        """Count what a run on the present batch does. A byte of it is `scale` bytes of files."""
        self._scales[len(self._stats)] = scale
        self._stats.append(stats)

    def pace(self, count: int) -> None:
        """So many bytes were copied without the link: keep to its limit all the same."""
        self._paced_bytes += count
        limit = self.link.channel.bwlimit
        self.tick()
        while limit and (wait := self._started + self._paced_bytes / limit - time.monotonic()) > 0:
            time.sleep(min(wait, _PROGRESS_SECONDS))
            self.tick()

    def enter(self, stage: Stage) -> None:
        self._stage = stage
        self._report()

    @property
    def wire_bytes(self) -> int:
        """Of this exchange so far, in both directions."""
        channel = self.link.channel
        return channel.bytes_sent + channel.bytes_received - sum(self._traffic_before)

    def check_now_and_then(self, check: Callable[[], None]) -> None:
        """Have a tick call `check` twice a second, in place of any earlier one."""
        self._check, self._checked = check, time.monotonic()

    def tick(self) -> None:
        """Called between any two pieces of work: the place where a transfer can be stopped."""
        self.link.check()
        if self._check and time.monotonic() - self._checked >= _CHECK_SECONDS:
            self._checked = time.monotonic()
            self._check()
        if self._on_progress and time.monotonic() - self._reported >= _PROGRESS_SECONDS:
            self._report()

    def result(self, direction: Direction, destination: str, dry_run: bool) -> Result:
        """Call this once the last frame has gone, or its bytes are not counted."""
        counts, records = self.ledger.counts, self.ledger.records

        def problems(wanted: Outcome) -> tuple[Problem, ...]:
            return tuple(Problem(os.fsdecode(p), why) for kind, p, why in records if kind == wanted)

        return Result(
            direction=direction,
            destination=destination,
            dry_run=dry_run,
            files=self.files,
            size=self.size,
            created=counts[Outcome.CREATED],
            updated=counts[Outcome.UPDATED],
            attributes=counts[Outcome.ATTRIBUTES],
            deleted=counts[Outcome.DELETED],
            bytes_sent=self.link.channel.bytes_sent - self._traffic_before[0],
            bytes_received=self.link.channel.bytes_received - self._traffic_before[1],
            round_trips=self.link.round_trips,
            literal_bytes=sum(stats.literal_bytes for stats in self._stats),
            repairs=Repairs(**sum((stats.repairs for stats in self._stats), Counter[str]())),
            link=self.meter.assumed,
            seconds=time.monotonic() - self._started,
            changes=tuple(change_of(record) for record in records if record[0] in _ACTIONS),
            failures=problems(Outcome.FAILED),
            skipped=problems(Outcome.SKIPPED),
            notices=self.link.notices,
            bases=self.bases,
        )

    def _batch_done(self) -> int:
        """Each byte is first accounted for and then built: half of its progress each.

        A sender runs ahead of a slow link, so literals count only as far as they have left.
        """
        runs, queued = self._stats[self._runs_before :], self.link.bytes_queued
        waiting = max(0, queued - self.link.channel.bytes_sent)
        left = max(0.0, 1 - waiting / max(1, queued - self._queued_before))
        halves = sum(
            self._scales[number] * (s.settled_bytes + left * (s.literal_bytes + s.built_bytes))
            for number, s in enumerate(runs, self._runs_before)
        )
        return min(int(halves) // 2, self._batch_bytes)

    def _report(self) -> None:
        if self._on_progress is None:
            return
        self._reported, stage, done, path = time.monotonic(), self._stage, self._total_bytes, b""
        if stage == "comparing":
            done = self._shown_bytes = max(self._shown_bytes, self._done_bytes + self._batch_done())
            building = any(stats.built_bytes for stats in self._stats[self._runs_before :])
            stage = "sending" if building else stage
            number = bisect.bisect_left(self._ends, done - self._done_bytes)
            path = self._pieces[min(number, len(self._pieces) - 1)].path.removeprefix(b"./")
        figures = self.entries, done, self._total_bytes, self.wire_bytes, self.link.round_trips
        self.link.call_soon(self._on_progress, Progress(stage, *figures, os.fsdecode(path)))


def change_of(record: Record) -> Change:
    """The record must be that of a change."""
    action, path, text = _ACTIONS[record[0]], os.fsdecode(record[1]), record[2]
    details = Details.parse(text) if text else None
    return Change(path, action) if details is None else DetailedChange(path, action, *details)
