"""The user's own key, and the keys of paired hosts.

Each is a file of one line, which starts with its format version. A host has a file to itself, so
pairing never rewrites another host's key.
"""

import base64
import contextlib
import hashlib
import os
import re
from pathlib import Path

from gcsync.errors import AuthError, UsageError
from gcsync.net.address import DEFAULT_PORT, Address, parse_address
from gcsync.net.store import config_folder, locked, write_line
from gcsync.protocol.pairing import HINT_BYTES
from gcsync.text import decode_lines, escape

KEY_BYTES = 32
KEY_VARIABLE = "GCSYNC_KEY"
FORMAT_VERSION = 1
MAX_KEY_FILE_BYTES = 4096

_KEY_LINE = re.compile(r"gcsync([0-9]{1,9})-(.*)", re.IGNORECASE | re.ASCII)
_BASE32_KEY = re.compile(r"[A-Za-z2-7]{52}")
_CLIENT_MARK = base64.b32decode("CLIENT22")  # so that the line reads gcsync1-client22...

KeyFile = str | os.PathLike[str]


def format_key(key: bytes) -> str:
    return f"gcsync{FORMAT_VERSION}-{base64.b32encode(key).decode().rstrip('=').lower()}"


def new_client_key() -> bytes:
    return _CLIENT_MARK + os.urandom(KEY_BYTES - len(_CLIENT_MARK))


def is_client_key(key: bytes) -> bool:
    """Whether this key is one client's, and not the server's own."""
    return len(key) == KEY_BYTES and key.startswith(_CLIENT_MARK)


def hint(key: bytes, hello: bytes) -> bytes:
    """Lets a server find a hello's key among hundreds, and tells a listener nothing."""
    return hashlib.blake2b(hello, key=key, person=b"gcsync hint", digest_size=HINT_BYTES).digest()


def looks_like_key(text: str) -> bool:
    match = _KEY_LINE.fullmatch(text.strip())
    return bool(match and _BASE32_KEY.fullmatch(match[2]))


def parse_key(data: bytes, origin: str) -> bytes:
    """Return the key in `data`, or raise `AuthError` about `origin`, never quoting the text."""
    try:
        lines = [line.strip() for line in decode_lines(data)]
    except UnicodeError:
        lines = []
    lines = [line for line in lines if not line.startswith("#")]
    match = _KEY_LINE.fullmatch(lines[0]) if lines else None
    if match and int(match[1]) > FORMAT_VERSION:
        raise AuthError(f"The key in {origin} has format {match[1]}: upgrade gcsync to read it.")
    if not match or int(match[1]) != FORMAT_VERSION or len(lines) > 1:
        raise AuthError(
            f"There is no key in {origin}: it should hold just the line that `gcsync key` "
            "prints on the server."
        )
    if not _BASE32_KEY.fullmatch(match[2]):
        raise AuthError(f"The key in {origin} is cut short or mistyped: copy it again.")
    return base64.b32decode(match[2] + "====", casefold=True)


def server_key(key_file: KeyFile | None = None) -> bytes:
    """The key of `key_file`, else of GCSYNC_KEY, else the user's own, which is made if need be."""
    if key := existing_server_key(key_file):
        if is_client_key(key):
            raise AuthError("That key is a client's, and cannot be a server's: see `gcsync key`.")
        return key
    path = config_folder() / "key"
    with locked(path.parent):
        if not (key := _stored_key(path)):  # another process may have been first
            key = os.urandom(KEY_BYTES)
            write_line(path, format_key(key))
    return key


def existing_server_key(key_file: KeyFile | None = None) -> bytes | None:
    return _given_key(key_file) or _stored_key(config_folder() / "key")


def has_key(address: Address, key_file: KeyFile | None = None) -> bool:
    """Whether `client_key` has anything to try, be it a damaged file."""
    given = key_file is not None or os.environ.get(KEY_VARIABLE)
    return bool(given) or any(map(os.path.lexists, _key_files(address)))


def locate(remote: str, key_file: KeyFile | None, *, ssh_options: bool = False) -> Address:
    """Parse an address. `HOST:PATH` means ssh with ssh's options, or with no key for the host."""
    return parse_address(remote, lambda host: ssh_options or not has_key(host, key_file))


def paired_hosts() -> list[str]:
    """Each as it would be typed."""
    hosts = []
    with contextlib.suppress(OSError):
        for name in sorted(os.listdir(config_folder() / "hosts")):
            host, _, port = name.partition("@")
            if not name.startswith("."):
                hosts.append(Address(host).endpoint + (port and f":{port}"))
    return hosts


def client_key(address: Address, key_file: KeyFile | None = None) -> bytes:
    """The key of `key_file`, else of GCSYNC_KEY, else the paired one, else on loopback our own."""
    stored = filter(None, map(_stored_key, _key_files(address)))
    key = _given_key(key_file) or next(stored, None)
    if not key:
        start = "start `gcsync serve` here, or " if address.is_loopback else ""
        raise AuthError(
            f"There is no key for {address.endpoint}: {start}run `gcsync invite NAME` on the "
            f"server and `gcsync pair {address.endpoint}` here; for ssh, write USER@HOST:PATH."
        )
    return key


def check_pairable(address: Address) -> None:
    """Raise now what would keep a key from being stored, before a code is spent on it."""
    if address.ssh:
        raise UsageError(f"{address.endpoint} is reached through ssh, which needs no pairing.")
    with locked(config_folder() / "hosts"):
        pass


def remember_key(address: Address, key: bytes) -> Path:
    """Store the key of a host: for the address's port, or for every port if it names none."""
    check_pairable(address)
    path = _host_file(address.host, address.port)
    with locked(path.parent):
        write_line(path, format_key(key))
        if address.port is None:  # or an older key for the default port would hide this one
            _host_file(address.host, DEFAULT_PORT).unlink(missing_ok=True)
    return path


def read_key_file(path: KeyFile) -> bytes:
    name = escape(os.fspath(path))
    if looks_like_key(name):
        raise UsageError(f"A key is never an argument: put it in a file, or in {KEY_VARIABLE}.")
    try:
        with open(path, "rb") as file:
            return parse_key(file.read(MAX_KEY_FILE_BYTES), name)
    except OSError as error:
        raise AuthError(f"Cannot read the key file {name}: {error.strerror}.") from error


def _given_key(key_file: KeyFile | None) -> bytes | None:
    if key_file is not None:
        return read_key_file(key_file)
    text = os.environ.get(KEY_VARIABLE)
    return parse_key(os.fsencode(text), KEY_VARIABLE) if text else None


def _stored_key(path: Path) -> bytes | None:
    return read_key_file(path) if os.path.lexists(path) else None


def _key_files(address: Address) -> list[Path]:
    """Where a host's key may be, in order of precedence."""
    files = [_host_file(address.host, port) for port in (address.port or DEFAULT_PORT, None)]
    return [*files, config_folder() / "key"] if address.is_loopback else files


def _host_file(host: str, port: int | None) -> Path:
    name = host.lower().rstrip(".")
    return config_folder() / "hosts" / (name if port is None else f"{name}@{port}")
