"""What the client does alike in a push and in a pull."""

import os
from collections.abc import Callable

from gcsync.engine import Options
from gcsync.errors import AuthError, FileError, UsageError
from gcsync.files.disk.names import MAX_PATH_BYTES, quoted
from gcsync.files.listing.filters import MAX_RULES_BYTES, join_patterns
from gcsync.net import keys, ssh, tcp
from gcsync.net.address import Address
from gcsync.net.channel import Channel
from gcsync.net.handshake import WrongKey
from gcsync.net.terms import Limits
from gcsync.settings import Settings
from gcsync.transfer.results import Progress, Result
from gcsync.transfer.session import Session

Path = str | os.PathLike[str]
OnProgress = Callable[[Progress], None] | None


def encoded(name: str | None) -> bytes | None:
    return None if name is None else os.fsencode(name)


def locate(remote: str, key_file: Path | None, rsh: str | None, command: str | None) -> Address:
    return keys.locate(remote, key_file, ssh_options=bool(rsh or command))


async def connect(
    address: Address, key_file: Path | None, limits: Limits, rsh: str | None, command: str | None
) -> Channel:
    if address.ssh:
        return await ssh.connect(address, limits, rsh or ssh.DEFAULT_RSH, command or None)
    if rsh or command:
        raise UsageError(
            f"--rsh and --remote-command are for ssh, and {address} is no ssh address: write "
            "USER@HOST:PATH or ssh://HOST/PATH."
        )
    try:
        return await tcp.connect(address, keys.client_key(address, key_file), limits)
    except WrongKey:
        if key_file is None and not os.environ.get(keys.KEY_VARIABLE):
            raise
        origin = keys.KEY_VARIABLE if key_file is None else quoted(os.fspath(key_file))
        raise AuthError(  # pairing would not help, since a given key outranks a paired one
            f"{address.endpoint} holds another key than {origin}: put in it what `gcsync key` "
            "prints there."
        ) from None


def checked(settings: Settings, remote_path: bytes) -> tuple[Options, bytes]:
    """The engine's options, and the patterns to exclude."""
    exclude = join_patterns(settings.exclude)
    if len(exclude) > MAX_RULES_BYTES:
        raise UsageError(f"The patterns to exclude may hold {MAX_RULES_BYTES >> 10} KiB at most.")
    if len(remote_path) > MAX_PATH_BYTES:
        raise UsageError(f"A remote path may hold {MAX_PATH_BYTES} bytes at most.")
    return Options(settings.delta, settings.unit, settings.optimize), exclude


def judged(session: Session, result: Result) -> Result:
    """A transfer of one file that fails has not succeeded in part."""
    if result.failures and session.entries == 1 == result.files:
        failure = result.failures[0]
        raise FileError(f"{quoted(failure.path)} was not synced: {failure.reason}.")
    return result
