"""`gcsync push` and `gcsync pull`."""

import functools
from collections.abc import Callable, Coroutine
from typing import Annotated, Any

import gcsync
from gcsync.cli.options import SyncOptions
from gcsync.cli.output import complain, show_result
from gcsync.cli.parameters import Argument
from gcsync.cli.progress import progress_line
from gcsync.cli.signals import run_until_signal
from gcsync.cli.startup import quick_imports

EXIT_PARTIAL = 8


def push(
    sources: Annotated[
        list[str] | None, Argument(metavar="SOURCE", help="Files and folders to send.")
    ] = None,
    *,
    remote: Annotated[
        str,
        Argument(
            metavar="DESTINATION", help="HOST[:PORT][/FOLDER], USER@HOST:FOLDER or an ssh:// URL."
        ),
    ],
    options: SyncOptions,
) -> None:
    """Send files and folders to another machine.

    Each source lands in the destination folder under its own name, with or without a trailing
    slash. An old file stays whole until its new version is verified and on disk.

    Examples:
      gcsync push report.db nas                   into the served folder
      gcsync push photos notes.md nas/backup      into a folder of it
      gcsync push build nas:7000 --as site        another port, another name
      gcsync push -n --delete site me@web:/srv    through ssh; only show the changes
    """
    if not sources:
        raise gcsync.UsageError("Name what to send and then where to: gcsync push FILE HOST.")
    with quick_imports():
        transfer = functools.partial(gcsync.push, sources, remote)
    _run(transfer, options)


def pull(
    remote: Annotated[
        str,
        Argument(metavar="SOURCE", help="HOST[:PORT]/PATH, USER@HOST:PATH or an ssh:// URL."),
    ],
    folder: Annotated[str, Argument(metavar="FOLDER", help="Where it lands.")] = ".",
    *,
    options: SyncOptions,
) -> None:
    """Fetch a file or folder from another machine.

    It lands in FOLDER under its own name, with or without a trailing slash. An old file stays
    whole until its new version is verified and on disk.

    Examples:
      gcsync pull nas/report.db                         into the current folder
      gcsync pull nas/photos ~/backup --delete          mirror a folder
      gcsync pull me@web:/var/log --exclude '*.gz'      through ssh
    """
    with quick_imports():
        transfer = functools.partial(gcsync.pull, remote, folder)
    _run(transfer, options)


def _run(transfer: Callable[..., Coroutine[Any, Any, gcsync.Result]], options: SyncOptions) -> None:
    try:
        with progress_line(wanted=not options.quiet) as on_progress:
            work = transfer(
                _settings(options),
                name=options.name,
                key_file=options.key_file,
                timeout=options.timeout,
                bwlimit=options.bytes_a_second(),
                rsh=options.rsh,
                remote_command=options.remote_command,
                on_progress=on_progress,
            )
            result = run_until_signal(work)
    except gcsync.GcsyncError as error:
        if options.json:
            _print_json({"error": str(error), "exit_code": error.exit_code})
        raise
    for problem in () if options.quiet else result.skipped:
        complain(f"Skipped {problem.path}: {problem.reason}")
    for problem in result.failures:
        complain(f"{problem.path}: {problem.reason}")
    for notice in () if options.quiet else result.notices:
        complain(notice)
    if options.json:
        _print_json(result.to_json())
    elif not options.quiet:
        show_result(result)
    if result.partial:
        raise SystemExit(EXIT_PARTIAL)


def _settings(options: SyncOptions) -> gcsync.Settings:
    return gcsync.Settings(
        delta=options.delta,
        unit=options.unit.value,
        optimize=options.optimize.value,
        checksum=options.checksum,
        delete=options.delete,
        max_delete=options.max_delete,
        exclude=options.patterns(),
        dry_run=options.dry_run,
        itemize=options.verbose,
    )


def _print_json(fields: dict[str, object]) -> None:
    import json

    print(json.dumps(fields), flush=True)
