"""The options of `push` and `pull`: their own, and those that they share with other commands."""

import functools
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gcsync.cli.amounts import parse_size
from gcsync.cli.options import (
    CodingOptions,
    ConnectionOptions,
    OutputOptions,
    PatternOptions,
    choosing,
)
from gcsync.cli.typed_paths import expand_home, file_path, or_standard_input
from gcsync.errors import UsageError
from gcsync.files.listing.filters import read_paths
from gcsync.settings import Settings
from gcsync.values import value

_deleting = functools.partial(Option, rich_help_panel="Deleting, and keeping old versions")
_carrying = functools.partial(Option, rich_help_panel="Besides contents, modes and times")

Watch = Annotated[
    bool, Option("--watch", help="Keep running, and carry over each change as it happens.")
]
OnChange = Annotated[
    str | None,
    Option(
        "--on-change",
        metavar="COMMAND",
        help="Run this here after each change. Its input is the paths, each ended by a NUL.",
    ),
]


@value
class SelectionOptions:
    files_from: Annotated[
        Path | None,
        choosing(
            "--files-from",
            metavar="FILE",
            parser=file_path,
            help="Sync only the source's paths that it lists.",
        ),
    ] = None
    from0: Annotated[bool, choosing("--from0", "-0", help="Those paths end in NULs.")] = False
    checksum: Annotated[
        bool, choosing("--checksum", "-c", help="Compare contents even if size and time agree.")
    ] = False
    size_only: Annotated[
        bool, choosing("--size-only", help="Take files of one size for equal.")
    ] = False
    update: Annotated[
        bool, choosing("--update", "-u", help="Skip files that are newer at the destination.")
    ] = False
    existing: Annotated[bool, choosing("--existing", help="Create nothing new.")] = False
    ignore_existing: Annotated[
        bool, choosing("--ignore-existing", help="Change no file that is there.")
    ] = False
    min_size: Annotated[
        str | None, choosing("--min-size", metavar="SIZE", help="Skip smaller files.")
    ] = None
    max_size: Annotated[
        str | None,
        choosing("--max-size", metavar="SIZE", help="Skip larger files; as in 500K or 1.5G."),
    ] = None
    copy_links: Annotated[
        bool, choosing("--copy-links", "-L", help="Send what symlinks point to.")
    ] = False
    one_file_system: Annotated[
        bool, choosing("--one-file-system", "-x", help="Enter no other mounted disk.")
    ] = False
    sqlite: Annotated[
        bool, choosing("--sqlite", help="Send a consistent snapshot of each SQLite database.")
    ] = False

    def settings(self) -> dict[str, Any]:
        values = dict(vars(self))
        if values.pop("from0") and self.files_from is None:
            raise UsageError("--from0 says how to read the list of --files-from: name that too.")
        if self.files_from is not None:
            values["files_from"] = read_paths(or_standard_input(self.files_from), nul=self.from0)
        for option, key in ("--min-size", "min_size"), ("--max-size", "max_size"):
            values[key] = None if values[key] is None else parse_size(option, values[key])
        if self.min_size and self.max_size and values["min_size"] > values["max_size"]:
            raise UsageError("--min-size is above --max-size, so no file could be synced.")
        return values


@value
class DeletionOptions:
    delete: Annotated[
        bool,
        _deleting("--delete", "--delete-after", help="Remove what the source no longer holds."),
    ] = False
    delete_before: Annotated[
        bool, _deleting("--delete-before", help="Do that first, to make room.")
    ] = False
    max_delete: Annotated[
        int | None,
        _deleting("--max-delete", metavar="N", help="Delete nothing if more than N would go."),
    ] = None
    backup: Annotated[
        bool, _deleting("--backup", "-b", help="Keep what is replaced or deleted as NAME~.")
    ] = False
    backup_dir: Annotated[
        str | None,
        _deleting(
            "--backup-dir", metavar="FOLDER", help="Keep it in this folder of the destination."
        ),
    ] = None
    suffix: Annotated[
        str | None, _deleting("--suffix", metavar="TEXT", help="End a backup's name so.")
    ] = None
    link_dest: Annotated[
        list[str] | None,
        _deleting(
            "--link-dest",
            metavar="FOLDER",
            help="Share unchanged files with this earlier snapshot.",
        ),
    ] = None
    basis: Annotated[
        str | None,
        _deleting(
            "--basis", metavar="PATH", help="Build on this old file or folder at the destination."
        ),
    ] = None

    def settings(self, lands_here: bool) -> dict[str, Any]:
        if self.suffix is not None and not (self.backup or self.backup_dir):
            raise UsageError("--suffix names backups, and none would be made: add --backup.")
        return vars(self) | {
            "backup_dir": self.backup_dir and receiver_folder(self.backup_dir, lands_here),
            "basis": self.basis and receiver_folder(self.basis, lands_here),
            "link_dest": [receiver_folder(folder, lands_here) for folder in self.link_dest or ()],
        }


