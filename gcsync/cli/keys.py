"""`gcsync key` and `gcsync pair`."""

import getpass
import os
import sys
from typing import Annotated

import typer

from gcsync.cli.output import say
from gcsync.errors import UsageError
from gcsync.net import keys
from gcsync.net.address import parse_address


def key() -> None:
    """Print this machine's key, for `gcsync pair` on a client.

    The key is made if there is none yet. Whoever holds it can read and write what you serve.

    \b
    Examples:
      gcsync key
      (umask 077; gcsync key > nas.key)    for --key-file
    """
    say(keys.format_key(keys.server_key()))


def pair(
    host: Annotated[
        str, typer.Argument(metavar="HOST[:PORT]", help="Without a port, the key is for all ports.")
    ],
) -> None:
    """Remember a server's key, read from a prompt or standard input.

    \b
    Examples:
      gcsync pair nas                            then paste what `gcsync key` prints there
      ssh nas gcsync key | gcsync pair nas
    """
    if keys.looks_like_key(host):
        raise UsageError("Give `gcsync pair` the server's name; it then asks for the key.")
    address = parse_address(host)
    keys.check_pairable(address)
    if sys.stdin.isatty():
        try:
            typed = getpass.getpass(f"Key of {address.endpoint} (from `gcsync key` there): ")
        except EOFError:
            typed = ""
        found = keys.parse_key(os.fsencode(typed), "what you typed")
    else:
        found = keys.parse_key(sys.stdin.buffer.read(keys.MAX_KEY_FILE_BYTES), "standard input")
    say(f"Paired with {address.endpoint}. Its key is in {keys.remember_key(address, found)}")
