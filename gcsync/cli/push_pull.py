"""`gcsync push` and `gcsync pull`."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from gcsync.cli.change_list import listing_changes
from gcsync.cli.copy_options import CopyOptions
from gcsync.cli.hosts import hosts_and_files, paired_hosts, unless_a_folder_was_meant
from gcsync.cli.output import complain, errors_as_json
from gcsync.cli.progress import notice_printer, progress_line
from gcsync.cli.question import DeletionQuestion, someone_is_there
from gcsync.cli.report import as_asked, conclude, report
from gcsync.cli.signals import run_until_signal
from gcsync.cli.startup import quick_imports
from gcsync.cli.transfer_ends import mind_jobs
from gcsync.cli.typed_paths import expand_home
from gcsync.errors import UsageError
from gcsync.net.address import is_local
from gcsync.transfer.client.push import PushTransfer
from gcsync.transfer.client.transfer import Route, Transfer

if TYPE_CHECKING:
    from gcsync.transfer.roles.request import ConfirmDelete


def push(
    sources: Annotated[
        list[str] | None,
        Argument(metavar="SOURCE", help="Files and folders to send, or - for standard input."),
    ] = None,
    *,
    remote: Annotated[
        str,
        Argument(
            metavar="DESTINATION",
            help="HOST[:PORT][/FOLDER] for a server, USER@HOST:FOLDER for ssh, or a folder of this "
            "machine that starts with / or ./",
            autocompletion=hosts_and_files,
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
      pg_dump db | gcsync push - nas --as db.sql  from standard input
    """
    _run(functools.partial(push_transfer, sources, remote, options), remote, options)


def pull(
    remote: Annotated[
        str,
        Argument(
            metavar="SOURCE",
            help="HOST[:PORT]/PATH for a server, or USER@HOST:PATH for ssh.",
            autocompletion=paired_hosts,
        ),
    ],
    folder: Annotated[
        str, Argument(metavar="FOLDER", help="Where it lands; by default here.")
    ] = ".",
    *,
    stdout: Annotated[
        bool, Option("--stdout", help="Write the one file to standard output, once it is verified.")
    ] = False,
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
    if stdout:
        from gcsync.cli.streams import pull_to_standard_output

        pull_to_standard_output(remote, folder, options)
        return
    _run(functools.partial(pull_transfer, remote, folder, options), remote, options)


def push_transfer(
    sources: list[str] | None, remote: str, options: CopyOptions, ask: "ConfirmDelete | None" = None
) -> Transfer:
    if not sources:
        raise UsageError("Name what to send and then where to: gcsync push FILE HOST.")
    local = is_local(remote)
    settings, route = options.settings(lands_here=local), Route(**options.connection.keywords())
    target = expand_home(remote) if local else remote
    if "-" in sources:
        from gcsync.cli.streams import standard_input_push

        if stream := standard_input_push(sources, target, settings, options, route):
            return stream
    return PushTransfer(list(map(expand_home, sources)), target, settings, options.name, route, ask)


def pull_transfer(
    remote: str, folder: str, options: CopyOptions, ask: "ConfirmDelete | None" = None
) -> Transfer:
    from gcsync.transfer.client import pull

    if folder == "-" and not os.path.isdir(folder):
        raise UsageError("For standard output write --stdout, and for a folder of that name ./-")
    settings, route = options.settings(lands_here=True), Route(**options.connection.keywords())
    source = expand_home(remote) if is_local(remote) else remote
    return pull.pull_transfer(source, expand_home(folder), settings, options.name, route, ask)


def _run(
    make: "Callable[[ConfirmDelete | None], Transfer]", remote: str, options: CopyOptions
) -> None:
    output, question = options.output, DeletionQuestion()
    asks = not (options.yes or options.watch) and someone_is_there()
    with errors_as_json(output.json), unless_a_folder_was_meant(remote):
        transfer = make(question if asks else None)
        transfer.importing = quick_imports
        options.connection.ask_to_pair(remote)
        mind_jobs(transfer, quiet=output.quiet)
    if options.watch:
        from gcsync.cli.watching import watch

        watch(transfer, output, options.on_change)
        return
    lists = output.verbose and not (output.quiet or output.json)
    with (
        errors_as_json(output.json),
        unless_a_folder_was_meant(remote),
        progress_line(wanted=not output.quiet) as display,
        listing_changes(transfer, display) if lists else contextlib.nullcontext(),
    ):
        question.display = display
        on_notice = None if output.quiet else notice_printer(display)
        result = run_until_signal(transfer.run(display, on_notice), question.withdraw)
    if options.archive and os.geteuid() == 0 and not (options.attributes.owners or output.quiet):
        complain("-a leaves out owners and devices here: add -ogD for those.")
    shown = dataclasses.replace(result, changes=()) if lists else as_asked(result, output)
    report(shown, output, local=transfer.address is None, notices_shown=True)
    conclude(transfer, result, options.on_change)
