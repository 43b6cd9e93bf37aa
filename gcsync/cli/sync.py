"""`gcsync sync`."""

import functools
from typing import Annotated

from typer import Argument, Option

import gcsync
from gcsync.cli.copy_options import OnChange, Watch, receiver_folder
from gcsync.cli.hosts import hosts_and_files, unless_a_folder_was_meant
from gcsync.cli.options import (
    CodingOptions,
    ConnectionOptions,
    OutputOptions,
    PatternOptions,
)
from gcsync.cli.output import changes, complain, count, errors_as_json, print_json, say, size
from gcsync.cli.progress import notice_printer, progress_line
from gcsync.cli.report import as_asked, conclude, duration, show_base, show_problems
from gcsync.cli.signals import run_until_signal
from gcsync.cli.transfer_ends import mind_jobs
from gcsync.cli.typed_paths import expand_home
from gcsync.cli.watching import change_line, conflict_line, watch
from gcsync.net.address import is_local
from gcsync.transfer.client.transfer import Route, Transfer
from gcsync.transfer.twoway.results import SyncResult
from gcsync.values import value

_safety = functools.partial(Option, rich_help_panel="Deleting, and keeping old versions")
_MOST_PENDING = 10


@value
class SyncOptions:
    patterns: PatternOptions
    connection: ConnectionOptions
    coding: CodingOptions
    output: OutputOptions
    watch: Watch = False
    on_change: OnChange = None
    name: Annotated[
        str | None, Option("--as", metavar="NAME", help="The folder's name over there.")
    ] = None
    dry_run: Annotated[
        bool, Option("--dry-run", "-n", help="List what would change, and touch nothing.")
    ] = False
    checksum: Annotated[
        bool, Option("--checksum", "-c", help="Read every file, even if it was read before.")
    ] = False
    no_perms: Annotated[bool, Option("--no-perms", help="Leave out modes.")] = False
    prefer: Annotated[
        str,
        Option(
            "--prefer", metavar="local|remote", help="Whose version keeps its name in a conflict."
        ),
    ] = "remote"
    max_delete: Annotated[
        int | None,
        _safety("--max-delete", metavar="N", help="Delete nothing if more than N would go."),
    ] = None
    backup_dir: Annotated[
        str | None,
        _safety(
            "--backup-dir",
            metavar="FOLDER",
            help="On each side, keep what is replaced or deleted here.",
        ),
    ] = None
    merge: Annotated[
        bool,
        _safety("--merge", help="Forget the last sync: merge the two sides, and delete nothing."),
    ] = False
    force: Annotated[
        bool, _safety("--force", help="Go on although a side is now empty, or on another disk.")
    ] = False

    def settings(self) -> gcsync.Settings:
        return gcsync.Settings(
            dry_run=self.dry_run,
            itemize=self.output.verbose or bool(self.on_change),
            checksum=self.checksum,
            modes=not self.no_perms,
            max_delete=self.max_delete,
            backup_dir=self.backup_dir and receiver_folder(self.backup_dir, lands_here=False),
            **self.patterns.settings(),
            **self.coding.settings(),
        )


def sync(
    folder: Annotated[str, Argument(metavar="FOLDER", help="The folder on this side.")],
    remote: Annotated[
        str,
        Argument(
            metavar="ADDRESS",
            help="The folder that holds it on the other side, as the destination of a push.",
            autocompletion=hosts_and_files,
        ),
    ],
    *,
    options: SyncOptions,
) -> None:
    """Make a folder equal on two machines, with the changes of both.

    New files, edits, renames, modes and deletions flow both ways. If both sides have changed a
    file, both versions are kept. The first run merges the two sides and deletes nothing. A server
    needs --allow-delete to delete anything.

    Examples:
      gcsync sync notes nas                   with the folder notes of the server
      gcsync sync notes nas --watch           and keep them in step
      gcsync sync -n code me@desk:work        through ssh; only show the changes
    """
    output = options.output
    with errors_as_json(output.json), unless_a_folder_was_meant(remote):
        transfer = sync_transfer(folder, remote, options)
        options.connection.ask_to_pair(remote)
        mind_jobs(transfer, quiet=output.quiet)
    if options.watch:
        watch(transfer, output, options.on_change)
        return
    with (
        errors_as_json(output.json),
        unless_a_folder_was_meant(remote),
        progress_line(wanted=not output.quiet) as display,
    ):
        on_notice = None if output.quiet else notice_printer(display)
        result = run_until_signal(transfer.run(display, on_notice))
    assert isinstance(result, SyncResult)
    _show_problems(result, output)
    if output.json:
        print_json(as_asked(result, output).to_json())
    elif not output.quiet:
        _show_result(as_asked(result, output))
    conclude(transfer, result, options.on_change)


def sync_transfer(folder: str, remote: str, options: SyncOptions) -> Transfer:
    from gcsync.transfer.client.sync import SyncTransfer

    return SyncTransfer(
        expand_home(folder),
        expand_home(remote) if is_local(remote) else remote,
        options.settings(),
        options.name,
        Route(**options.connection.keywords()),
        options.merge,
        options.force,
        options.prefer,  # type: ignore[arg-type]
    )


def _show_problems(result: SyncResult, output: OutputOptions) -> None:
    show_problems(result, quiet=output.quiet, notices_shown=True)
    shown = result.pending if output.verbose else result.pending[:_MOST_PENDING]
    for problem in shown:
        complain(f"Pending: {problem.path}: {problem.reason}")
    if more := len(result.pending) - len(shown):
        complain(f"Pending: {more:,} more, which -v names.")
    for conflict in result.conflicts:
        complain(conflict_line(conflict, result.dry_run))


def _show_result(result: SyncResult) -> None:
    for change in result.changes:
        say(change_line(change))
        show_base(result, change.path)
    verb, partly = "Would sync" if result.dry_run else "Synced", ", in part" * result.partial
    files = f"{count(result.files, 'file')} ({size(result.size)})"
    say(f"{verb} {files} with {result.destination}{partly}")
    rows = {
        "changes": changes(result),
        "conflicts": f"{len(result.conflicts):,}, both versions kept" * bool(result.conflicts),
        "pending": count(len(result.pending), "change") * bool(result.pending),
        "on the wire": size(result.bytes_sent + result.bytes_received),
        "took": f"{duration(result.seconds)}, in {count(result.round_trips, 'round trip')}",
    }
    for title, text in rows.items():
        if text:
            say(f"  {title:<12} {text}")
