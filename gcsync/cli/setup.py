"""`gcsync setup`."""

import dataclasses
import os
from typing import Annotated

from typer import Argument, Option

from gcsync import __version__
from gcsync.cli.output import say
from gcsync.errors import UsageError
from gcsync.net.address import parse_address
from gcsync.net.ssh import DEFAULT_RSH


def setup(
    host: Annotated[
        str, Argument(metavar="USER@HOST", help="Or HOST, or ssh://[USER@]HOST[:PORT].")
    ],
    rsh: Annotated[
        str, Option("--rsh", "-e", metavar="COMMAND", help="Run this in place of ssh.")
    ] = DEFAULT_RSH,
) -> None:
    """Install this version of gcsync at the far end of ssh.

    It needs no root, only Python 3.11 or later and a package index there. It goes into
    ~/.local/share/gcsync, with a link in ~/.local/bin, where push and pull find it.

    Examples:
      gcsync setup me@web
      gcsync setup me@web -e 'ssh -p 2222'
    """
    from gcsync.net.setup.remote import install

    address = dataclasses.replace(parse_address(host), ssh=True)
    if address.path.strip(b"/"):
        raise UsageError("`gcsync setup` takes USER@HOST with no path: it installs in ~/.local.")
    say(f"Installing gcsync {__version__} on {address.endpoint}")
    install(address, rsh, lambda line: say(f"  {os.fsdecode(line)}"))
    say(f"Ready: gcsync push FILE {address.typed}")
