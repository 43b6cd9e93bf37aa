"""Opens the channel that an address calls for: over TCP with a key, or through ssh."""

import os
from collections.abc import Callable

from gcsync.errors import AuthError, UsageError
from gcsync.files.disk.names import quoted
from gcsync.net import keys, tcp
from gcsync.net.address import Address
from gcsync.net.channel import Channel
from gcsync.net.handshake import WrongKey
from gcsync.net.terms import Limits

Path = str | os.PathLike[str]


def locate(remote: str, key_file: Path | None, rsh: str | None, command: str | None) -> Address:
    return keys.locate(remote, key_file, ssh_options=bool(rsh or command))


async def connect(
    address: Address,
    key_file: Path | None,
    limits: Limits,
    rsh: str | None,
    command: str | None,
    meanwhile: Callable[[], None] = lambda: None,
) -> Channel:
    """`meanwhile` is called while ssh logs in, and never while a round trip is being timed."""
    if address.ssh:
        from gcsync.net import ssh

        return await ssh.connect(
            address, limits, rsh or ssh.DEFAULT_RSH, command or None, meanwhile
        )
    if rsh or command:
        raise UsageError(
            f"--rsh and --remote-command are for ssh, and {address} is no ssh address: write "
            "USER@HOST:PATH or ssh://HOST/PATH."
        )
    key = keys.client_key(address, key_file)
    meanwhile()
    try:
        return await tcp.connect(address, key, limits)
    except WrongKey:
        if key_file is None and not os.environ.get(keys.KEY_VARIABLE):
            raise
        origin = keys.KEY_VARIABLE if key_file is None else quoted(os.fspath(key_file))
        raise AuthError(  # pairing would not help, since a given key outranks a paired one
            f"{address.endpoint} holds another key than {origin}: put in it what `gcsync key` "
            "prints there."
        ) from None
