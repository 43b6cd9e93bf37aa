"""Channels over TCP: the server's side, and its defence against those who hold no key."""

import asyncio
import collections
import contextlib
import errno
import importlib
import math
import os
import socket
import sys
from collections.abc import Awaitable, Callable

from gcsync.errors import GcsyncError, LinkError, UsageError
from gcsync.net.address import MAX_PORT, Address
from gcsync.net.channel import Channel
from gcsync.net.gate import Gate
from gcsync.net.interfaces import reachable_hosts
from gcsync.net.terms import Limits
from gcsync.net.wire import Wire
from gcsync.text import escape

HANDSHAKE_SECONDS = 10.0  # for a hello, however the bytes trickle in
CONFIRMATION_SECONDS = 120.0  # once it fitted a key: a machine that starts a crowd is slow
GRACE_SECONDS = 1.0  # a younger handshake is likelier one of a crowd of clients than an idler
MAX_STRANGERS = 1024
BACKLOG = 1024
ACCEPT_RETRY_SECONDS = 0.1


class Listener:
    """Listens from its creation until `close`, and runs `handle` for each client that has a key.

    The channel is closed when `handle` returns. `refused` hears of clients with another key or
    version. `bind=None` listens on every address, IPv4 and IPv6, and port 0 picks a free one.
    """

    def __init__(
        self,
        handle: Callable[[Channel], Awaitable[None]],
        key: bytes,
        bind: str | None,
        port: int,
        limits: Limits,
        refused: Callable[[GcsyncError], None] = lambda error: None,
        on_paired: Callable[[str, str], None] | None = None,
        max_connections: int = sys.maxsize,
    ) -> None:
        importlib.import_module("gcsync.net.noise")  # now, or it would count as a round trip
        self.gate = Gate(key, on_paired)
        self._handle, self._limits, self._refused = handle, limits, refused
        self._max_connections = max_connections
        self._socket = _listen(bind, port)
        self.port: int = self._socket.getsockname()[1]
        self._clients: set[asyncio.Task[None]] = set()
        self._strangers: dict[
            Wire, tuple[str, float]
        ] = {}  # host, start of its grace; oldest first
        self._accepting = asyncio.create_task(self._accept())

    @property
    def addresses(self) -> list[Address]:
        """Ways to reach this server, the likeliest to work from another machine first."""
        return [Address(host, self.port) for host in reachable_hosts(self._socket.getsockname()[0])]

    async def close(self) -> None:
        """Stop listening, cancel the running handlers and wait for them."""
        tasks = [self._accepting, *self._clients]
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        for wire in self._strangers:
            wire.close()
        self._socket.close()

    async def _accept(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            if len(self._clients) >= self._max_connections:  # others wait in the system's backlog
                await self._wait_for_room()
                continue
            try:
                connection, origin = await loop.sock_accept(self._socket)
            except OSError:  # out of descriptors or memory, or the client has gone already
                await self._wait_for_room()
                continue
            if not origin:  # macOS, when the client has reset the connection
                connection.close()
                continue
            if len(self._strangers) >= MAX_STRANGERS:
                self._drop_a_stranger(older_than=-math.inf)
            wire, host = Wire.from_socket(connection), origin[0].removeprefix("::ffff:")
            self._strangers[wire] = host, loop.time()
            client = asyncio.create_task(self._serve(wire, host))
            self._clients.add(client)
            client.add_done_callback(self._clients.discard)
            await asyncio.sleep(0)  # let handshakes advance during a flood

    async def _wait_for_room(self) -> None:
        dropped = self._drop_a_stranger(older_than=GRACE_SECONDS)
        await asyncio.sleep(0 if dropped else ACCEPT_RETRY_SECONDS)

    def _drop_a_stranger(self, older_than: float) -> bool:
        """Make room at the cost of the host with most handshakes open, by its oldest."""
        crowd = collections.Counter(host for host, _ in self._strangers.values())
        latest = asyncio.get_running_loop().time() - older_than
        for crowded, _ in crowd.most_common(1):
            for wire, (host, since) in self._strangers.items():
                if host == crowded and since <= latest:
                    del self._strangers[wire]
                    wire.close()
                    return True
        return False

    async def _serve(self, wire: Wire, host: str) -> None:
        def be_patient() -> None:
            later = asyncio.get_running_loop().time() + CONFIRMATION_SECONDS
            if wire in self._strangers and not deadline.expired():
                self._strangers[wire] = host, later
                deadline.reschedule(later)

        with contextlib.closing(wire):
            try:
                async with asyncio.timeout(HANDSHAKE_SECONDS) as deadline:
                    terms = await self.gate.admit(wire, host, self._limits, be_patient)
            except (LinkError, TimeoutError):
                return
            except GcsyncError as error:
                self._refused(error)
                return
            finally:
                self._strangers.pop(wire, None)
            if terms is not None:
                async with Channel(wire, terms, host) as channel:
                    await self._handle(channel)


def _listen(bind: str | None, port: int) -> socket.socket:
    if not 0 <= port <= MAX_PORT:
        raise UsageError(f"A port is 1 to {MAX_PORT}, or 0 for any free one, not {port}.")
    if bind is None:
        bind = "::" if socket.has_dualstack_ipv6() else "0.0.0.0"
    try:
        found = socket.getaddrinfo(bind.strip("[]"), port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise UsageError(f"Cannot listen on '{escape(bind)}': it is not an address.") from error
    family, _, _, _, target = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    both = target[0] == "::" and socket.has_dualstack_ipv6()
    try:
        listener = socket.create_server(target, family=family, backlog=BACKLOG, dualstack_ipv6=both)
    except OSError as error:
        remedy = (
            "give --bind an address of this machine"
            if error.errno == errno.EADDRNOTAVAIL
            else "choose another with --port"
        )
        cause = os.strerror(error.errno or 0)
        raise LinkError(f"Cannot listen on {bind}, port {port} ({cause}): {remedy}.") from error
    listener.setblocking(False)
    return listener
