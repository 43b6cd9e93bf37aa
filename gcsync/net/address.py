"""The far end of a transfer, as the user writes it."""

import ipaddress
import os
import re
from collections.abc import Callable

from gcsync.errors import UsageError
from gcsync.text import escape
from gcsync.values import value

DEFAULT_PORT = 7437
MAX_PORT = 65535

_HOST = r"(?:\[(?P<ipv6>[^\]/]*)\]|(?P<name>[^\[\]:/@]*))"
_USER = r"(?P<user>[^:/]*)@"
_PORT = r"(?::(?P<port>[0-9]+))?"
_SSH_URL = re.compile(rf"ssh://(?:{_USER})?{_HOST}{_PORT}(?P<path>/.*)?", re.DOTALL)
_SSH = re.compile(rf"{_USER}{_HOST}(?::(?P<path>.*))?", re.DOTALL)
_TCP = re.compile(rf"{_HOST}{_PORT}(?:[:/](?P<path>.*))?", re.DOTALL)
_DAEMON = re.compile(
    r"(?:(?:[^:/@]*@)?(?P<host>(?:\[[^\]/]*\]|[^\[\]:/@]+)(?::[0-9]+)?)::"
    r"|rsync://(?:[^:/@]*@)?(?P<url_host>[^/]*)/?)(?P<path>.*)",
    re.DOTALL,
)
_OTHER_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*://")
# ssh hands these to a shell in ProxyCommand, and would take a leading dash for an option.
_HOST_NAME = re.compile(r"\w[\w.+-]{0,252}")
_USER_NAME = re.compile(r"\w[\w.+@\\-]*\$?")
_FINAL_DOTS = re.compile(rb"(?:/++\.)++/*\Z")  # as in `photos/.`, which is `photos`
_UNEXPANDED = re.compile(rb"~[\w-]*(?=/|\Z)|\$(?:\{\w+\}|[A-Z_]+(?=/|\Z))")
_ZONE = re.compile(r"[\w.-]*")


@value
class Address:
    """A host and a path on it.

    Over TCP the path is relative to the served folder. Over ssh it is absolute, or relative to
    the user's home. It may be empty, and is not checked for `..`: that is the server's job.
    """

    host: str
    port: int | None = None
    path: bytes = b""
    ssh: bool = False
    user: str | None = None

    @property
    def endpoint(self) -> str:
        """The address without its path, for messages."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        user = f"{self.user}@" if self.user else ""
        return user + host + ("" if self.port is None else f":{self.port}")

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower().rstrip(".") == "localhost"

    def __str__(self) -> str:
        return escape(self.typed)

    @property
    def typed(self) -> str:
        """The address as it could be typed."""
        path = os.fsdecode(self.path)
        if not self.ssh:
            return f"{self.endpoint}/{path}" if path else self.endpoint
        if self.user and self.port is None:
            return f"{self.endpoint}:{path}"
        return f"ssh://{self.endpoint}{path if path.startswith('/') else '/~/' + path}"


def parse_address(
    address: str | bytes, uses_ssh: Callable[[Address], bool] = lambda host: False
) -> Address:
    """Parse `HOST[:PORT][/PATH]`, `HOST:PATH`, `USER@HOST:PATH` or `ssh://[USER@]HOST[:PORT]/PATH`.

    An IPv6 host stands in brackets, unless it stands alone. `HOST:PATH` may mean a server or ssh,
    and `uses_ssh` says which for its host. Raises `UsageError`.
    """
    text = os.fsdecode(address)
    try:
        return _parse(text, uses_ssh)
    except ValueError as error:
        raise UsageError(f"'{escape(text)}' is not an address: {error}.") from None


def _parse(text: str, uses_ssh: Callable[[Address], bool]) -> Address:
    if _is_ipv6(text):
        return Address(text)
    _check_habits(text)
    is_url = bool(_OTHER_URL.match(text))
    match = _SSH_URL.fullmatch(text) if is_url else _SSH.fullmatch(text) or _TCP.fullmatch(text)
    if match is None:
        raise ValueError("write HOST[:PORT][/PATH], or USER@HOST:PATH or ssh://HOST/PATH for ssh")
    parts = match.groupdict()
    host, port = _host(parts["ipv6"], parts["name"]), _port(parts.get("port"))
    path = os.fsencode(parts["path"] or "")
    if b"\0" in path:
        raise ValueError("a path cannot hold a NUL")
    path = _FINAL_DOTS.sub(b"/", path)
    if match.re is _TCP:
        if port is None and re.match(f"{_HOST}:", text) and uses_ssh(Address(host)):
            return Address(host, None, _shell_path(path), ssh=True)
        return Address(host, port, _served_path(path))
    if (user := parts["user"]) is not None and not _USER_NAME.fullmatch(user):
        raise ValueError(f"'{escape(user)}' is not a user name")
    if is_url and path.split(b"/")[1:2] == [b"~"]:
        path = path[1:]
    return Address(host, port, _shell_path(path), ssh=True, user=user)


def _check_habits(text: str) -> None:
    if daemon := _DAEMON.fullmatch(text):
        raise ValueError(
            "that is how rsync names its daemon; for a folder that `gcsync serve` serves write "
            f"{escape(daemon['host'] or daemon['url_host'])}/{escape(daemon['path'])}"
        )
    if re.match(r"[A-Za-z]:\\|\\\\", text):
        raise ValueError("that is a path of Windows; write HOST/PATH")


def _served_path(path: bytes) -> bytes:
    if path.startswith(b"/") and path.strip(b"/"):
        raise ValueError(
            "a path starts at the served folder, so leave out its first slash, "
            "or write USER@HOST:/PATH for ssh"
        )
    return path.strip(b"/")


def _shell_path(path: bytes) -> bytes:
    """Return a path that is absolute, or relative to the home folder."""
    if path.split(b"/")[0] == b"~":
        return path[1:].strip(b"/")
    return path.rstrip(b"/") or path[:1]


def unexpanded_notice(address: Address) -> list[str]:
    """Point out a path that starts like `~bob` or `$HOME`. It may well be a real name."""
    path = address.path[1:] if address.path.startswith(b"/~") else address.path
    if not (word := _UNEXPANDED.match(path)):
        return []
    return [f"No shell over there expands {escape(word[0])}, so it is taken as a plain name."]


def is_local(place: str) -> bool:
    """Whether `place` is a path on this machine. `backup` is a host, and `./backup` a folder."""
    return bool(re.match(r"/|(?:\.\.?|~[\w.-]*)(?:/|\Z)", place))


def _host(ipv6: str | None, name: str) -> str:
    if ipv6 is not None:
        if not _is_ipv6(ipv6):
            raise ValueError("only an IPv6 address stands in brackets")
        return ipv6
    if not name.strip("."):
        raise ValueError("it names no host (a folder on this machine starts with / or ./)")
    if not _HOST_NAME.fullmatch(name):
        raise ValueError(f"'{escape(name)}' is not a host name")
    return name


def _port(digits: str | None) -> int | None:
    if digits is None:
        return None
    if len(digits) > len(str(MAX_PORT)) or not 0 < int(digits) <= MAX_PORT:
        raise ValueError(f"a port is 1 to {MAX_PORT} (for a folder of that name write HOST/FOLDER)")
    return int(digits)


def _is_ipv6(text: str) -> bool:
    try:
        zone = ipaddress.IPv6Address(text).scope_id
    except ValueError:
        return False
    return bool(_ZONE.fullmatch(zone or ""))
