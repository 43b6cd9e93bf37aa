"""`gcsync push -` and `gcsync pull --stdout`."""

import codecs
import os
import stat
import sys
from collections.abc import Iterable

from gcsync.cli.copy_options import CopyOptions
from gcsync.cli.hosts import unless_a_folder_was_meant
from gcsync.cli.progress import notice_printer, progress_line
from gcsync.cli.report import show_notices
from gcsync.cli.signals import run_until_signal
from gcsync.cli.typed_paths import or_standard_input
from gcsync.errors import FileError, UsageError
from gcsync.files.disk.names import reason
from gcsync.settings import Settings
from gcsync.text import escape
from gcsync.transfer.client.streams import StreamPull, StreamPush
from gcsync.transfer.client.transfer import Route, Transfer


def standard_input_push(
    sources: list[str], target: str, settings: Settings, options: CopyOptions, route: Route
) -> Transfer | None:
    """Return None if the source `-` is the file of that name: it exists, and nothing is piped."""
    try:
        mode = os.fstat(0).st_mode
    except OSError:
        raise UsageError("Standard input is closed, so there is nothing to push.") from None
    if os.path.lexists("-") and (options.name is None or stat.S_ISCHR(mode)):
        return None
    if len(sources) > 1 or options.watch:
        raise UsageError("Standard input is pushed by itself, and once: leave out the rest.")
    if "/dev/stdin" in map(or_standard_input, options.patterns.exclude_from or ()):
        raise UsageError("Only one of the source and --exclude-from can read standard input.")
    if os.isatty(0):
        raise UsageError("Standard input is a terminal: pipe a command into gcsync push -.")
    return StreamPush("-", target, settings, options.name, route)


def pull_to_standard_output(remote: str, folder: str, options: CopyOptions) -> None:
    settings, output = options.settings(lands_here=True), options.output
    unfit = {
        "a folder": folder not in (".", "-"),
        "--as": options.name,
        "--json": output.json,
        "--watch": options.watch,
        "--dry-run": options.dry_run,
        "--on-change": options.on_change,
        "--delete": settings.delete,
        "--backup": settings.backup,
        "--link-dest": settings.link_dest,
        "--files-from": settings.files_from is not None,
    }
    for what in filter(unfit.get, unfit):
        raise UsageError(f"With --stdout nothing lands on the disk: leave out {what}.")
    with unless_a_folder_was_meant(remote):
        transfer = StreamPull(remote, settings, Route(**options.connection.keywords()))
        options.connection.ask_to_pair(remote)
        with progress_line(wanted=not output.quiet) as display:
            on_notice = None if output.quiet else notice_printer(display)
            result = run_until_signal(transfer.run(display, on_notice))
    show_notices(result, quiet=output.quiet, notices_shown=True)
    _write(transfer.content())


def _write(pieces: Iterable[bytes]) -> None:
    """On a terminal, all that could act on it is escaped."""
    if sys.stdout is None:
        raise FileError("Standard output is closed.")
    try:
        if sys.stdout.isatty():
            for text in codecs.iterdecode(pieces, "utf-8", "surrogateescape"):
                sys.stdout.write("\n".join(map(escape, text.expandtabs().split("\n"))))
        else:  # with PYTHONUNBUFFERED, `sys.stdout.buffer` would take a short write for a whole one
            with open(sys.stdout.fileno(), "wb", closefd=False) as output:
                output.writelines(pieces)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would try again as it exits
        raise FileError(f"Cannot write to standard output: {reason(error)}.") from error
