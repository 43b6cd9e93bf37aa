"""Real channels on loopback, and a relay between them that counts, delays or damages bytes."""

import asyncio
import contextlib
import functools
from unittest import mock

from gcsync.net import handshake, tcp
from gcsync.net.address import Address
from gcsync.net.listener import Listener
from gcsync.net.terms import Abilities, Limits
from gcsync.protocol.versions import ALL, NONE, VERSIONS

KEY = bytes(range(32))
DEFAULT = Limits()


def in_event_loop(test):
    """Let pytest run an `async def` test."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        asyncio.run(asyncio.wait_for(test(*args, **kwargs), 60))

    return run


def speaking(version=VERSIONS[-1], without=NONE, side="server"):
    """While this lasts, a side in this process speaks no later version, or lacks capabilities."""
    name = {"client": "initiate", "server": "respond"}[side]
    abilities = Abilities(range(1, version + 1), ALL & ~without)
    limited = functools.partial(getattr(handshake, name), abilities=abilities)
    return mock.patch.object(handshake, name, limited)


class Host:
    """A listener that hands each authenticated channel to the test."""

    def __init__(self, bind, limits, **options):
        self.channels = asyncio.Queue()
        self.refusals = []
        self.listener = Listener(self._hold, KEY, bind, 0, limits, self.refusals.append, **options)
        self.port = self.listener.port

    async def _hold(self, channel):
        self.channels.put_nowait(channel)
        await asyncio.Event().wait()


@contextlib.asynccontextmanager
async def listening(bind="127.0.0.1", limits=DEFAULT, **options):
    host = Host(bind, limits, **options)
    try:
        yield host
    finally:
        await host.listener.close()


def connect(port, key=KEY, limits=DEFAULT, host="127.0.0.1"):
    return tcp.connect(Address(host, port), key, limits)


class Relay:
    """Keeps what passes in `up` (to the server) and `down`."""

    def __init__(self, port):
        self.up, self.down = bytearray(), bytearray()
        self.delay = 0
        self.stalled = False
        self.flip_up = {}  # offset: the bits to flip there
        self._port = port
        self._tasks = []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._join, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *error):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _join(self, client_in, client_out):
        server_in, server_out = await asyncio.open_connection("127.0.0.1", self._port)
        self._tasks += [
            asyncio.create_task(self._copy(client_in, server_out, self.up, self.flip_up)),
            asyncio.create_task(self._copy(server_in, client_out, self.down, {})),
        ]

    async def _copy(self, reader, writer, passed, flips):
        with contextlib.closing(writer):
            while data := await reader.read(1 << 16):
                await asyncio.sleep(self.delay)
                while self.stalled:
                    await asyncio.sleep(0.01)
                start = len(passed)
                passed += data
                for offset, bits in flips.items():
                    if start <= offset < len(passed):
                        passed[offset] ^= bits
                writer.write(passed[start:])
                await writer.drain()


@contextlib.asynccontextmanager
async def linked(client_limits=DEFAULT, server_limits=DEFAULT):
    """Yield a client's channel, the server's, and the relay between them."""
    async with listening(limits=server_limits) as host, Relay(host.port) as relay:
        client = await connect(relay.port, limits=client_limits)
        try:
            yield client, await host.channels.get(), relay
        finally:
            await client.close(linger=False)
