"""`gcsync invite`, `gcsync clients` and `gcsync revoke`."""

import datetime
import json
import math
import os
from typing import Annotated

from typer import Argument, Option

from gcsync.cli.options import KeyFile
from gcsync.cli.output import say
from gcsync.errors import RefusedError, UsageError
from gcsync.files.disk import places
from gcsync.net import clients as records
from gcsync.net import keys
from gcsync.net.clients import Client

AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]


def invite(
    name: Annotated[str, Argument(metavar="NAME", help="What the log will call the client.")],
    read_only: Annotated[bool, Option("--read-only", help="Let it pull, and not push.")] = False,
    folder: Annotated[
        str | None,
        Option("--folder", metavar="PATH", help="Hold it to this subfolder of the served folder."),
    ] = None,
    key_file: KeyFile = None,
    as_json: AsJson = False,
) -> None:
    """Print a short code with which one client can pair.

    Run this on the server; one that is running honours the code at once. The code works once, for
    ten minutes, and a wrong guess ends it. The client gets a key of its own.

    Examples:
      gcsync invite laptop
      gcsync invite tv --read-only --folder films
    """
    below = "" if folder is None else _subfolder(folder)
    client = records.invite(name, keys.server_key(key_file), read_only=read_only, folder=below)
    if as_json:
        print(json.dumps({**_fields(client), "code": client.code}))
        return
    say(f"Code for {name} ({_rights(client)}):")
    say(f"  {client.code}")
    say("Give it to `gcsync pair HOST` on that machine.")
    say("It works once, for ten minutes.")


def clients(as_json: AsJson = False) -> None:
    """List the clients that are paired or invited.

    Whoever holds the key that `gcsync key` prints is let in too, and is not listed.

    Examples:
      gcsync clients
    """
    everyone = sorted(records.everyone(), key=lambda client: client.name.casefold())
    if as_json:
        print(json.dumps({"clients": list(map(_fields, everyone))}))
        return
    if not everyone:
        say("No client is paired: `gcsync invite NAME` prints a code for one.")
    rows = [(client.name, _state(client), _rights(client)) for client in everyone]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(map(str.ljust, row, widths)).rstrip())


def _names(incomplete: str) -> list[str]:
    return [client.name for client in records.everyone() if client.name.startswith(incomplete)]


def revoke(
    name: Annotated[
        str, Argument(metavar="NAME", help="As `gcsync clients` lists it.", autocompletion=_names)
    ],
) -> None:
    """Shut a client out, or end its invitation.

    A running server needs no restart, and stops the client's transfers. Its files stay.

    Examples:
      gcsync revoke laptop
    """
    client = records.revoke(name)
    say(f"Revoked {'the key' if client.key else 'the invitation'} of {client.name}.")


def _subfolder(folder: str) -> str:
    try:
        plain = places.confined(os.fsencode(folder))
    except RefusedError:
        plain = b""
    if not plain or folder.startswith("~"):
        raise UsageError(
            "--folder takes a path below the served folder, without its start or any `..`: to "
            "hold a client to /srv/inbox/ann when /srv/inbox is served, write --folder ann."
        )
    return os.fsdecode(plain)


def _rights(client: Client) -> str:
    where = f" in {client.folder}/" if client.folder else ""
    return f"{'read-only' if client.read_only else 'reads and writes'}{where}"


def _state(client: Client) -> str:
    if client.key:
        return f"paired on {_since(client):%Y-%m-%d}"
    return f"invited, {math.ceil(client.seconds_left / 60)} min left"


def _since(client: Client) -> datetime.datetime:
    return datetime.datetime.fromtimestamp(int(client.since)).astimezone()


def _fields(client: Client) -> dict[str, object]:
    return {
        "name": client.name,
        "paired": bool(client.key),
        "since": _since(client).isoformat(),
        "read_only": client.read_only,
        "folder": client.folder or None,
    }