def receiver_folder(typed: str, lands_here: bool) -> str:
    """A shell leaves the `~` in `--backup-dir=~/old` alone."""
    if lands_here:
        return expand_home(typed)
    if typed.partition("/")[0] == "~":
        raise UsageError(
            f"No shell over there expands the ~ in '{typed}': write the path in full, or from the "
            "destination folder."
        )
    return typed


@value
class AttributeOptions:
    owners: Annotated[bool, _carrying("--owner", "-o", help="Owners; this needs root.")] = False
    groups: Annotated[bool, _carrying("--group", "-g", help="Groups.")] = False
    numeric_ids: Annotated[
        bool, _carrying("--numeric-ids", help="Both by number, and not by name.")
    ] = False
    setuid: Annotated[bool, _carrying("--setuid", help="The setuid and setgid bits.")] = False
    hard_links: Annotated[bool, _carrying("--hard-links", "-H", help="Hard links.")] = False
    xattrs: Annotated[bool, _carrying("--xattrs", "-X", help="Extended attributes.")] = False
    acls: Annotated[bool, _carrying("--acls", "-A", help="Access control lists.")] = False
    devices: Annotated[bool, _carrying("--devices", help="Devices; this needs root.")] = False
    specials: Annotated[bool, _carrying("--specials", help="FIFOs and sockets.")] = False
    both: Annotated[bool, _carrying("-D", help="Devices, FIFOs and sockets.")] = False
    no_times: Annotated[bool, _carrying("--no-times", help="Leave out modification times.")] = False
    no_perms: Annotated[bool, _carrying("--no-perms", help="Leave out modes.")] = False

    def settings(self) -> dict[str, Any]:
        values = dict(vars(self))
        if values.pop("both"):
            values |= {"devices": True, "specials": True}
        times, modes = not values.pop("no_times"), not values.pop("no_perms")
        return values | {"times": times, "modes": modes}


@value
class CopyOptions:
    patterns: PatternOptions
    selection: SelectionOptions
    deletion: DeletionOptions
    attributes: AttributeOptions
    connection: ConnectionOptions
    coding: CodingOptions
    output: OutputOptions
    name: Annotated[
        str | None, Option("--as", metavar="NAME", help="Give the one source another name.")
    ] = None
    dry_run: Annotated[
        bool, Option("--dry-run", "-n", help="List what would change, and touch nothing.")
    ] = False
    watch: Watch = False
    on_change: OnChange = None
    yes: Annotated[
        bool, _deleting("--yes", help="Do not ask before deleting most of a folder.")
    ] = False
    archive: Annotated[bool, Option("--archive", "-a", hidden=True)] = False
    always_on: Annotated[
        bool,
        Option(
            *("-r", "--recursive", "-l", "--links", "-p", "--perms", "-t", "--times"),
            *("-z", "--compress", "-S", "--sparse", "-P", "--partial", "--progress", "--stats"),
            *("-h", "--human-readable", "-s", "--secluded-args", "--protect-args"),
            *("-y", "--fuzzy", "--fsync", "--mkpath"),
            hidden=True,
        ),
    ] = False

    def settings(self, lands_here: bool) -> Settings:
        lists = [self.selection.files_from, *set(self.patterns.exclude_from or ())]
        if lists.count(Path("-")) > 1:
            raise UsageError("Only one of --files-from and --exclude-from can read standard input.")
        return Settings(
            dry_run=self.dry_run,
            itemize=self.output.verbose or bool(self.on_change),
            **self.patterns.settings(),
            **self.selection.settings(),
            **self.deletion.settings(lands_here),
            **self.attributes.settings(),
            **self.coding.settings(),
        )
