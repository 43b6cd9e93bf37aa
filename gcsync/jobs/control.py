"""A job's control socket. A question is one word on a line, and its answer one line of JSON.

The questions are `status` and `wait`. Neither carries data, so the socket can make a job do
nothing that it would not do by itself.
"""

import asyncio
import contextlib
import json
import os
import socket
import struct
import tempfile
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator, Mapping
from pathlib import Path
from typing import Any

Answer = dict[str, Any]
Answerer = Callable[[], Coroutine[Any, Any, Answer]]

_LONGEST_ADDRESS_BYTES = 100  # a socket's address holds 104 bytes on macOS, and 108 on Linux


async def ask(path: Path, question: str) -> Answer | None:
    """Return the job's answer, or None if it does not listen or ends before it has answered."""
    try:
        with _short_address(path) as address:
            reader, writer = await asyncio.open_unix_connection(address)
        with contextlib.closing(writer):
            writer.write(f"{question}\n".encode())
            answer: Answer = json.loads(await reader.read())
            return answer
    except (OSError, ValueError):
        return None


@contextlib.asynccontextmanager
async def answering(path: Path, answerers: Mapping[str, Answerer]) -> AsyncIterator[None]:
    """Answer questions until the block ends. The caller must hold the job's lock."""

    async def attend(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        quiet = contextlib.suppress(OSError, ValueError, asyncio.CancelledError)
        with contextlib.closing(writer), quiet:
            if not _is_own_user(writer.get_extra_info("socket")):
                return
            if (answerer := answerers.get((await reader.readline()).decode().strip())) is None:
                return
            answer, gone = asyncio.create_task(answerer()), asyncio.create_task(reader.read(1))
            try:
                await asyncio.wait([answer, gone], return_when=asyncio.FIRST_COMPLETED)
                if answer.done():
                    writer.write(json.dumps(answer.result()).encode() + b"\n")
            finally:
                answer.cancel()
                gone.cancel()

    path.unlink(missing_ok=True)
    with _short_address(path) as address:
        server = await asyncio.start_unix_server(attend, address)
    try:
        path.chmod(0o600)
        yield
    finally:
        server.close()
        path.unlink(missing_ok=True)


def _is_own_user(connection: socket.socket) -> bool:
    """The modes of the socket and its folder keep others out. Linux can also say who connected."""
    if not hasattr(socket, "SO_PEERCRED"):
        return True
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return bool(struct.unpack("iII", credentials)[1] == os.geteuid())


@contextlib.contextmanager
def _short_address(path: Path) -> Iterator[str]:
    """A socket below a long home folder is reached through a symlink that lasts for a moment."""
    if len(os.fsencode(path)) <= _LONGEST_ADDRESS_BYTES:
        yield str(path)
        return
    with tempfile.TemporaryDirectory(prefix="gcsync-", dir="/tmp") as private:
        os.symlink(path.parent, f"{private}/job")
        yield f"{private}/job/{path.name}"
