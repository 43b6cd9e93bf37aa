"""Channels through the system's ssh, which authenticates and encrypts in our place."""

import asyncio
import contextlib
import os
import shlex
import shutil
import socket
import sys
from collections.abc import Callable

from gcsync.errors import GcsyncError, LinkError, ProtocolError, UsageError
from gcsync.net import handshake
from gcsync.net.address import Address
from gcsync.net.channel import Channel
from gcsync.net.terms import Limits, LoginFailed, Silence
from gcsync.net.wire import Wire
from gcsync.text import escape

DEFAULT_RSH = "ssh"
DEFAULT_REMOTE_COMMAND = "gcsync"
BANNER = b"\0gcsync\n"  # no shell's greeting holds a NUL
MAX_QUOTED_BYTES = 400
EXIT_SECONDS = 2.0  # for ssh to leave by itself
LOGIN_FAILED = 255  # ssh's own exit code
NOT_FOUND = 113  # that of our scripts, which no shell uses
_NOT_RUNNABLE = (126, 127, NOT_FOUND)  # the first two are a shell's
# ssh's commands get a short PATH. This is for `sh`, since the login shell may be csh or fish.
_SEARCH = (
    "sh -c 'PATH=$HOME/.local/bin:$PATH; "
    f"command -v gcsync >/dev/null || exit {NOT_FOUND}; exec gcsync serve --stdio'"
)


class _NoStart(LinkError):
    """ssh logged in, but the command did not run for a reason that we do not know."""


def ssh_command(address: Address, rsh: str, remote_command: str) -> list[str]:
    """The command that starts the far end. No name of a file is part of it."""
    if not remote_command.strip() or remote_command.startswith("-"):
        raise UsageError("--remote-command must name a command.")
    return [*login_command(address, rsh), f"{remote_command} serve --stdio"]


def login_command(address: Address, rsh: str) -> list[str]:
    """All of an ssh command but what it is to run."""
    try:
        command = shlex.split(rsh)
    except ValueError as error:
        raise UsageError(f"Cannot make a command of --rsh '{escape(rsh)}': {error}.") from None
    if not command:
        raise UsageError("--rsh must name a command.")
    if address.host.startswith("-"):
        raise UsageError(f"'{escape(address.host)}' is not a host name.")
    if address.port is not None:
        command += ["-p", str(address.port)]
    if address.user is not None:
        command += ["-l", address.user]
    return [*command, address.host]


def for_data(command: list[str]) -> list[str]:
    """Override what ssh's configuration may ask for a person's login, as scp does.

    Only ssh itself gets these options. A script or another program may read its words by position.
    """
    program = os.path.realpath(shutil.which(command[0]) or "")
    if os.path.basename(program) != "ssh":
        return command
    with contextlib.suppress(OSError), open(program, "rb") as file:
        if file.read(2) != b"#!":
            return [command[0], "-T", "-oRemoteCommand=none", *command[1:]]
    return command


def forced_terminal(peer: str) -> LinkError:
    return LinkError(
        f"ssh forces a terminal on {peer}, which would garble the data: give ssh -T in --rsh, or "
        "take RequestTTY out of its configuration."
    )


def cannot_run(program: str, error: OSError) -> LinkError:
    return LinkError(
        f"Cannot run {escape(program)} ({error.strerror}): install it, or name another command "
        "with --rsh."
    )


async def connect(
    address: Address,
    limits: Limits,
    rsh: str = DEFAULT_RSH,
    remote_command: str | None = None,
    meanwhile: Callable[[], None] = lambda: None,
) -> Channel:
    """Run `gcsync serve --stdio` on the host. Raises `LinkError` or `ProtocolError`.

    `meanwhile` is called once ssh has been started.
    """
    if remote_command is None:
        # An account that may only run certain commands refuses the search, and gets the plain one.
        with contextlib.suppress(_NoStart):
            search = [*login_command(address, rsh), _SEARCH]
            return await _connect(search, address.endpoint, limits, meanwhile)
    command = ssh_command(address, rsh, remote_command or DEFAULT_REMOTE_COMMAND)
    try:
        return await _connect(command, address.endpoint, limits, meanwhile)
    except _NoStart as error:
        raise LinkError(str(error)) from None


async def _connect(
    command: list[str], peer: str, limits: Limits, meanwhile: Callable[[], None]
) -> Channel:
    wire, ssh = await _start(for_data(command))
    try:
        meanwhile()
        # ssh may be asking for a password, and a person's silence is not the link's.
        async with asyncio.timeout(None if _has_terminal() else limits.timeout or None):
            await _read_banner(wire, ssh, peer)
        async with asyncio.timeout(limits.timeout or None):
            terms = await handshake.initiate(wire, None, peer, limits)
    except BaseException as error:
        wire.close()
        await ssh.stop()
        if isinstance(error, TimeoutError):
            raise Silence(f"{peer} did not answer within {limits.timeout:g} seconds.") from None
        raise
    return Channel(wire, terms, peer, after_close=ssh.stop)


