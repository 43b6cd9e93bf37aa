"""Runs a transfer as plain blocking code in a thread, while the event loop moves its frames.

So hashing, compression and the disk overlap with encryption and the socket, keep-alives flow
however long a step takes, and the peer's error is noticed even in the middle of sending.

A link can run one exchange after another. Between two it has no thread.
"""

import asyncio
import collections
import concurrent.futures
import contextlib
import itertools
import threading
import time
from collections.abc import Callable
from typing import Protocol, TypeVar

from gcsync.engine.format.messages import Orders, Replies
from gcsync.errors import (
    FileError,
    GcsyncError,
    LinkError,
    ProtocolError,
)
from gcsync.files.disk.names import reason
from gcsync.protocol.codec import Message, decode, encode
from gcsync.protocol.versions import Capability
from gcsync.transfer.catalog import KINDS, error_of, failure_of
from gcsync.transfer.messages import Failure, Notes
from gcsync.transfer.notices import Notice, Notices, UrgentNotice
from gcsync.transfer.watch_messages import Changed

T = TypeVar("T")

_FLIGHT_BYTES = 64 << 10  # messages are collected into a flight of this size, and sent together
_QUEUE_BYTES = 2 << 20  # in each direction, between the thread and the loop
_FIRST_PAUSES = (0.1,) * 10  # seconds between calls of `while_waiting`
_LATER_PAUSE = 1.0  # longer, since a process may have hundreds of queued transfers
_GRACE_SECONDS = 1.0  # after the connection is lost, to write what has arrived
_MESSAGE_BYTES = 256  # what a queued message takes besides its frame


class AnyChannel(Protocol):
    """What a transfer needs of a connection."""

    peer: str
    is_server: bool
    capabilities: Capability
    seed: int
    bwlimit: int
    remarks: tuple[str, ...]

    @property
    def round_trip(self) -> float: ...

    @property
    def throughput(self) -> float: ...

    @property
    def saturated(self) -> bool: ...

    @property
    def bytes_sent(self) -> int: ...

    @property
    def bytes_received(self) -> int: ...

    async def probe(self) -> None: ...

    async def send(self, *frames: bytes) -> None: ...

    async def receive(self) -> bytes: ...


