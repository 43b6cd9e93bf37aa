"""Channels over TCP: the client's side."""

import asyncio
import contextlib
import importlib
import os
import socket
from collections.abc import AsyncIterator
from typing import Any

from gcsync.errors import LinkError
from gcsync.net import handshake
from gcsync.net.address import DEFAULT_PORT, Address
from gcsync.net.channel import Channel
from gcsync.net.terms import Limits
from gcsync.net.wire import Wire

HEAD_START_SECONDS = 0.25  # of each of a host's addresses over the next, as RFC 8305 advises


async def connect(address: Address, key: bytes, limits: Limits) -> Channel:
    """Connect and authenticate. Raises `LinkError`, `AuthError` or `ProtocolError`."""
    peer = address.endpoint
    async with opening(address, limits) as wire:
        return Channel(wire, await handshake.initiate(wire, key, peer, limits), peer)


@contextlib.asynccontextmanager
async def opening(address: Address, limits: Limits) -> AsyncIterator[Wire]:
    """A new connection, for a handshake within the timeout. It is closed if the block fails."""
    importlib.import_module("gcsync.net.noise")  # now, and not while the server waits for a hello
    peer = address.endpoint
    try:
        async with asyncio.timeout(limits.timeout or None):
            wire = Wire.from_socket(await _reach(address))
            try:
                yield wire
            except BaseException:
                wire.close()
                raise
    except TimeoutError:
        raise LinkError(
            f"{peer} did not answer within {limits.timeout:g} seconds: check that `gcsync serve` "
            f"runs there and that no firewall blocks port {address.port or DEFAULT_PORT}."
        ) from None


async def _reach(address: Address) -> socket.socket:
    """Connect to whichever of the host's addresses answers first."""
    port = address.port or DEFAULT_PORT
    loop = asyncio.get_running_loop()
    host = address.host.encode() if address.host.isascii() else address.host  # spares IDNA's tables
    try:
        found = await loop.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise LinkError(f"Cannot find the host {address.host}: check its name.") from error
    attempts: set[asyncio.Task[socket.socket | OSError]] = set()
    errors: list[OSError] = []
    try:
        while found or attempts:
            if found:
                family, _, _, _, target = found.pop(0)
                attempts.add(asyncio.create_task(_attempt(family, target)))
            patience = HEAD_START_SECONDS if found else None
            done, _ = await asyncio.wait(attempts, timeout=patience, return_when="FIRST_COMPLETED")
            for attempt in done:
                attempts.remove(attempt)
                if not isinstance(outcome := attempt.result(), OSError):
                    return outcome
                errors.append(outcome)
    finally:
        for attempt in attempts:
            if not attempt.cancel() and not isinstance(spare := attempt.result(), OSError):
                spare.close()
    if any(isinstance(error, ConnectionRefusedError) for error in errors):
        raise LinkError(
            f"No server listens on {address.host}, port {port}: start `gcsync serve` there."
        )
    cause = os.strerror(errors[0].errno or 0)
    raise LinkError(f"Cannot reach {address.endpoint} ({cause}): check the host and the network.")


async def _attempt(family: int, target: Any) -> socket.socket | OSError:
    try:
        connection = socket.socket(family)
        try:
            connection.setblocking(False)
            await asyncio.get_running_loop().sock_connect(connection, target)
        except BaseException:
            connection.close()
            raise
    except OSError as error:
        return error
    return connection