async def accept_stdio(limits: Limits) -> Channel:
    """The server's side, on standard input and output, which nothing else may use afterwards."""
    if os.isatty(0) or os.isatty(1):
        raise UsageError("`serve --stdio` is for ssh to run, without a terminal: leave out -t.")
    wire = Wire(os.dup(0), os.dup(1))
    with open(os.devnull, "r+b") as nothing:  # a stray print must not end up among the frames
        os.dup2(nothing.fileno(), 0)
        os.dup2(nothing.fileno(), 1)
    peer = "the client"
    try:
        wire.write([BANNER])
        async with asyncio.timeout(limits.timeout or None):
            return Channel(wire, await handshake.respond(wire, None, peer, limits), peer)
    except BaseException as error:
        wire.close()
        if isinstance(error, TimeoutError):
            raise LinkError(f"No client spoke within {limits.timeout:g} seconds.") from None
        raise


class _Process(asyncio.SubprocessProtocol):
    """A running ssh, whose standard error goes to ours, line by line and escaped."""

    def __init__(self) -> None:
        self.last_line = b""
        self._unfinished = b""
        self._ended = asyncio.Event()
        self._exited = asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.SubprocessTransport)
        self._transport = transport

    def pipe_data_received(self, fd: int, data: bytes) -> None:
        *lines, self._unfinished = (self._unfinished + data).split(b"\n")
        if len(self._unfinished) > MAX_QUOTED_BYTES:
            lines.append(self._unfinished)
            self._unfinished = b""
        for line in filter(None, map(bytes.rstrip, lines)):
            self.last_line = line[:MAX_QUOTED_BYTES]
            with contextlib.suppress(OSError):
                print(escape(line), file=sys.stderr)

    def pipe_connection_lost(self, fd: int, exc: Exception | None) -> None:
        self.pipe_data_received(fd, b"\n")

    def process_exited(self) -> None:
        self._exited.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self._ended.set()

    async def exit_code(self) -> int | None:
        """Wait a little for ssh to end and for its last words."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._ended.wait(), EXIT_SECONDS)
        return self._transport.get_returncode()

    async def stop(self) -> None:
        try:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._exited.wait(), EXIT_SECONDS)
        finally:
            self._transport.close()  # kills it if it still runs
        await self._exited.wait()


async def _start(command: list[str]) -> tuple[Wire, _Process]:
    # Sockets buffer more than pipes. One each way, since a wrapper may treat the two differently.
    (writing, stdin), (reading, stdout) = socket.socketpair(), socket.socketpair()
    with writing, stdin, reading, stdout:
        try:
            _, process = await asyncio.get_running_loop().subprocess_exec(
                _Process, *command, stdin=stdin.fileno(), stdout=stdout.fileno()
            )
        except OSError as error:
            raise cannot_run(command[0], error) from error
        return Wire(reading.detach(), writing.detach()), process


async def _read_banner(wire: Wire, ssh: _Process, peer: str) -> None:
    buffer = memoryview(bytearray(MAX_QUOTED_BYTES))
    seen = b""
    with contextlib.suppress(ConnectionError):
        while BANNER not in seen and len(seen) < MAX_QUOTED_BYTES:
            if not (count := await wire.read_into(buffer)):
                break
            seen += buffer[:count]
    if seen == BANNER:
        return
    if BANNER in seen or len(seen) >= MAX_QUOTED_BYTES:
        greeting = _quote(seen.partition(BANNER)[0][:MAX_QUOTED_BYTES])
        raise ProtocolError(
            f"The shell on {peer} prints a greeting ('{greeting}') before gcsync starts: make its "
            "start-up files silent when the shell is not interactive."
        )
    if b"without a terminal" in seen:  # the words of `accept_stdio`, in every release
        raise forced_terminal(peer)
    raise _start_error(peer, await ssh.exit_code(), _quote(ssh.last_line or seen))


def _start_error(peer: str, exit_code: int | None, said: str) -> GcsyncError:
    detail = f" ({said})" if said else ""
    if exit_code in _NOT_RUNNABLE:
        return (LinkError if exit_code == NOT_FOUND else _NoStart)(
            f"gcsync was not found on {peer}{detail}: install it with `gcsync setup {peer}`, or "
            "give its path with --remote-command."
        )
    if exit_code == LOGIN_FAILED:
        return LoginFailed(f"ssh could not log in to {peer}{detail}: make plain ssh work first.")
    return _NoStart(
        f"The command on {peer} ended without starting gcsync{detail}: check --remote-command."
    )


def _quote(output: bytes) -> str:
    return escape(b" ".join(output.split()))


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True
