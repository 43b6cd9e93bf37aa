"""The user's own key, and the keys of paired hosts.

Each is a file of one line, which starts with its format version. A host has a file to itself, so
pairing never rewrites another host's key.
"""

import base64
import contextlib
import fcntl
import os
import re
from collections.abc import Iterator
from pathlib import Path

from gcsync.errors import AuthError, FileError, UsageError
from gcsync.net.address import DEFAULT_PORT, Address
from gcsync.text import decode_lines, escape

KEY_BYTES = 32
KEY_VARIABLE = "GCSYNC_KEY"
FORMAT_VERSION = 1
MAX_KEY_FILE_BYTES = 4096

_KEY_LINE = re.compile(r"gcsync([0-9]{1,9})-(.*)", re.IGNORECASE | re.ASCII)
_BASE32_KEY = re.compile(r"[A-Za-z2-7]{52}")

KeyFile = str | os.PathLike[str]


def config_folder() -> Path:
    """Where keys are stored. It may not exist yet."""
    base = os.environ.get("XDG_CONFIG_HOME", "")
    return Path(base if os.path.isabs(base) else os.path.expanduser("~/.config"), "gcsync")


def format_key(key: bytes) -> str:
    return f"gcsync{FORMAT_VERSION}-{base64.b32encode(key).decode().rstrip('=').lower()}"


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
    path = config_folder() / "key"
    if key := _given_key(key_file) or _stored_key(path):
        return key
    with _locked(path.parent):
        if not (key := _stored_key(path)):  # another process may have been first
            key = os.urandom(KEY_BYTES)
            _store(path, key)
    return key


def client_key(address: Address, key_file: KeyFile | None = None) -> bytes:
    """The key of `key_file`, else of GCSYNC_KEY, else the paired one, else on loopback our own."""
    key = (
        _given_key(key_file)
        or _stored_key(_host_file(address.host, address.port or DEFAULT_PORT))
        or _stored_key(_host_file(address.host, None))
        or (address.is_loopback and _stored_key(config_folder() / "key"))
    )
    if not key:
        start = "start `gcsync serve` here, or " if address.is_loopback else ""
        raise AuthError(
            f"There is no key for {address.endpoint}: {start}run `gcsync key` on the server and "
            f"`gcsync pair {address.endpoint}` here; for ssh, write USER@HOST:PATH."
        )
    return key


def check_pairable(address: Address) -> None:
    if address.ssh:
        raise UsageError(f"{address.endpoint} is reached through ssh, which needs no pairing.")


def remember_key(address: Address, key: bytes) -> Path:
    """Store the key of a host: for the address's port, or for every port if it names none."""
    check_pairable(address)
    path = _host_file(address.host, address.port)
    with _locked(path.parent):
        _store(path, key)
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


def _host_file(host: str, port: int | None) -> Path:
    name = host.lower().rstrip(".")
    return config_folder() / "hosts" / (name if port is None else f"{name}@{port}")


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Make a private folder, be its only writer, and sync it afterwards."""
    try:
        config_folder().mkdir(0o700, parents=True, exist_ok=True)
        folder.mkdir(0o700, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        raise FileError(
            f"Cannot store a key in {escape(str(folder))}: {error.strerror}; "
            "set XDG_CONFIG_HOME to a folder that you can write."
        ) from error


def _store(path: Path, key: bytes) -> None:
    draft = path.with_name(".new")
    draft.unlink(missing_ok=True)
    with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        print(format_key(key), file=file, flush=True)
        os.fsync(file.fileno())
    draft.replace(path)
