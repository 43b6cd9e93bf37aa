"""Two channels joined inside one process, for a destination on this machine.

Frames pass from hand to hand: there is no socket, no handshake, no encryption and no copy.
"""

import asyncio
import collections
import os

from gcsync.errors import LinkError
from gcsync.protocol.channel import SEED_BYTES
from gcsync.protocol.versions import ALL

PEER = "this machine"
WAITING_BYTES = 2 << 20  # of frames that the other end has not taken; past it `send` waits


class _Pipe:
    """The frames that are on their way in one direction."""

    def __init__(self) -> None:
        self.frames: collections.deque[bytes] = collections.deque()
        self.put_bytes = self.taken_bytes = 0
        self.closed = False
        self.changed = asyncio.Event()

    async def next_change(self) -> None:
        self.changed.clear()
        await self.changed.wait()


class LocalChannel:
    """One end of a pair. It behaves as `channel.Channel` does, and never times out."""

    peer = PEER
    capabilities = ALL
    round_trip = 0.0
    throughput = 2e9  # bytes a second: a frame is only handed over
    saturated = False
    remarks: tuple[str, ...] = ()

    def __init__(
        self, outgoing: _Pipe, incoming: _Pipe, seed: int, bwlimit: int, *, is_server: bool
    ) -> None:
        self.is_server, self.seed, self.bwlimit = is_server, seed, bwlimit
        self._outgoing, self._incoming = outgoing, incoming

    @property
    def bytes_sent(self) -> int:
        return self._outgoing.put_bytes

    @property
    def bytes_received(self) -> int:
        return self._incoming.taken_bytes

    async def probe(self) -> None:
        """There is no link to measure."""

    async def send(self, *frames: bytes) -> None:
        pipe, size = self._outgoing, sum(map(len, frames))
        if self.bwlimit:
            await asyncio.sleep(size / self.bwlimit)
        if pipe.closed:
            raise _closed()
        pipe.frames += frames
        pipe.put_bytes += size
        pipe.changed.set()
        while pipe.put_bytes - pipe.taken_bytes > WAITING_BYTES and not pipe.closed:
            await pipe.next_change()

    async def receive(self) -> bytes:
        pipe = self._incoming
        while not pipe.frames:
            if pipe.closed:
                raise _closed()
            await pipe.next_change()
        frame = pipe.frames.popleft()
        pipe.taken_bytes += len(frame)
        pipe.changed.set()
        return frame

    async def close(self, *, linger: bool = True) -> None:
        """End both directions. The other end can still read what was sent."""
        for pipe in self._outgoing, self._incoming:
            pipe.closed = True
            pipe.changed.set()

    async def __aenter__(self) -> "LocalChannel":
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.close()


def channel_pair(bwlimit: int = 0) -> tuple[LocalChannel, LocalChannel]:
    """The client's end and the server's, for one event loop. `bwlimit` is in bytes a second."""
    up, down = _Pipe(), _Pipe()
    seed = int.from_bytes(os.urandom(SEED_BYTES))
    return (
        LocalChannel(up, down, seed, bwlimit, is_server=False),
        LocalChannel(down, up, seed, bwlimit, is_server=True),
    )


def _closed() -> LinkError:
    return LinkError("The other side of the copy has stopped.")
