"""The clients that a server has invited: one file, which every command replaces whole.

A client's record holds a code while it is invited, nothing once that code has been tried, and a
key once it is paired. A running server reads the file whenever it needs to know, so a change takes
effect without a restart.
"""

import contextlib
import dataclasses
import hashlib
import json
import re
import time
from collections.abc import Iterator
from dataclasses import field
from pathlib import Path

from gcsync.errors import AuthError, UsageError
from gcsync.net import keys
from gcsync.net.pairing_codes import new_code, number_of, read_code
from gcsync.net.store import config_folder, locked, write_line
from gcsync.text import escape
from gcsync.values import value

FORMAT_VERSION = 1
CODE_SECONDS = 600

_LAST_DATE = 2e11  # seconds: later ones have no calendar date
_NAME = re.compile(r"\w[\w.@+-]{0,63}")


@value
class Client:
    """One client, and its rights."""

    name: str
    server: str
    """The `fingerprint` of the server key to which it belongs."""
    read_only: bool = False
    folder: str = ""
    """Below the served folder: all that the client sees."""
    since: float = 0.0
    """When it was paired, or else invited, in seconds since 1970."""
    code: str = field(default="", repr=False)
    key: str = field(default="", repr=False)
    """In hexadecimal."""

    @property
    def seconds_left(self) -> float:
        """Of its invitation. Setting the clock back must not make that last longer."""
        age = time.time() - self.since
        return max(0.0, CODE_SECONDS - age) if age >= 0 else 0.0

    @property
    def is_over(self) -> bool:
        return not (self.key or self.seconds_left)

    @property
    def is_invited(self) -> bool:
        return bool(self.code and self.seconds_left)


def fingerprint(server_key: bytes) -> str:
    return hashlib.blake2b(key=server_key, person=b"gcsync server", digest_size=8).hexdigest()


def everyone() -> list[Client]:
    """Those who are paired or can still pair, whichever server key they belong to."""
    return [client for client in parse(_stored()) if client.key or client.is_invited]


def names() -> set[str]:
    """In folded case, and with those whose code has been tried and who may be pairing just now."""
    return {client.name.casefold() for client in parse(_stored()) if not client.is_over}


def invite(name: str, server_key: bytes, *, read_only: bool = False, folder: str = "") -> Client:
    """Make a code, in place of any earlier one for that name."""
    if not _NAME.fullmatch(name):
        raise UsageError(
            f"'{escape(name)}' cannot name a client: use up to 64 letters, digits and . _ - @ +, "
            "starting with a letter or digit."
        )
    with _changing() as clients:
        if (known := clients.get(name.casefold())) and known.key:
            raise UsageError(
                f"{known.name} is paired already: choose another name, or run "
                f"`gcsync revoke {known.name}` first."
            )
        code = new_code({number_of(other.code) for other in clients.values() if other.code})
        client = Client(name, fingerprint(server_key), read_only, folder, time.time(), code)
        clients[name.casefold()] = client
    return client


def revoke(name: str) -> Client:
    """Forget a client or its invitation."""
    with _changing() as clients:
        if name.casefold() not in clients:
            raise UsageError(f"No client is called '{escape(name)}': `gcsync clients` lists them.")
        return clients.pop(name.casefold())


def withdraw(invitation: Client) -> None:
    """Forget an invitation, unless it has been used or replaced."""
    with _changing() as clients:
        if clients.get(invitation.name.casefold()) == invitation:
            del clients[invitation.name.casefold()]


class Roster:
    """The clients of one server key, as a running server sees them."""

    def __init__(self, server_key: bytes) -> None:
        self._server = fingerprint(server_key)
        self._stored: bytes | None = None
        self._own: list[Client] = []
        self._paired: dict[bytes, Client] = {}

    def paired(self) -> dict[bytes, Client]:
        """Those who may connect at this moment, by their keys."""
        if (stored := _stored()) != self._stored:
            self._own = [client for client in parse(stored) if client.server == self._server]
            self._paired = {bytes.fromhex(client.key): client for client in self._own if client.key}
            self._stored = stored
        return self._paired

    def spend(self, number: int) -> Client | None:
        """Return the open invitation with that number, once it is ended for good."""
        self.paired()
        for client in self._own:
            if client.is_invited and number_of(client.code) == number:
                return client if _replace(client, dataclasses.replace(client, code="")) else None
        return None

    def enrol(self, invitation: Client) -> bytes | None:
        """Make the key of a client that knew its code, unless it was revoked meanwhile."""
        key, spent = keys.new_client_key(), dataclasses.replace(invitation, code="")
        paired = dataclasses.replace(spent, since=time.time(), key=key.hex())
        return key if _replace(spent, paired) else None


def parse(stored: bytes | None) -> list[Client]:
    """The records in the file's bytes, or `AuthError`: a damaged file lets nobody in."""
    if stored is None:
        return []
    try:
        content = json.loads(stored)
        if content["format"] > FORMAT_VERSION:
            raise AuthError(
                f"{_shown()} has format {content['format']}: upgrade gcsync to read it."
            )
        return [_checked(record) for record in content["clients"]]
    except (ValueError, TypeError, LookupError, RecursionError):
        raise AuthError(
            f"{_shown()} is damaged: restore it, or remove it and invite each client again."
        ) from None


def _checked(record: dict[str, object]) -> Client:
    for column in dataclasses.fields(Client):  # none may be missing, or a limit could be lost
        if type(record[column.name]) is not column.type:
            raise TypeError
    client = Client(**record)  # type: ignore[arg-type]
    is_sound = (
        _NAME.fullmatch(client.name)
        and 0 <= client.since < _LAST_DATE
        and len(bytes.fromhex(client.key)) in (0, keys.KEY_BYTES)
        and (not client.code or read_code(client.code) == client.code)
    )
    if not is_sound:
        raise ValueError
    return client


def _replace(old: Client, new: Client) -> bool:
    """Change a record, unless another process was first."""
    with _changing() as clients:
        if is_current := clients.get(old.name.casefold()) == old:
            clients[old.name.casefold()] = new
    return is_current


@contextlib.contextmanager
def _changing() -> Iterator[dict[str, Client]]:
    """The records by folded name, which are durable once the block has ended."""
    with locked(config_folder()):
        alive = (client for client in parse(_stored()) if not client.is_over)
        clients = {client.name.casefold(): client for client in alive}
        yield clients
        records = [vars(client) for client in clients.values()]
        write_line(_path(), json.dumps({"format": FORMAT_VERSION, "clients": records}))


def _stored() -> bytes | None:
    try:
        return _path().read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise AuthError(f"Cannot read {_shown()}: {error.strerror}.") from error


def _path() -> Path:
    return config_folder() / "clients"


def _shown() -> str:
    return escape(str(_path()))
