"""`gcsync ls`."""

import os
import stat
import time
from collections.abc import Iterator
from typing import Annotated, NamedTuple

from typer import Argument, Option

from gcsync.cli.hosts import paired_hosts, unless_a_folder_was_meant
from gcsync.cli.options import ConnectionOptions, PatternOptions
from gcsync.cli.output import complain, errors_as_json, print_json, say
from gcsync.cli.report import EXIT_PARTIAL
from gcsync.cli.signals import run_until_signal
from gcsync.cli.typed_paths import expand_home
from gcsync.files.listing.entries import ABSENT, FILE, FOLDER, LINK, Listing
from gcsync.net.address import is_local
from gcsync.settings import Settings
from gcsync.transfer.client.listing import ListTransfer
from gcsync.transfer.client.transfer import Route

_KINDS = {FILE: "file", FOLDER: "folder", LINK: "link"}


class ListedEntry(NamedTuple):
    """The fields are those of `--json`."""

    path: str
    kind: str
    size: int
    mode: int
    mtime: float
    target: str | None


def ls(
    remote: Annotated[
        str,
        Argument(
            metavar="ADDRESS",
            help="HOST[:PORT][/PATH] for a server, or USER@HOST:PATH for ssh.",
            autocompletion=paired_hosts,
        ),
    ],
    *,
    recursive: Annotated[
        bool, Option("--recursive", "-r", "-R", help="List all below it, at any depth.")
    ] = False,
    long: Annotated[bool, Option("-l", "-a", hidden=True)] = False,
    json: Annotated[bool, Option("--json", help="Print the entries as a JSON list.")] = False,
    patterns: PatternOptions,
    connection: ConnectionOptions,
) -> None:
    """List a folder or a file of another machine.

    It shows what a pull would find: modes, sizes in bytes, times and names.

    Examples:
      gcsync ls nas                     the served folder
      gcsync ls -r nas/photos --json
      gcsync ls me@web:/var/log         through ssh
    """
    with errors_as_json(json), unless_a_folder_was_meant(remote):
        connection.ask_to_pair(remote)
        place = expand_home(remote) if is_local(remote) else remote
        settings, route = Settings(**patterns.settings()), Route(**connection.keywords())
        transfer = ListTransfer(place, settings, route, recursive=recursive)
        result = run_until_signal(transfer.run(on_notice=complain))
    listing = transfer.listing
    indices = list(_entries(listing, 0, recursive) if 0 in listing.folders else [0])
    rows = {index: _row(listing, index) for index in indices if listing.kind(index) != ABSENT}
    if json:
        print_json([row._asdict() for row in rows.values()])
    else:
        width = max((len(f"{row.size:,}") for row in rows.values()), default=0)
        for index, row in rows.items():
            size = f"{row.size:,}" if row.kind == "file" else "-"
            when = time.strftime("%Y-%m-%d %H:%M", time.localtime(row.mtime))
            name = row.path + (
                "/" if row.kind == "folder" else f" -> {row.target}" * bool(row.target)
            )
            say(f"{stat.filemode(listing.modes[index])}  {size:>{width}}  {when}  {name}")
    for problem in result.failures:
        complain(f"{problem.path.partition('/')[2] or remote}: {problem.reason}")
    if result.partial:
        raise SystemExit(EXIT_PARTIAL)


def _entries(listing: Listing, folder: int, recursive: bool) -> Iterator[int]:
    return listing.descendants(folder) if recursive else iter(listing.folders[folder].children)


def _row(listing: Listing, index: int) -> ListedEntry:
    kind, path = listing.kind(index), listing.path(index)
    return ListedEntry(
        path=os.fsdecode(path.partition(b"/")[2] or path),
        kind=_KINDS[kind],
        size=listing.sizes[index] if kind == FILE else 0,
        mode=stat.S_IMODE(listing.modes[index]),
        mtime=listing.times[index] / 1e9,
        target=os.fsdecode(listing.note(index)) if kind == LINK else None,
    )
