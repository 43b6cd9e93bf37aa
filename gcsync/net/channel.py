"""An open connection, the same over TCP and ssh."""

import asyncio
import collections
from collections.abc import Awaitable, Callable, Iterator
from types import TracebackType

from gcsync.errors import GcsyncError, LinkError, ProtocolError
from gcsync.net.meter import Meter
from gcsync.net.records import Buffer, DamagedRecord, FrameDecoder, Mark, encode_frames
from gcsync.net.terms import RUN_AGAIN, LinkCut, Silence, Terms
from gcsync.net.wire import Wire
from gcsync.protocol.channel import KEEP_ALIVES_PER_TIMEOUT, LIFE_SIGN_BYTES
from gcsync.protocol.versions import Capability

FIRST_READ_BYTES = 4 << 10  # a client that waits or idles needs no more
READ_BYTES = 1 << 20  # once reads fill the buffer
INBOX_BYTES = 2 << 20  # of frames that nobody has asked for yet; past it we stop reading
FIRST_INBOX_BYTES = 64 << 10  # until a second frame is asked for, as while a client queues
FRAME_COST = 64  # what a frame takes in the inbox besides its bytes


class Channel:
    """Carries frames of up to `MAX_FRAME` bytes, in order, in both directions.

    One task may wait in `receive` while others `send`, and either may be cancelled without harm
    to the stream. Keep-alives need the event loop, so long work belongs in a thread.
    Use it in `async with`, or call `close`.
    """

    def __init__(
        self,
        wire: Wire,
        terms: Terms,
        peer: str,
        after_close: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        self.peer = peer
        """The other end, for messages."""
        self.is_server = terms.is_server
        self.capabilities = terms.capabilities
        """Those that both peers state: none in version 1."""
        self.seed = terms.seed
        """64 bits, new for each connection and equal at both ends."""
        self.bwlimit = terms.bwlimit
        self.key = terms.key
        """The key that the peer proved to hold; None through ssh."""
        self.remarks = terms.remarks
        self._meter = Meter(terms.round_trip)
        self._has_probes = Capability.PROBES in terms.capabilities
        self._echoed = asyncio.Event()
        self._owes_echo = False
        self._wire, self._terms, self._after_close = wire, terms, after_close
        self._decoder = FrameDecoder(terms.cipher, marks=self._has_probes)
        self._inbox: collections.deque[bytes] = collections.deque()
        self._inbox_bytes = self._frames_taken = 0
        self._arrival, self._room = asyncio.Event(), asyncio.Event()
        self._error: GcsyncError | None = None
        self._spoke_last = self._peer_left = False
        self._last_sent = asyncio.get_running_loop().time()
        wire.rate = terms.bwlimit
        self._tasks = [asyncio.create_task(self._read())]
        if terms.timeout:
            self._tasks += map(asyncio.create_task, [self._keep_alive(), self._watch()])

    @property
    def bytes_sent(self) -> int:
        """Everything that was written to the socket or to ssh, the handshake included."""
        return self._wire.bytes_sent

    @property
    def bytes_received(self) -> int:
        return self._wire.bytes_received

    @property
    def round_trip(self) -> float:
        """Seconds: the least that the handshake or any probe took."""
        return self._meter.round_trip

    @property
    def throughput(self) -> float:
        """Bytes a second at which our bulk data lately reached the peer, or 0 if none has."""
        return self._meter.typical.rate

    @property
    def saturated(self) -> bool:
        """Whether `throughput` is all that the link and the peer take, and not a lower bound."""
        return self._meter.typical.saturated

    async def probe(self) -> None:
        """Take one more sample of the round trip, if the peer can echo."""
        if self._has_probes and self._error is None:
            if self._meter.start(asyncio.get_running_loop().time()):
                self._write(Mark.PROBE)
            self._echoed.clear()
            await self._echoed.wait()

    async def send(self, *frames: bytes) -> None:
        """Send frames in one flight: each call costs about 17 bytes, each frame one to four more.

        After a `LinkError`, `receive` still returns what arrived before, which may say why.
        """
        if not frames:
            return
        size, now = sum(map(len, frames)), asyncio.get_running_loop().time()
        if self._has_probes and self._meter.on_flight(size, now):
            self._write(*frames, Mark.PROBE)
        else:
            self._write(*frames)
        self._spoke_last = True
        try:
            await self._wire.drain()
        except OSError as error:
            raise self._error or self._cut() from error

    async def receive(self) -> bytes:
        """Return the next frame. Once there can be none, raise `LinkError` or `ProtocolError`."""
        while not self._inbox:
            if self._error is not None:
                raise self._error
            self._arrival.clear()
            await self._arrival.wait()
        frame = self._inbox.popleft()
        self._inbox_bytes -= len(frame) + FRAME_COST
        self._frames_taken += 1
        self._room.set()
        self._spoke_last = False
        return frame

    async def is_used(self) -> bool:
        """Wait for the peer's first frame, and return False if it leaves without sending one."""
        while not self._inbox and self._error is None:
            self._arrival.clear()
            await self._arrival.wait()
        return bool(self._inbox) or not self._peer_left

    async def close(self, *, linger: bool = True) -> None:
        """End the connection. With `linger`, give the peer a few seconds to read what we sent."""
        tasks, self._tasks = self._tasks, []
        if not tasks:
            return
        self._fail(LinkError(f"The connection with {self.peer} is closed."))
        for task in tasks:
            task.cancel()
        try:
            await asyncio.wait(tasks)
            # A peer that had the last word, and of which we have read all, needs nothing more.
            if linger and (self._spoke_last or self._wire.is_sending or self._inbox):
                await self._wire.linger()
        finally:
            self._wire.close()
            if self._after_close is not None:
                await self._after_close()

    async def __aenter__(self) -> "Channel":
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        await self.close(linger=error is None or isinstance(error, Exception))

    def _write(self, *frames: bytes | Mark) -> None:
        self._wire.write(encode_frames(frames, self._terms.cipher))
        self._last_sent = asyncio.get_running_loop().time()

    def _fail(self, error: GcsyncError) -> None:
        self._error = self._error or error
        self._arrival.set()
        self._echoed.set()

    def _cut(self) -> LinkError:
        return LinkCut(f"The connection with {self.peer} was cut{RUN_AGAIN}.")

    async def _read(self) -> None:
        buffer = memoryview(bytearray(FIRST_READ_BYTES))
        try:
            while count := await self._wire.read_into(buffer):
                for frame in self._decoder.feed(buffer[:count]):
                    if isinstance(frame, Mark):
                        self._on_mark(frame)
                        continue
                    self._inbox.append(frame)
                    self._inbox_bytes += len(frame) + FRAME_COST
                    self._arrival.set()
                    while self._inbox_is_full():
                        self._room.clear()
                        await self._room.wait()
                if count == len(buffer) < READ_BYTES:
                    buffer = memoryview(bytearray(4 * count))
            self._peer_left = self._error is None
        except OSError:
            pass
        except DamagedRecord:
            self._hang_up(f"Data from {self.peer} was damaged on the way{RUN_AGAIN}.")
        except ProtocolError as error:
            self._fail(error)
        self._fail(self._cut())

    def _inbox_is_full(self) -> bool:
        return self._inbox_bytes > (INBOX_BYTES if self._frames_taken > 1 else FIRST_INBOX_BYTES)

    def _on_mark(self, mark: Mark) -> None:
        if mark is Mark.PROBE and not self._owes_echo:
            self._owes_echo = True
            self._wire.write(self._echo())
        elif mark is Mark.ECHO and self._meter.is_probing:
            if self._meter.on_echo(asyncio.get_running_loop().time()):
                self._write(Mark.PROBE)
            self._echoed.set()
        else:  # or a peer that does not read could pile up echoes here without end
            raise ProtocolError(f"{self.peer} sent a probe or an echo out of turn.")

    def _echo(self) -> Iterator[Buffer]:
        self._owes_echo = False  # runs only when the wire gets to it
        yield from encode_frames([Mark.ECHO], self._terms.cipher)

    async def _keep_alive(self) -> None:
        loop = asyncio.get_running_loop()
        interval = self._terms.timeout / KEEP_ALIVES_PER_TIMEOUT
        while True:
            await asyncio.sleep(self._last_sent + interval - loop.time())
            if self._wire.is_sending:
                self._last_sent = loop.time()
            elif loop.time() >= self._last_sent + interval:
                self._write()

    async def _watch(self) -> None:
        """End a silent link. Counting ticks forgives the time that this process stood still."""
        timeout, silent_ticks = self._terms.timeout, 0
        records, received, sent = 0, self.bytes_received, self.bytes_sent
        while silent_ticks < KEEP_ALIVES_PER_TIMEOUT:
            await asyncio.sleep(timeout / KEEP_ALIVES_PER_TIMEOUT)
            silent_ticks += 1
            heard = (
                self._decoder.records > records or self.bytes_received > received + LIFE_SIGN_BYTES
            )
            # With a full inbox we are not listening, and can only tell whether sending is stuck.
            stuck = self._wire.is_sending and self.bytes_sent == sent
            if heard or (self._inbox_is_full() and not stuck):
                records, received, silent_ticks = self._decoder.records, self.bytes_received, 0
            sent = self.bytes_sent
        self._hang_up(
            f"Nothing came from {self.peer} for {timeout:g} seconds: check the link and run the "
            "command again, or raise --timeout at both ends.",
            Silence,
        )

    def _hang_up(self, reason: str, kind: type[LinkError] = LinkError) -> None:
        self._fail(kind(reason))
        self._wire.close()
