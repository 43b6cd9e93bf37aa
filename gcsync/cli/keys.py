"""`gcsync key` and `gcsync pair`, and the question that a first transfer asks."""

import asyncio
import getpass
import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from gcsync.cli.output import complain, say
from gcsync.errors import AuthError, LinkError, ProtocolError, UsageError
from gcsync.net import keys, tcp
from gcsync.net.address import Address, is_local, parse_address
from gcsync.net.handshake import WrongKey
from gcsync.net.pairing_codes import SECRET_WORDS, WORDS, read_code
from gcsync.net.terms import Limits
from gcsync.text import decode_lines

_CHECK = Limits(timeout=5)  # a server that is slower counts as out of reach


def key() -> None:
    """Print this machine's own key.

    The key is made if there is none yet. Whoever holds it can read and write what you serve, and
    cannot be revoked alone: `gcsync invite` gives each client a key of its own.

    Examples:
      gcsync key
      (umask 077; gcsync key > nas.key)    for --key-file
    """
    say(keys.format_key(keys.server_key()))


def pair(
    host: Annotated[
        str, Argument(metavar="HOST[:PORT]", help="Without a port, the key is for all ports.")
    ],
) -> None:
    """Pair with a server, by a code or by its key.

    Either is read from a prompt or from standard input. `gcsync invite NAME` on the server prints
    a code. A key is checked at once if the server can be reached.

    Examples:
      gcsync pair nas                         then type the code
      ssh nas gcsync key | gcsync pair nas
    """
    if keys.looks_like_key(host) or _is_spelled_right(read_code(host)):
        raise UsageError("Give `gcsync pair` the server's name; it then asks for the code or key.")
    address = parse_address(host)
    keys.check_pairable(address)
    if sys.stdin.isatty():
        path = _pair(address, _ask(address), "what you typed")
    else:
        path = _pair(address, sys.stdin.buffer.read(keys.MAX_KEY_FILE_BYTES), "standard input")
    say(f"Paired with {address.endpoint}. Its key is in {path}")


def pair_if_unknown(remote: str, key_file: Path | None) -> None:
    """Before a transfer: ask for a code if `remote` is a server for which there is no key."""
    if is_local(remote):
        return
    address = keys.locate(remote, key_file)
    if address.ssh or keys.has_key(address, key_file):
        return
    keys.check_pairable(address)
    asyncio.run(_knock(address))
    complain(f"This machine is not paired with {address.endpoint} yet.")
    _pair(address, _ask(address), "what you typed")
    complain(f"Paired with {address.endpoint}.")


async def _knock(address: Address) -> None:
    """Let a mistyped host fail before anyone goes for a code."""
    async with tcp.opening(address, Limits()) as wire:
        wire.close()


def _ask(address: Address) -> bytes:
    hint = "On the server, `gcsync serve` or `invite` shows a code."
    try:
        typed = getpass.getpass(f"{hint}\nKey of {address.endpoint}, or a code (not shown): ")
    except (EOFError, KeyboardInterrupt) as stop:
        print(file=sys.stderr)  # or what follows would stand on the prompt's line
        if isinstance(stop, KeyboardInterrupt):
            raise
        typed = ""
    if (code := read_code(typed)) and not _is_spelled_right(code):  # it was typed blind
        raise AuthError("That code is misspelled, so it was not tried and still works: try again.")
    return os.fsencode(typed)


def _is_spelled_right(code: str | None) -> bool:
    words = (code or "").split("-")[1:]
    return len(words) == SECRET_WORDS and set(words) <= set(WORDS)


def _pair(address: Address, given: bytes, origin: str) -> Path:
    """Store the key that `given` is, or that it fetches as a code."""
    try:
        text = " ".join(decode_lines(given))
    except UnicodeError:
        text = ""
    if code := read_code(text):
        from gcsync.net.pairing import request_key

        return keys.remember_key(address, asyncio.run(request_key(address, code, Limits())))
    if "gcsync" not in text.lower():
        raise AuthError(
            f"There is no key in {origin}, nor a code such as 42-tiger-lemon-radio: run "
            "`gcsync invite NAME` on the server."
        )
    found = keys.parse_key(given, origin)
    asyncio.run(_check(address, found))
    return keys.remember_key(address, found)


async def _check(address: Address, found: bytes) -> None:
    try:
        await (await tcp.connect(address, found, _CHECK)).close()
    except WrongKey:
        raise AuthError(
            f"{address.endpoint} holds another key, so this one was not stored: copy it again from "
            "`gcsync key` there, or use a code from `gcsync invite NAME`."
        ) from None
    except (LinkError, ProtocolError) as error:
        complain(f"The key is stored unchecked. {error}")
