"""`gcsync push` and `gcsync pull`."""

import functools
import os
from collections.abc import Callable, Coroutine
from typing import Annotated, Any

import gcsync
from gcsync.cli.copy_options import CopyOptions
from gcsync.cli.hosts import hosts_and_files, paired_hosts
from gcsync.cli.output import complain
from gcsync.cli.parameters import Argument
from gcsync.cli.parser import expand_home
from gcsync.cli.progress import progress_line
from gcsync.cli.report import EXIT_PARTIAL, errors_as_json, report
from gcsync.cli.signals import run_until_signal
from gcsync.cli.startup import quick_imports
from gcsync.net.address import is_local

Transfer = Callable[..., Coroutine[Any, Any, gcsync.Result]]


def push(
    sources: Annotated[
        list[str] | None, Argument(metavar="SOURCE", help="Files and folders to send.")
    ] = None,
    *,
    remote: Annotated[
        str,
        Argument(
            metavar="DESTINATION",
            help="HOST[:PORT][/FOLDER] for a server, USER@HOST:FOLDER for ssh, or a folder of this "
            "machine that starts with / or ./",
            complete=hosts_and_files,
        ),
    ],
    options: CopyOptions,
) -> None:
    """Send files and folders to another machine or disk.

    Each source lands in the destination folder under its own name, with or without a trailing
    slash. An old file stays whole until its new version is verified and on disk. rsync's -a, -r,
    -z and -P are accepted, and always on.

    Examples:
      gcsync push report.db nas                   into the served folder
      gcsync push photos notes.md nas/backup      into a folder of it
      gcsync push photos /mnt/usb                 onto another disk
      gcsync push -n --delete site me@web:/srv    through ssh; only show the changes
    """
    if not sources:
        raise gcsync.UsageError("Name what to send and then where to: gcsync push FILE HOST.")
    local = is_local(remote)
    with quick_imports():
        transfer = functools.partial(
            gcsync.push, list(map(expand_home, sources)), expand_home(remote) if local else remote
        )
    _run(transfer, remote, options, lands_here=local, local=local)


def pull(
    remote: Annotated[
        str,
        Argument(
            metavar="SOURCE",
            help="HOST[:PORT]/PATH for a server, or USER@HOST:PATH for ssh.",
            complete=paired_hosts,
        ),
    ],
    folder: Annotated[
        str, Argument(metavar="FOLDER", help="Where it lands; by default here.")
    ] = ".",
    *,
    options: CopyOptions,
) -> None:
    """Fetch a file or folder from another machine.

    It lands in FOLDER under its own name, with or without a trailing slash. An old file stays
    whole until its new version is verified and on disk. rsync's -a, -r, -z and -P are accepted,
    and always on.

    Examples:
      gcsync pull nas/report.db                         into the current folder
      gcsync pull nas/photos ~/backup --delete          mirror a folder
      gcsync pull me@web:/var/log --exclude '*.gz'      through ssh
    """
    with quick_imports():
        transfer = functools.partial(gcsync.pull, remote, expand_home(folder))
    _run(transfer, remote, options, lands_here=True, local=is_local(remote))


def _run(
    transfer: Transfer, remote: str, options: CopyOptions, *, lands_here: bool, local: bool
) -> None:
    output = options.output
    with errors_as_json(output.json):
        options.connection.ask_to_pair(remote)
        if options.watch:
            keywords = {"name": options.name, **options.connection.keywords()}
            transfer = functools.partial(transfer, options.settings(lands_here), **keywords)
    if options.watch:
        from gcsync.cli.watching import watch

        watch(transfer, output)
        return
    with errors_as_json(output.json), progress_line(wanted=not output.quiet) as on_progress:
        work = transfer(
            options.settings(lands_here),
            name=options.name,
            on_progress=on_progress,
            **options.connection.keywords(),
        )
        result = run_until_signal(work)
    if options.archive and os.geteuid() == 0 and not (options.attributes.owners or output.quiet):
        complain("-a leaves out owners and devices here: add -ogD for those.")
    report(result, output, local=local)
    if result.partial:
        raise SystemExit(EXIT_PARTIAL)
