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

from gcsync.engine import ENGINE_MESSAGES
from gcsync.engine.format.messages import Orders, Replies
from gcsync.errors import (
    AuthError,
    FileError,
    GcsyncError,
    LinkError,
    ProtocolError,
    RefusedError,
    UsageError,
)
from gcsync.files.disk.names import reason
from gcsync.files.listing.reader import FileWithdrawn
from gcsync.protocol.codec import Message, decode, encode
from gcsync.protocol.transfer import MAX_TEXT_BYTES
from gcsync.protocol.versions import Capability
from gcsync.text import escape
from gcsync.transfer.archives.messages import ARCHIVE_MESSAGES
from gcsync.transfer.base_messages import BASE_MESSAGES
from gcsync.transfer.further_settings import FurtherSettings
from gcsync.transfer.inquiries import INQUIRY_MESSAGES
from gcsync.transfer.messages import TRANSFER_MESSAGES, Failure, Notes
from gcsync.transfer.notices import Notice, Notices, UrgentNotice
from gcsync.transfer.surveys import SURVEY_MESSAGES
from gcsync.transfer.sync_messages import SYNC_MESSAGES
from gcsync.transfer.watch_messages import WATCH_MESSAGES, Changed

T = TypeVar("T")

KINDS: tuple[type[Message], ...] = (
    *ENGINE_MESSAGES,
    *TRANSFER_MESSAGES,
    *INQUIRY_MESSAGES,
    *ARCHIVE_MESSAGES,
    *BASE_MESSAGES,
    *SYNC_MESSAGES,
    *WATCH_MESSAGES,
    *SURVEY_MESSAGES,
    FurtherSettings,
    Notice,
)
_PEER_ERRORS = {
    error.exit_code: error
    for error in (UsageError, AuthError, ProtocolError, FileError, RefusedError)
}
_WITHDRAWN = 66  # the code of a `Failure` after which a watch just starts over
_FLIGHT_BYTES = 64 << 10  # smaller messages wait for company
_QUEUE_BYTES = 2 << 20  # in each direction, between the thread and the loop
_FIRST_PAUSES = (0.1,) * 10  # seconds between calls of `while_waiting`
_LATER_PAUSE = 1.0  # or hundreds of queued transfers in one process would keep it busy
_GRACE_SECONDS = 1.0  # after a cut, to write what has arrived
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
    """The coroutines are for the event loop; the other methods for the thread that `run` starts."""

    def __init__(self, channel: AnyChannel, on_notice: Callable[[str], None] | None = None) -> None:
        self.channel = channel
        self.on_notice = on_notice
        """Called in the event loop with each new notice, even while the transfer waits."""
        self.on_changed: Callable[[Changed], None] | None = None
        """Likewise, with what a watching server tells."""
        self.on_notes: Callable[[Notes], None] | None = None
        """Likewise, with the notes of a server that was asked to send them at any time."""
        self.may_withdraw = False
        """Whether to end an exchange if the large file that it is sending is gone."""
        self._notices = Notices()
        self.round_trips = 1
        """The handshake, and each wait for a message after sending one."""
        self.bytes_before = 0, 0
        """Those that earlier exchanges have sent and received."""
        self.engine_runs = itertools.count()
        """Numbers the runs of all exchanges on this link, so that no two get the same seed."""
        self.mentioned_kernel = False
        """Whether some exchange has told the user that a side lacks the compiled kernel."""
        self.bytes_queued = 0
        """Of all frames so far, whether or not they have left."""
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
        self._spoke_last = self._peer_failed = self._over = False
        for remark in channel.remarks:
            self.notify(remark)

    async def run(self, work: Callable[[], T]) -> T:
        """Return what `work` returns. Its error is told to the peer too."""
        outcome = concurrent.futures.Future[T]()
        receiving = asyncio.create_task(self._pump_in())
        threading.Thread(target=self._work, args=(work, outcome), daemon=True).start()
        finished = asyncio.wrap_future(outcome)
        finished.add_done_callback(lambda future: future.exception())  # seen, even if cancelled
        try:
            await asyncio.wait([finished])
            self._over = finished.exception() is not None
            self._room.set()
            await self._sent(_GRACE_SECONDS if self._peer_failed else None)
            return finished.result()
        except asyncio.CancelledError:
            self._fail(LinkError("The transfer was interrupted."), at_once=True)
            await asyncio.wait([finished])  # it leaves every file whole
            if self.on_notes is not None and not receiving.done():
                await self._hear_out(receiving)
            raise
        finally:
            receiving.cancel()
            if self._sending is not None:
                self._sending.cancel()

    async def _hear_out(self, receiving: "asyncio.Task[None]") -> None:
        """Stop the server, and take its last notes, so that all that it has done can be listed."""
        self.send_at_once(failure_of(LinkError("The transfer was interrupted.")))
        self._room.set()
        await asyncio.wait([receiving], timeout=_GRACE_SECONDS)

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
        """Between runs: send a message. A cut shows when the next one is awaited."""
        self.bytes_queued += len(frame := encode(message))
        self._enqueue([frame])
        await asyncio.sleep(0)  # in which sending starts
        await self._sent()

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

    def warn(self, sentence: str) -> None:
        """Like `notify`, for what even a quiet run must say."""
        self.notify(UrgentNotice(sentence))

    def require(self, capability: Capability, what: str) -> None:
        """Refuse `what`, such as an option, if the peer lacks the capability for it."""
        if capability not in self.channel.capabilities:
            side = "the client" if self.channel.is_server else self.channel.peer
            raise ProtocolError(f"{what} needs a newer gcsync: upgrade gcsync on {side}.")

    def probe(self, *, wait: bool = False) -> None:
        """Have the channel take another sample of its round trip."""
        echo = asyncio.run_coroutine_threadsafe(self.channel.probe(), self._loop)
        if wait and Capability.PROBES in self.channel.capabilities:
            echo.add_done_callback(lambda _: self._wake())
            # Behind a full inbox, the echo would never be read.
            self._wait_for(lambda: echo.done() or self._error or self._inbox_bytes > _QUEUE_BYTES)
            self.round_trips += 1

    def send(self, message: Message) -> None:
        frame = encode(message)
        self._flight.append(frame)
        self._flight_bytes += len(frame)
        self.bytes_queued += len(frame)
        self._spoke_last = True
        if self._flight_bytes >= _FLIGHT_BYTES:
            self.flush()

    @property
    def notices(self) -> tuple[str, ...]:
        """What either side had to tell the user: escaped, in order, and without repeats."""
        return self._notices.sentences

    def notify(self, sentence: str) -> None:
        """Tell the user something that is no error, at once. Any thread may call this."""
        if (shown := self._notices.add(sentence)) is None:
            return
        if self.on_notice is not None:
            self.call_soon(self.on_notice, shown)
        if self.channel.is_server and Capability.NOTICES in self.channel.capabilities:
            urgent = (
                isinstance(shown, UrgentNotice) and Capability.BASES in self.channel.capabilities
            )
            self.send_at_once(Notice(str(shown), urgent))

    def send_at_once(self, message: Message) -> None:
        """Send a message that may come between any two others. Any thread may call this."""
        self._enqueue([encode(message)])

    def flush(self) -> None:
        if self._flight:
            self._wait_for(lambda: self._outbox_bytes < _QUEUE_BYTES or self._error)
            if self._error is not None:
                raise self._error
            self._post()

    def peek(self) -> Message:
        """The next message, which stays in the queue."""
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

    def check(self) -> None:
        """Raise if the transfer cannot go on. What arrived before a cut is still worth having."""
        if self._error is not None and time.monotonic() >= self._deadline:
            self.check_strictly()

    def check_strictly(self) -> None:
        """Raise even just after a cut: the user may be running the command again already."""
        if self._error is not None and not self._inbox:
            raise self._error

    def call_soon(self, callback: Callable[[T], None], argument: T) -> None:
        self._loop.call_soon_threadsafe(callback, argument)

    def call_later(self, seconds: float, callback: Callable[[], None]) -> None:
        self._loop.call_soon_threadsafe(self._loop.call_later, seconds, callback)

    def _wait_for(self, condition: Callable[[], object]) -> None:
        with self.around_waits(), self._changed:
            pauses = itertools.chain(_FIRST_PAUSES, itertools.repeat(_LATER_PAUSE))
            while not self._changed.wait_for(condition, next(pauses)):
                self.while_waiting()

    def _wake(self) -> None:
        with self._changed:
            self._changed.notify_all()

    def _work(self, work: Callable[[], T], outcome: concurrent.futures.Future[T]) -> None:
        try:
            try:
                result = work()
            except OSError as error:
                raise FileError(f"The transfer stopped: {reason(error)}.") from error
        except BaseException as error:
            if not self._peer_failed and not isinstance(error, LinkError):
                self._flight = [encode(failure_of(error))]
                self._post()
            outcome.set_exception(error)
        else:
            self._post()
            outcome.set_result(result)

    def _post(self) -> None:
        flight, self._flight, self._flight_bytes = self._flight, [], 0
        if flight:
            self._enqueue(flight)

    def _enqueue(self, flight: list[bytes]) -> None:
        with self._changed:
            self._outbox_bytes += sum(map(len, flight))
        with contextlib.suppress(RuntimeError):  # the loop was closed without waiting for us
            self._loop.call_soon_threadsafe(self._start_sending, flight)

    def _start_sending(self, flight: list[bytes]) -> None:
        self._outbox.append(flight)
        if self._sending is None or self._sending.done():
            self._sending = asyncio.create_task(self._pump_out())

    async def _sent(self, most_seconds: float | None = None) -> None:
        while self._sending is not None and not self._sending.done():  # `interject` may add more
            if not (await asyncio.wait([self._sending], timeout=most_seconds))[0]:
                return

    def _fail(self, error: GcsyncError, *, at_once: bool) -> None:
        with self._changed:
            cut_only = self._error is None and not at_once
            self._deadline = time.monotonic() + _GRACE_SECONDS if cut_only else 0
            self._error = self._error or error
            if at_once:
                self._inbox.clear()
            self._changed.notify_all()

    def _takes_notices(self) -> bool:
        return not self.channel.is_server and Capability.NOTICES in self.channel.capabilities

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

    async def _pump_in(self) -> None:
        while await self._take_frame():
            while self._inbox_bytes > _QUEUE_BYTES and not self._over:
                self._room.clear()
                await self._room.wait()

    async def _take_frame(self) -> bool:
        """Receive one frame and act on it. Return whether more may come."""
        try:
            frame = await self.channel.receive()
            if self._over:  # keep reading, or a peer that is sending would never hear us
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
            kind = {**_PEER_ERRORS, _WITHDRAWN: FileWithdrawn}.get(message.code, GcsyncError)
            self._peer_failed = True
            self._fail(kind(f"{self.channel.peer} reports: {escape(message.text)}"), at_once=True)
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


def failure_of(error: BaseException) -> Failure:
    if isinstance(error, GcsyncError):
        code = _WITHDRAWN if isinstance(error, FileWithdrawn) else error.exit_code
        return Failure(code, escape(str(error))[:MAX_TEXT_BYTES])
    return Failure(GcsyncError.exit_code, f"gcsync failed unexpectedly ({type(error).__name__}).")
