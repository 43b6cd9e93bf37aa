"""Sends the bundle through ssh and runs it there."""

import re
import shlex
import subprocess
import tempfile
from collections.abc import Callable

from gcsync.errors import FileError, LinkError
from gcsync.net import ssh
from gcsync.net.address import Address
from gcsync.net.setup.bundle import bundle
from gcsync.net.setup.installer import NEEDS_PIP
from gcsync.text import escape

_HAS_TERMINAL = 115
# One line with no single quote, backslash or `!`, so that every login shell passes it on unchanged.
_SCRIPT = (
    f"test -t 0 && exit {_HAS_TERMINAL}; "
    "PATH=$PATH:$HOME/.local/bin:/usr/local/bin:/opt/homebrew/bin; "
    "for python in python3 python3.11 python3.12 python3.13 python3.14 python; do "
    'if $python -c "import sys; sys.exit(sys.version_info < (3, 11))" </dev/null 2>/dev/null; then '
    'file=$(mktemp) && cat >"$file" && $python -I "$file"; code=$?; rm -f "$file"; exit $code; '
    f"fi; done; exit {ssh.NOT_FOUND}"
)


def install(address: Address, rsh: str, on_line: Callable[[bytes], None]) -> None:
    """`on_line` gets each line that ssh or the installer prints."""
    command, peer = ssh.for_data(ssh.login_command(address, rsh)), address.endpoint
    code, output = _run(command, bundle(), on_line)
    if code == NEEDS_PIP and (version := re.search(rb"runs on Python (\d+\.\d+)", output)):
        on_line(b"Sending the latest pip...")
        code, _ = _run(command, bundle(pip_for=version[1].decode()), on_line)
    if code == ssh.LOGIN_FAILED:
        raise LinkError(f"ssh could not log in to {peer}: make plain ssh work first.")
    if code == _HAS_TERMINAL:
        raise ssh.forced_terminal(peer)
    if code == ssh.NOT_FOUND:
        raise FileError(f"There is no Python 3.11 or later on {peer}: install one, and try again.")
    if code == NEEDS_PIP:
        raise FileError(
            f"The Python on {peer} has no pip, and this machine could fetch none that runs there: "
            "install pip there (on Debian and Ubuntu, the package python3-venv)."
        )
    if code:
        raise FileError(f"gcsync was not installed on {escape(peer)}: the lines above say why.")


def _run(command: list[str], data: bytes, on_line: Callable[[bytes], None]) -> tuple[int, bytes]:
    """Run a bundle in one login. Return the exit code, and all that was printed."""
    with tempfile.TemporaryFile() as sent:
        sent.write(data)
        sent.seek(0)
        try:
            process = subprocess.Popen(
                [*command, f"sh -c {shlex.quote(_SCRIPT)}"],
                stdin=sent,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
            )
        except OSError as error:
            raise ssh.cannot_run(command[0], error) from error
    output = b""
    with process:
        for line in process.stdout or ():
            output += line
            on_line(line.rstrip())
    return process.returncode, output
