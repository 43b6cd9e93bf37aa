"""`gcsync serve`."""

import asyncio
import contextlib
import os
import shlex
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import gcsync
from gcsync.cli.options import KeyFile
from gcsync.cli.output import changes, complain, count, say, size
from gcsync.cli.signals import Interrupted, run_until_signal
from gcsync.cli.startup import quick_imports
from gcsync.cli.typed_paths import expand_home
from gcsync.files.disk.names import quoted, reason
from gcsync.files.disk.tree import Tree
from gcsync.files.execute.folders import make_folders
from gcsync.net import keys
from gcsync.net.address import DEFAULT_PORT, parse_address
from gcsync.net.terms import DEFAULT_TIMEOUT
from gcsync.values import value

_RIGHTS = "What clients may do"


@value
class ServeOptions:
    read_only: Annotated[
        bool, Option("--read-only", help="Refuse every push and sync.", rich_help_panel=_RIGHTS)
    ] = False
    allow_delete: Annotated[
        bool,
        Option(
            "--allow-delete",
            help="Let clients delete, by --delete or a sync.",
            rich_help_panel=_RIGHTS,
        ),
    ] = False
    allow_owners: Annotated[
        bool,
        Option(
            "--allow-owners",
            help="Let clients set owners, setuid, attributes, ACLs and devices.",
            rich_help_panel=_RIGHTS,
        ),
    ] = False
    bind: Annotated[
        str | None, Option("--bind", metavar="ADDR", help="Listen on this address, not on all.")
    ] = None
    port: Annotated[
        int | None,
        Option("--port", metavar="N", help=f"{DEFAULT_PORT} by default; 0 picks a free one."),
    ] = None
    key_file: KeyFile = None
    timeout: Annotated[
        float | None,
        Option(
            "--timeout",
            metavar="SECONDS",
            help=f"Drop a silent client; {DEFAULT_TIMEOUT:g} by default, 0 never.",
        ),
    ] = None
    stdio: Annotated[
        bool, Option("--stdio", help="Serve one client on standard input and output (ssh).")
    ] = False

    def rights(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("read_only", "allow_delete", "allow_owners")}


def serve(
    folder: Annotated[
        str | None, Argument(metavar="DIR", help="By default, the current folder.")
    ] = None,
    *,
    options: ServeOptions,
) -> None:
    """Serve a folder to paired clients.

    Nothing outside DIR is read or written. DIR is made if its parent exists. On a terminal, a code
    for pairing is shown until a client has paired. Stop with Ctrl-C.

    Examples:
      gcsync serve ~/inbox
      gcsync serve /srv/releases --read-only --port 7000
      gcsync serve /backup --allow-delete --bind 192.168.1.5
    """
    if options.stdio and (options.bind, options.port, options.key_file) != (None, None, None):
        raise gcsync.UsageError("--stdio takes no --bind, --port or --key-file: ssh does that job.")
    with quick_imports():
        from gcsync.transfer.server.serve import serve_stdio
    if options.stdio:
        root = None if folder is None else _path_of(folder)
        # Through ssh, only the client's timeout applies by default.
        work = serve_stdio(root, timeout=options.timeout or 0, **options.rights())
    else:
        work = listen(folder, options)
    with contextlib.suppress(Interrupted):
        run_until_signal(work)


def _path_of(typed: str) -> Path:
    """Refuse an empty path, which under cron, systemd or ssh would serve the home folder or /."""
    if not typed:
        raise gcsync.UsageError("DIR is empty, as an unset variable is: write . for this folder.")
    return Path(expand_home(typed))


def _make(folder: Path) -> None:
    """A missing parent is likelier a typing error or an absent disk, so none is made.

    Nor is a folder made where a disk belongs: a client would take its files for deleted.
    """
    if os.path.lexists(folder) or not folder.parent.is_dir():
        return
    from gcsync.jobs.disks import absent_mounts

    for mount in absent_mounts([os.path.realpath(folder.parent)]):
        raise gcsync.FileError(
            f"No disk is mounted on {quoted(mount)}: mount it, or if none belongs there, make the "
            f"folder {quoted(os.fspath(folder))} yourself."
        )
    try:
        with Tree.at(os.fspath(folder.parent)) as parent:
            make_folders(parent, os.fsencode(folder.name))
    except OSError as error:
        raise gcsync.FileError(
            f"Cannot make the folder {quoted(os.fspath(folder))}: {reason(error)}."
        ) from error
    complain(f"Made the folder {folder}")


async def listen(
    folder: str | None,
    options: ServeOptions,
    on_listening: Callable[[str], None] = lambda description: None,
    on_served: "Callable[[gcsync.Served], None]" = lambda served: None,
) -> None:
    """Serve over TCP until cancelled, and print the log."""

    def log(served: gcsync.Served) -> None:
        _log(served)
        on_served(served)

    read_only, key_file = options.read_only, options.key_file
    _make(root := _path_of("." if folder is None else folder))
    async with gcsync.serve(
        root,
        bind=options.bind,
        port=options.port,
        key_file=key_file,
        timeout=DEFAULT_TIMEOUT if options.timeout is None else options.timeout,
        on_served=log,
        on_paired=_log_pairing,
        **options.rights(),
    ) as server:
        first, *others = server.addresses
        also = f" (also {', '.join(others)})" if others else ""
        say(line := f"Serving {server.root}{' read-only' if read_only else ''} on {first}{also}")
        on_listening(line)
        host = first.removesuffix(f":{DEFAULT_PORT}")
        example = f"pull {host}/PATH" if read_only else f"push FILE {host}"
        given = f" --key-file {shlex.quote(str(key_file))}" if key_file else ""
        here = f"  To add a client:  gcsync invite NAME{given}  here,"
        there = f"and  gcsync pair {host}  there"
        on_terminal = os.isatty(1) and (key_file is None or key_file.is_file())  # not a used pipe
        if not on_terminal and not parse_address(first).is_loopback:
            say(f"{here} {there}")
        say(f"  On a client:  gcsync {example}")
        if on_terminal:
            from gcsync.cli.first_code import offer_codes

            await offer_codes(keys.server_key(key_file))
            _note(here)
            _note(f"  {there}")
        await asyncio.Event().wait()


def _log_pairing(name: str, host: str) -> None:
    _log_line(f"{host} paired as {name}")


def _log(served: gcsync.Served) -> None:
    asked = f"{served.direction} {served.path or '.'}" if served.direction else "refused"
    request = (
        f"{served.peer} ({served.client}) {asked}" if served.client else f"{served.peer} {asked}"
    )
    outcome = served.error
    if result := served.result:
        done = f"{'dry run' if result.dry_run else 'changes'}: {changes(result)}; "
        held = f"{count(result.files, 'file')}, {size(result.size)}; "
        outcome = (
            f"{'' if served.direction == 'sync' else held}"  # which a sync knows only from before
            f"{'' if served.direction == 'ls' else done}"
            f"{size(result.bytes_sent + result.bytes_received)} on the wire, {result.seconds:.2f} s"
        )
    _log_line(f"{request.lstrip()}: {outcome}")


def _log_line(line: str) -> None:
    _note(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {line}")


def _note(line: str) -> None:
    with contextlib.suppress(OSError):  # a log that nobody reads must not stop the server
        say(line)