class Link:
    """Passes messages between a transfer's thread and its channel.

    Each group of methods below says who may call it: the event loop, the thread that `run` starts,
    or any thread.
    """

    def __init__(self, channel: AnyChannel, on_notice: Callable[[str], None] | None = None) -> None:
        self.channel = channel
        self.on_notice = on_notice
        """Called in the event loop with each new notice, even while the transfer waits."""
        self.on_changed: Callable[[Changed], None] | None = None
        """Called in the event loop with each change that a watching server reports."""
        self.on_notes: Callable[[Notes], None] | None = None
        """Called in the event loop with the notes of a server that may send them at any time."""
        self.may_withdraw = False
        """Whether to end an exchange if the large file that it is sending is gone."""
        self._notices = Notices()
        self.round_trips = 1
        """Counts the handshake, and each wait for a message after sending one."""
        self.bytes_before = 0, 0
        """The bytes that earlier exchanges have sent and received."""
        self.engine_runs = itertools.count()
        """Numbers the runs of all exchanges on this link, so that no two get the same seed."""
        self.mentioned_kernel = False
        """Whether some exchange has told the user that a side lacks the compiled kernel."""
        self.bytes_queued = 0
        """The size of all frames so far, whether or not they have left."""
        self.while_waiting: Callable[[], None] = lambda: None
        self.around_waits: Callable[[], contextlib.AbstractContextManager[None]]
        self.around_waits = contextlib.nullcontext
        """Entered wherever the thread may have to wait for the peer, and for as long as it does."""
        self._loop = asyncio.get_running_loop()
        self._changed = threading.Condition()
        self._inbox = collections.deque[tuple[Message, int]]()
        self._outbox = collections.deque[list[bytes]]()
        self._sending: asyncio.Task[None] | None = None
        self._flight: list[bytes] = []
        self._flight_bytes = self._inbox_bytes = self._outbox_bytes = 0
        self._room = asyncio.Event()
        self._error: GcsyncError | None = None
        self._deadline = 0.0
        self._spoke_last = self._peer_failed = self._work_failed = False
        for remark in channel.remarks:
            self.notify(remark)

    # For the event loop

    async def run(self, work: Callable[[], T]) -> T:
        """Run `work` in a new thread, and return its result. An error also goes to the peer."""
        outcome = concurrent.futures.Future[T]()
        receiving = asyncio.create_task(self._pump_in())
        threading.Thread(target=self._work, args=(work, outcome), daemon=True).start()
        finished = asyncio.wrap_future(outcome)
        finished.add_done_callback(lambda future: future.exception())  # seen, even if cancelled
        try:
            await asyncio.wait([finished])
            self._work_failed = finished.exception() is not None
            self._room.set()
            await self._wait_until_sent(_GRACE_SECONDS if self._peer_failed else None)
            return finished.result()
        except asyncio.CancelledError:
            self._fail(LinkError("The transfer was interrupted."), at_once=True)
            await asyncio.wait([finished])  # the thread stops where every file is whole
            if self.on_notes is not None and not receiving.done():
                await self._collect_last_notes(receiving)
            raise
        finally:
            receiving.cancel()
            if self._sending is not None:
                self._sending.cancel()

    async def arrival(self) -> Message:
        """Between runs: wait for the next message, which stays in the queue.

        If it cannot be read, the peer is told why.
        """
        while not self._inbox:
            if self._error is not None:
                if not self._peer_failed and not isinstance(self._error, LinkError):
                    await self.post(failure_of(self._error))
                raise self._error
            await self._take_frame()
        return self._inbox[0][0]

    async def post(self, message: Message) -> None:
        """Between runs: send a message. A lost connection shows only at the next `arrival`."""
        self.bytes_queued += len(frame := encode(message))
        self._enqueue([frame])
        await asyncio.sleep(0)  # let sending start
        await self._wait_until_sent()

    def interject(self, message: Message) -> None:
        """In the event loop, during a run: send a message ahead of all that is waiting."""
        with self._changed:
            self._outbox_bytes += len(frame := encode(message))
        self._start_sending([frame])
        self._outbox.rotate()

    def start_over(self) -> None:
        """Between runs: let the next exchange have notices, bytes and round trips of its own."""
        self._notices, self.round_trips = Notices(), 0
        self.bytes_before = self.channel.bytes_sent, self.channel.bytes_received

    # For the transfer's thread

    def send(self, message: Message) -> None:
        frame = encode(message)
        self._flight.append(frame)
        self._flight_bytes += len(frame)
        self.bytes_queued += len(frame)
        self._spoke_last = True
        if self._flight_bytes >= _FLIGHT_BYTES:
            self.flush()

    def flush(self) -> None:
        if self._flight:
            self._wait_for(lambda: self._outbox_bytes < _QUEUE_BYTES or self._error)
            if self._error is not None:
                raise self._error
            self._enqueue_flight()

    def peek(self) -> Message:
        """Wait for the next message and return it, but leave it in the queue."""
        self.flush()
        self._wait_for(lambda: self._inbox or self._error)
        with self._changed:
            if self._error is not None and not self._inbox:
                raise self._error
            message = self._inbox[0][0]
            if not (isinstance(message, Orders | Replies) and message.overlapped):
                self.round_trips += self._spoke_last
                self._spoke_last = False
            return message

    def receive(self) -> Message:
        message = self.peek()
        with self._changed:
            if self._error is not None and not self._inbox:
                raise self._error
            was_full = self._inbox_bytes > _QUEUE_BYTES
            self._inbox_bytes -= self._inbox.popleft()[1]
        if was_full:
            self._loop.call_soon_threadsafe(self._room.set)
        return message

    def probe(self, *, wait: bool = False) -> None:
        """Have the channel take another sample of its round trip."""
        echo = asyncio.run_coroutine_threadsafe(self.channel.probe(), self._loop)
        if wait and Capability.PROBES in self.channel.capabilities:
            echo.add_done_callback(lambda _: self._wake())
            # Behind a full inbox, the echo would never be read.
            self._wait_for(lambda: echo.done() or self._error or self._inbox_bytes > _QUEUE_BYTES)
            self.round_trips += 1

    def check(self) -> None:
        """Raise if the transfer cannot go on, but allow a moment to write what has arrived."""
        if self._error is not None and time.monotonic() >= self._deadline:
            self.check_strictly()

    def check_strictly(self) -> None:
        """Like `check`, without that moment: the user may be running the command again."""
        if self._error is not None and not self._inbox:
            raise self._error

    # For any thread

    def require(self, capability: Capability, what: str) -> None:
        """Refuse `what`, such as an option, if the peer lacks the capability for it."""
        if capability not in self.channel.capabilities:
            side = "the client" if self.channel.is_server else self.channel.peer
            raise ProtocolError(f"{what} needs a newer gcsync: upgrade gcsync on {side}.")

    @property
    def notices(self) -> tuple[str, ...]:
        """What either side had to tell the user: escaped, in order, and without repeats."""
        return self._notices.sentences

    def notify(self, sentence: str) -> None:
        """Tell the user something that is no error, at once."""
        if (shown := self._notices.add(sentence)) is None:
            return
        if self.on_notice is not None:
            self.call_soon(self.on_notice, shown)
        if self.channel.is_server and Capability.NOTICES in self.channel.capabilities:
            urgent = (
                isinstance(shown, UrgentNotice) and Capability.BASES in self.channel.capabilities
            )
            self.send_at_once(Notice(str(shown), urgent))

    def warn(self, sentence: str) -> None:
        """Like `notify`, for what even a quiet run must say."""
        self.notify(UrgentNotice(sentence))

    def send_at_once(self, message: Message) -> None:
        """Send a message that may come between any two others."""
        self._enqueue([encode(message)])

    def call_soon(self, callback: Callable[[T], None], argument: T) -> None:
        self._loop.call_soon_threadsafe(callback, argument)

    def call_later(self, seconds: float, callback: Callable[[], None]) -> None:
        self._loop.call_soon_threadsafe(self._loop.call_later, seconds, callback)

    # The thread's side of the queues

    def _work(self, work: Callable[[], T], outcome: concurrent.futures.Future[T]) -> None:
        try:
            try:
                result = work()
            except OSError as error:
                raise FileError(f"The transfer stopped: {reason(error)}.") from error
        except BaseException as error:
            if not self._peer_failed and not isinstance(error, LinkError):
                self._flight = [encode(failure_of(error))]
                self._enqueue_flight()
            outcome.set_exception(error)
        else:
            self._enqueue_flight()
            outcome.set_result(result)

    def _wait_for(self, condition: Callable[[], object]) -> None:
        with self.around_waits(), self._changed:
            pauses = itertools.chain(_FIRST_PAUSES, itertools.repeat(_LATER_PAUSE))
            while not self._changed.wait_for(condition, next(pauses)):
                self.while_waiting()

    def _wake(self) -> None:
        with self._changed:
            self._changed.notify_all()

    def _enqueue_flight(self) -> None:
        flight, self._flight, self._flight_bytes = self._flight, [], 0
        if flight:
            self._enqueue(flight)

    def _enqueue(self, flight: list[bytes]) -> None:
        with self._changed:
            self._outbox_bytes += sum(map(len, flight))
        with contextlib.suppress(RuntimeError):  # the loop was closed without waiting for us
            self._loop.call_soon_threadsafe(self._start_sending, flight)

    # The event loop's side of the queues

    def _start_sending(self, flight: list[bytes]) -> None:
        self._outbox.append(flight)
        if self._sending is None or self._sending.done():
            self._sending = asyncio.create_task(self._pump_out())

    async def _pump_out(self) -> None:
        while self._outbox:
            flight = self._outbox.popleft()
            try:
                with contextlib.suppress(GcsyncError):  # receiving fails too, and may learn why
                    await self.channel.send(*flight)
            finally:
                with self._changed:
                    self._outbox_bytes -= sum(map(len, flight))
                    self._changed.notify_all()

    async def _wait_until_sent(self, most_seconds: float | None = None) -> None:
        while self._sending is not None and not self._sending.done():  # `interject` may add more
            if not (await asyncio.wait([self._sending], timeout=most_seconds))[0]:
                return

    async def _pump_in(self) -> None:
        while await self._take_frame():
            while self._inbox_bytes > _QUEUE_BYTES and not self._work_failed:
                self._room.clear()
                await self._room.wait()

    async def _take_frame(self) -> bool:
        """Receive one frame and act on it. Return whether more may come."""
        try:
            frame = await self.channel.receive()
            if self._work_failed:  # keep reading, or a peer that is sending would never hear us
                return True
            message, cost = decode(frame, KINDS), len(frame) + _MESSAGE_BYTES
            if isinstance(message, Changed) and self.on_changed is not None:
                self.on_changed(message)
                return True
            if isinstance(message, Notes) and self.on_notes is not None:
                self.on_notes(message)
                return True
        except GcsyncError as error:
            self._fail(error, at_once=not isinstance(error, LinkError))
            return False
        if isinstance(message, Failure):
            self._peer_failed = True
            self._fail(error_of(message, self.channel.peer), at_once=True)
            return False
        if isinstance(message, Notice) and self._takes_notices():
            self.notify(UrgentNotice(message.text) if message.urgent else message.text)
            return True
        with self._changed:
            if self._error is None:
                self._inbox.append((message, cost))
                self._inbox_bytes += cost
                self._changed.notify_all()
        return True

    def _takes_notices(self) -> bool:
        return not self.channel.is_server and Capability.NOTICES in self.channel.capabilities

    def _fail(self, error: GcsyncError, *, at_once: bool) -> None:
        with self._changed:
            has_grace = self._error is None and not at_once
            self._deadline = time.monotonic() + _GRACE_SECONDS if has_grace else 0
            self._error = self._error or error
            if at_once:
                self._inbox.clear()
            self._changed.notify_all()

    async def _collect_last_notes(self, receiving: "asyncio.Task[None]") -> None:
        """Stop the server, and take its last notes, so that all that it has done can be listed."""
        self.send_at_once(failure_of(LinkError("The transfer was interrupted.")))
        self._room.set()
        await asyncio.wait([receiving], timeout=_GRACE_SECONDS)
