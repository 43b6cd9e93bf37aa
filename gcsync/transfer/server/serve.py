"""Serve a folder to clients, over TCP or over standard input and output."""

import asyncio
import contextlib
import dataclasses
import os
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gcsync.engine import preload
from gcsync.errors import AuthError, FileError, LinkError
from gcsync.files.disk.mounts import mount_under
from gcsync.files.disk.names import quoted
from gcsync.files.state_folder import state_folder
from gcsync.net import keys, ssh
from gcsync.net.address import DEFAULT_PORT
from gcsync.net.channel import Channel
from gcsync.net.store import config_folder
from gcsync.net.terms import DEFAULT_TIMEOUT, Limits
from gcsync.net.wire import LINGER_SECONDS
from gcsync.protocol.codec import encode
from gcsync.transfer.budget import Budget, share_descriptors
from gcsync.transfer.catalog import failure_of
from gcsync.transfer.results import Served
from gcsync.transfer.server.answer import answer
from gcsync.transfer.server.share import Share

if TYPE_CHECKING:
    from gcsync.net.gate import Gate

Path = str | os.PathLike[str]


@dataclass(frozen=True)
class Server:
    """A server that is listening."""

    root: str
    port: int
    addresses: tuple[str, ...]
    """Ways to reach it, as `push` takes them, the likeliest to work from elsewhere first."""


@contextlib.asynccontextmanager
async def serve(
    root: Path = ".",
    *,
    bind: str | None = None,
    port: int | None = None,
    read_only: bool = False,
    allow_delete: bool = False,
    allow_owners: bool = False,
    key_file: Path | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    on_served: Callable[[Served], None] | None = None,
    on_paired: Callable[[str, str], None] | None = None,
) -> AsyncIterator[Server]:
    """Serve `root` for as long as the `async with` block lasts.

    Leaving the block stops the transfers that are under way. The user's key is made if need be.
    With no `bind` it listens on every address; port 0 picks a free one. `on_paired` gets the name
    and the host of each client that pairs with a code.
    """
    from gcsync.net.listener import Listener  # the far end of ssh is spared pairing

    preload("Sender", "Receiver")
    limits = Limits(timeout)
    max_connections, turns = share_descriptors()
    share = _share(root, read_only, allow_delete, allow_owners, key_file)
    share = dataclasses.replace(share, budget=Budget(asyncio.Semaphore(turns)))
    log = on_served or (lambda served: None)

    async def handle(channel: Channel) -> None:
        await _attend(channel, listener.gate, share, log)

    listener = Listener(
        handle,
        keys.server_key(key_file),
        bind,
        DEFAULT_PORT if port is None else port,
        limits,
        refused=lambda error: log(Served("", None, "", None, str(error))),
        on_paired=on_paired,
        max_connections=max_connections,
    )
    try:
        yield Server(os.path.abspath(root), listener.port, tuple(map(str, listener.addresses)))
    finally:
        await listener.close()


async def serve_stdio(
    root: Path | None = None,
    *,
    read_only: bool = False,
    allow_delete: bool = False,
    allow_owners: bool = False,
    timeout: float = DEFAULT_TIMEOUT,
) -> None:
    """Serve one client on standard input and output, as the far end of ssh.

    With no `root` the client may name any path, and delete, as it could with its shell.
    """
    if root is None:
        share = Share.of_shell(read_only=read_only)
    else:
        share = _share(root, read_only, allow_delete, allow_owners, None)
    async with await ssh.accept_stdio(Limits(timeout)) as channel:
        await answer(channel, share)


async def _attend(
    channel: Channel, gate: "Gate", share: Share, log: Callable[[Served], None]
) -> None:
    """Answer one client within its rights, for as long as its key is good."""
    name = None

    def named(served: Served) -> None:
        log(dataclasses.replace(served, client=name))

    try:
        async with gate.visit(channel.key) as client:
            name = client.name if client else None
            if await channel.is_used():  # `gcsync pair` only checks its key
                named(await answer(channel, share.for_client(client) if client else share, named))
    except AuthError as error:
        log(Served(channel.peer, None, "", None, str(error), name))
        with contextlib.suppress(LinkError, TimeoutError):
            await asyncio.wait_for(channel.send(encode(failure_of(error))), LINGER_SECONDS)


def _share(
    root: Path, read_only: bool, allow_delete: bool, allow_owners: bool, key_file: Path | None
) -> Share:
    if not os.path.isdir(root):
        raise FileError(f"Cannot serve {quoted(os.fspath(root))}: there is no such folder.")
    private = [
        os.path.abspath(path) for path in (config_folder(), state_folder(), key_file) if path
    ]
    real = os.path.realpath(root)
    share = Share(
        real, read_only, allow_delete, private, allow_owners=allow_owners, mount=mount_under(real)
    )
    share.open().close()
    return share
