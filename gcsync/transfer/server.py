"""Serve a folder to clients, over TCP or over standard input and output."""

import contextlib
import os
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass

from gcsync.transfer.results import Served

Path = str | os.PathLike[str]


@dataclass(frozen=True)
class Server:
    """A server that is listening."""

    root: str
    port: int


@contextlib.asynccontextmanager
async def serve(
    root: Path = ".",
    *,
    bind: str | None = None,
    port: int | None = None,
    read_only: bool = False,
    allow_delete: bool = False,
    key_file: Path | None = None,
    timeout: float = 60.0,
    on_served: Callable[[Served], None] | None = None,
) -> AsyncIterator[Server]:
    """Serve `root` for as long as the `async with` block lasts.

    Leaving the block stops the transfers that are under way. The user's key is made if need be.
    """
    raise NotImplementedError
    yield


async def serve_stdio(
    root: Path | None = None,
    *,
    read_only: bool = False,
    allow_delete: bool = False,
    timeout: float = 60.0,
) -> None:
    """Serve one client on standard input and output, as the far end of ssh.

    With no `root` the client may name any path, and delete, as it could with its shell.
    """
    raise NotImplementedError
