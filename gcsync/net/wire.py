"""Bytes in both directions on non-blocking descriptors: a socket, or a pair of pipes.

asyncio's transports would copy what they cannot send at once, and cannot read a pipe into a buffer.
"""

import asyncio
import collections
import contextlib
import os
import socket
import stat
from collections.abc import Iterable, Iterator

from gcsync.net.records import Buffer

WRITE_BYTES = 256 << 10  # made ready at a time: little enough to stay in the cache
MAX_BUFFERS = 64  # in one writev
PACE_SECONDS = 0.05  # under a rate limit, each write carries this much of the allowance
LINGER_SECONDS = 5.0
DISCARD_BYTES = 4096  # at a time: small, since strangers are also waited for


class Wire:
    """Owns two descriptors, and counts what passes. Its methods raise `OSError`."""

    def __init__(self, reading: int, writing: int) -> None:
        self.bytes_sent = self.bytes_received = 0
        self.rate = 0
        """The most bytes to send a second, or 0 for no limit."""
        self._loop = asyncio.get_running_loop()
        self._reading, self._writing = reading, writing
        self._queue: collections.deque[Iterator[Buffer]] = collections.deque()
        self._outbox: collections.deque[Buffer] = collections.deque()  # taken from the queue
        self._drained = asyncio.Event()
        self._drained.set()
        self._next_write = 0.0
        self._pause: asyncio.TimerHandle | None = None
        self._write_error: OSError | None = None
        self._readable = asyncio.Event()
        self._closed = False
        os.set_blocking(reading, False)
        os.set_blocking(writing, False)

    @classmethod
    def from_socket(cls, connection: socket.socket) -> "Wire":
        with contextlib.suppress(OSError):  # macOS refuses once the peer has reset
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        descriptor = connection.detach()
        return cls(descriptor, descriptor)

    @property
    def is_sending(self) -> bool:
        return not self._drained.is_set()

    async def read_into(self, buffer: memoryview) -> int:
        """Read what has arrived, at least a byte; return 0 at the end of the stream."""
        await asyncio.sleep(0)  # or a fast peer would starve every other task
        while not self._closed:
            try:
                count = os.readv(self._reading, [buffer])
            except BlockingIOError:
                await self._wait_readable()
            else:
                self.bytes_received += count
                return count
        return 0

    async def read(self, count: int) -> bytes:
        """Read `count` bytes and not one more; fewer only at the end of the stream."""
        buffer = memoryview(bytearray(count))
        filled = 0
        while filled < count and (arrived := await self.read_into(buffer[filled:])):
            filled += arrived
        return bytes(buffer[:filled])

    def write(self, buffers: Iterable[Buffer]) -> None:
        """Send what the system takes now, and the rest as soon as it can."""
        if self._write_error is None:
            self._queue.append(iter(buffers))
            if not self.is_sending:
                self._drained.clear()
                self._flush()

    async def drain(self) -> None:
        """Wait until the system has taken all that was written."""
        await self._drained.wait()
        if self._write_error is not None:
            raise self._write_error

    async def linger(self) -> None:
        """Send what is left, then discard input until the peer closes, for a few seconds at most.

        Closing with unread input resets the connection, which can destroy our last words.
        """
        with contextlib.suppress(OSError):
            async with asyncio.timeout(LINGER_SECONDS):
                discarding = asyncio.create_task(self._discard())
                try:
                    await self.drain()
                    self._end_output()
                    await discarding
                finally:
                    discarding.cancel()

    def close(self) -> None:
        """Close at once. Whoever waits sees the end of the stream, or an error."""
        if not self._closed:
            self._closed = True
            self._stop_writing(BrokenPipeError())
            self._loop.remove_reader(self._reading)
            self._readable.set()
            for descriptor in {self._reading, self._writing}:
                os.close(descriptor)

    async def _wait_readable(self) -> None:
        self._readable.clear()
        self._loop.add_reader(self._reading, self._readable.set)
        try:
            await self._readable.wait()
        finally:
            if not self._closed:  # or the number may be another connection's by now
                self._loop.remove_reader(self._reading)

    async def _discard(self) -> None:
        buffer = memoryview(bytearray(DISCARD_BYTES))
        with contextlib.suppress(OSError):
            while await self.read_into(buffer):
                pass

    def _end_output(self) -> None:
        if self._closed:
            return
        if stat.S_ISSOCK(os.fstat(self._writing).st_mode):
            connection = socket.socket(fileno=self._writing)
            try:
                connection.shutdown(socket.SHUT_WR)
            finally:
                connection.detach()
        else:  # closes the pipe, but keeps its number ours until `close`
            with open(os.devnull, "wb") as nothing:
                os.dup2(nothing.fileno(), self._writing, inheritable=False)
        self._stop_writing(BrokenPipeError())

    def _flush(self) -> None:
        self._loop.remove_writer(self._writing)
        while self._fill_outbox():
            now = self._loop.time()
            if now < self._next_write:
                self._pause = self._loop.call_at(self._next_write, self._flush)
                return
            try:
                count = os.writev(self._writing, self._next_buffers())
            except BlockingIOError:
                self._loop.add_writer(self._writing, self._flush)
                return
            except OSError as error:
                self._stop_writing(error)
                return
            self._sent(count)
            if self.rate:  # a late timer is made up for, but idle time earns no burst
                self._next_write = max(self._next_write, now - PACE_SECONDS) + count / self.rate
        self._drained.set()

    def _fill_outbox(self) -> bool:
        ready = sum(map(len, self._outbox))
        while self._queue and ready < WRITE_BYTES and len(self._outbox) < MAX_BUFFERS:
            if (buffer := next(self._queue[0], None)) is None:
                self._queue.popleft()
            else:
                self._outbox.append(buffer)
                ready += len(buffer)
        return bool(self._outbox)

    def _next_buffers(self) -> list[Buffer]:
        if not self.rate:
            return list(self._outbox)
        allowed, room = [], max(1, int(self.rate * PACE_SECONDS))
        for buffer in self._outbox:
            allowed.append(buffer[:room])
            room -= len(allowed[-1])
        return allowed

    def _sent(self, count: int) -> None:
        self.bytes_sent += count
        while self._outbox and count >= len(self._outbox[0]):
            count -= len(self._outbox.popleft())
        if count:
            self._outbox[0] = memoryview(self._outbox[0])[count:]

    def _stop_writing(self, error: OSError) -> None:
        self._write_error = self._write_error or error
        self._queue.clear()
        self._outbox.clear()
        self._loop.remove_writer(self._writing)
        if self._pause is not None:
            self._pause.cancel()
        self._drained.set()
