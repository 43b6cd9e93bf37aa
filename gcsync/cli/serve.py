"""`gcsync serve`."""

import asyncio
import contextlib
import resource
import time
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import Annotated

import typer

import gcsync
from gcsync.cli.options import KeyFile
from gcsync.cli.output import changes, count, say, size
from gcsync.cli.signals import Interrupted, run_until_signal
from gcsync.cli.startup import quick_imports
from gcsync.net.address import DEFAULT_PORT, parse_address
from gcsync.net.terms import DEFAULT_TIMEOUT

_DESCRIPTORS = 10_240  # 64 transfers of deep trees, and the most that macOS is sure to grant


def serve(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="DIR", help="By default, the current folder.", readable=False),
    ] = None,
    bind: Annotated[
        str | None, typer.Option(metavar="ADDR", help="Listen on this address, not on all.")
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", help=f"{DEFAULT_PORT} by default; 0 picks a free one."),
    ] = None,
    read_only: Annotated[bool, typer.Option("--read-only", help="Refuse every push.")] = False,
    allow_delete: Annotated[
        bool, typer.Option("--allow-delete", help="Let clients push with --delete.")
    ] = False,
    allow_owners: Annotated[
        bool,
        typer.Option(
            "--allow-owners", help="Let clients set owners, setuid, attributes, ACLs and devices."
        ),
    ] = False,
    key_file: KeyFile = None,
    timeout: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help=f"Drop a silent client; {DEFAULT_TIMEOUT:g} by default, 0 never.",
        ),
    ] = None,
    stdio: Annotated[
        bool, typer.Option("--stdio", help="Serve one client on standard input and output (ssh).")
    ] = False,
) -> None:
    """Serve a folder to the clients that hold this machine's key.

    Nothing outside DIR is read or written. The first run makes the key. Stop with Ctrl-C.

    \b
    Examples:
      gcsync serve ~/inbox
      gcsync serve /srv/releases --read-only --port 7000
      gcsync serve /backup --allow-delete --bind 192.168.1.5
    """
    if stdio and (bind, port, key_file) != (None, None, None):
        raise gcsync.UsageError("--stdio takes no --bind, --port or --key-file: ssh does that job.")
    if timeout is None:
        timeout = 0 if stdio else DEFAULT_TIMEOUT  # through ssh, the client's alone applies
    with quick_imports():
        from gcsync.transfer.server import serve as server
    if stdio:
        work = server.serve_stdio(
            folder,
            read_only=read_only,
            allow_delete=allow_delete,
            allow_owners=allow_owners,
            timeout=timeout,
        )
    else:
        _allow_descriptors()
        serving = server.serve(
            folder or ".",
            bind=bind,
            port=port,
            read_only=read_only,
            allow_delete=allow_delete,
            allow_owners=allow_owners,
            key_file=key_file,
            timeout=timeout,
            on_served=_log,
        )
        work = _listen(serving, read_only=read_only, key_file=key_file)
    with contextlib.suppress(Interrupted):
        run_until_signal(work)


def _allow_descriptors() -> None:
    """The usual 256 or 1,024 are too few for many clients at once."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _DESCRIPTORS if hard == resource.RLIM_INFINITY else min(hard, _DESCRIPTORS)
    if 0 <= soft < wanted:
        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


async def _listen(
    serving: "AbstractAsyncContextManager[gcsync.Server]",
    *,
    read_only: bool,
    key_file: Path | None,
) -> None:
    async with serving as server:
        first, *others = server.addresses
        also = f" (also {', '.join(others)})" if others else ""
        say(f"Serving {server.root}{' read-only' if read_only else ''} on {first}{also}")
        host = first.removesuffix(f":{DEFAULT_PORT}")
        if not parse_address(first).is_loopback:
            key = f"is in {key_file}" if key_file else "`gcsync key` prints here"
            say(f"  Once on each client:  gcsync pair {host}   (with the key that {key})")
        example = f"pull {host}/PATH" if read_only else f"push FILE {host}"
        say(f"  To use it:            gcsync {example}")
        await asyncio.Event().wait()


def _log(served: gcsync.Served) -> None:
    asked = f"{served.direction} {served.path or '.'}" if served.direction else "refused"
    request = f"{served.peer} {asked}"
    outcome = served.error
    if result := served.result:
        outcome = (
            f"{count(result.files, 'file')}, {size(result.size)}; "
            f"{'dry run' if result.dry_run else 'changes'}: {changes(result)}; "
            f"{size(result.bytes_sent + result.bytes_received)} on the wire, {result.seconds:.2f} s"
        )
    with contextlib.suppress(OSError):  # a log that nobody reads must not stop the server
        say(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {request.lstrip()}: {outcome}")
