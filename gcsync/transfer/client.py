"""Push and pull: the client's side of a transfer."""

import dataclasses
import os
from collections.abc import Callable, Sequence

from gcsync.errors import UsageError
from gcsync.net import keys, ssh, tcp
from gcsync.net.address import Address, parse_address
from gcsync.net.channel import Channel
from gcsync.net.terms import DEFAULT_TIMEOUT, Limits
from gcsync.transfer.request import PullRequest, PushRequest
from gcsync.transfer.results import Progress, Result
from gcsync.transfer.settings import Settings

Path = str | os.PathLike[str]


async def push(
    sources: Path | Sequence[Path],
    remote: str,
    settings: Settings | None = None,
    *,
    name: str | None = None,
    key_file: Path | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    bwlimit: int | None = None,
    rsh: str | None = None,
    remote_command: str | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Put files and folders into the folder `remote`, each under its own name or under `name`.

    `bwlimit` is in bytes a second. `on_progress` is called on the event loop.
    """
    address = parse_address(remote)
    listed = [sources] if isinstance(sources, str | os.PathLike) else sources
    paths = [os.fsencode(source) for source in listed]
    request = PushRequest(paths, address.path, _encoded(name), settings or Settings())
    landed = os.path.join(address.path, *request.tops) if len(paths) == 1 else address.path
    destination = str(dataclasses.replace(address, path=landed))
    limits = Limits(timeout, bwlimit or 0)
    async with await _connect(address, key_file, limits, rsh, remote_command) as channel:
        return await request.run(channel, destination, on_progress)


async def pull(
    remote: str,
    folder: Path = ".",
    settings: Settings | None = None,
    *,
    name: str | None = None,
    key_file: Path | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    bwlimit: int | None = None,
    rsh: str | None = None,
    remote_command: str | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Fetch the file or folder `remote` into `folder`: the mirror of `push`."""
    address = parse_address(remote)
    request = PullRequest(address.path, os.fsencode(folder), _encoded(name), settings or Settings())
    destination = os.path.join(os.path.realpath(folder), os.fsdecode(request.top))
    limits = Limits(timeout, bwlimit or 0)
    async with await _connect(address, key_file, limits, rsh, remote_command) as channel:
        return await request.run(channel, destination, on_progress)


def _encoded(name: str | None) -> bytes | None:
    return None if name is None else os.fsencode(name)


async def _connect(
    address: Address, key_file: Path | None, limits: Limits, rsh: str | None, command: str | None
) -> Channel:
    if address.ssh:
        return await ssh.connect(
            address, limits, rsh or ssh.DEFAULT_RSH, command or ssh.DEFAULT_REMOTE_COMMAND
        )
    if rsh or command:
        raise UsageError(
            f"--rsh and --remote-command are for ssh, and {address} is no ssh address: write "
            "USER@HOST:PATH or ssh://HOST/PATH."
        )
    return await tcp.connect(address, keys.client_key(address, key_file), limits)
