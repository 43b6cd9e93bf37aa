"""Sends the bundle through ssh and runs it there, in one login."""

import shlex
import subprocess
import tempfile
from collections.abc import Callable

from gcsync.errors import FileError, LinkError
from gcsync.net import ssh
from gcsync.net.address import Address
from gcsync.net.setup.bundle import bundle
from gcsync.text import escape

# One line with no single quote, backslash or `!`, so that every login shell passes it on unchanged.
_SCRIPT = (
    "PATH=$PATH:$HOME/.local/bin:/usr/local/bin:/opt/homebrew/bin; "
    "for python in python3 python3.11 python3.12 python3.13 python3.14 python; do "
    'if $python -c "import sys; sys.exit(sys.version_info < (3, 11))" </dev/null 2>/dev/null; then '
    'file=$(mktemp) && cat >"$file" && $python -I "$file"; code=$?; rm -f "$file"; exit $code; '
    f"fi; done; exit {ssh.NOT_FOUND}"
)


def install(address: Address, rsh: str, on_line: Callable[[bytes], None]) -> None:
    """`on_line` gets each line that ssh or the installer prints."""
    command, peer = ssh.login_command(address, rsh), address.endpoint
    with tempfile.TemporaryFile() as sent:
        sent.write(bundle())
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
    with process:
        for line in process.stdout or ():
            on_line(line.rstrip())
    if process.returncode == ssh.LOGIN_FAILED:
        raise LinkError(f"ssh could not log in to {peer}: make plain ssh work first.")
    if process.returncode == ssh.NOT_FOUND:
        raise FileError(f"There is no Python 3.11 or later on {peer}: install one, and try again.")
    if process.returncode:
        raise FileError(f"gcsync was not installed on {escape(peer)}: the lines above say why.")
