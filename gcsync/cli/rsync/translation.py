"""From rsync's options to gcsync's settings."""

from typing import get_args

from gcsync.cli.amounts import parse_rate, parse_size
from gcsync.cli.rsync.arguments import Arguments
from gcsync.cli.rsync.operands import remote_command, remote_shell
from gcsync.cli.rsync.rules import filter_rules, partial_dir_of
from gcsync.cli.rsync.verbosity import Verbosity
from gcsync.errors import UsageError
from gcsync.files.listing.choice.chmod import ModeChanges
from gcsync.files.listing.filters.rsync_syntax import DIR_MERGE
from gcsync.settings import LIKE_RSYNC, AllSettings, SnapshotUse
from gcsync.transfer.client.transfer import Route

_WHEN = ("delete-before", "delete-during", "delete-delay", "delete-after")
# The settings that are on if one switch is.
_SWITCHES = {
    "checksum": "checksum",
    "dry_run": "dry-run",
    "delete_before": "delete-before",
    "force": "force",
    "times": "times",
    "numeric_ids": "numeric-ids",
    "hard_links": "hard-links",
    "xattrs": "xattrs",
    "acls": "acls",
    "devices": "devices",
    "specials": "specials",
    "backup": "backup",
    "update": "update",
    "existing": "existing",
    "ignore_existing": "ignore-existing",
    "ignore_times": "ignore-times",
    "ignore_missing": "ignore-missing-args",
    "ignore_errors": "ignore-errors",
    "size_only": "size-only",
    "links": "links",
    "copy_links": "copy-links",
    "copy_folder_links": "copy-dirlinks",
    "copy_unsafe_links": "copy-unsafe-links",
    "safe_links": "safe-links",
    "keep_folder_links": "keep-dirlinks",
    "one_file_system": "one-file-system",
    "prune_empty": "prune-empty-dirs",
    "whole_file": "whole-file",
    "gitignore": "gitignore",
    "sparse": "sparse",
    "append": "append-verify",
    "delay_updates": "delay-updates",
}


def settings_of(
    arguments: Arguments, verbosity: Verbosity, listed: list[str] | None, *, lists: bool
) -> AllSettings:
    """Raises `UsageError` or `FileError`.

    `listed` are the paths of `--files-from`, and `lists` says that nothing is copied.
    """
    has = arguments.has
    recursive = has("recursive") or (has("archive") and listed is None)
    dirs = has("dirs") or ((lists or listed is not None) and not arguments.turned_off("dirs"))
    delete, modes = has("delete", "delete-excluded", *_WHEN), has("perms")
    _check(arguments, deletes_nowhere=delete and not (recursive or dirs))
    user, _, group = (chown := arguments.value("chown") or "").partition(":")
    backup_dir, most = arguments.value("backup-dir"), arguments.number("max-delete")
    filters, [snapshots] = filter_rules(arguments), _snapshots(arguments) or ["link"]
    chosen = {setting: has(switch) for setting, switch in _SWITCHES.items()}
    if lists:
        chosen |= dict.fromkeys(["links", "devices", "specials", "dry_run"], True)
    return AllSettings(
        **chosen,  # type: ignore[arg-type]
        behaviour=LIKE_RSYNC,
        itemize=verbosity.needs_changes,
        details=verbosity.needs_changes,
        live=verbosity.has_lines,
        remarks=[topic.value for topic in verbosity.topics],
        omit_mounts=arguments.count("one-file-system") > 1,
        recursive=recursive,
        dirs=dirs,
        relative=has("relative") or (listed is not None and not arguments.turned_off("relative")),
        files_from=listed,
        filters=filters,
        delete_after=has("delete-after") and any(rule.startswith(DIR_MERGE) for rule in filters),
        delete=delete,
        max_delete=most and max(most, 0),
        modes=modes,
        setuid=modes,
        owners=has("owner") or bool(user or arguments.value("usermap")),
        groups=has("group") or bool(group or arguments.value("groupmap")),
        chmod=",".join(arguments.values("chmod")),
        chown=chown,
        folder_times=not (has("omit-dir-times") or (has("backup") and backup_dir is None)),
        link_times=not has("omit-link-times"),
        backup_dir=backup_dir,
        backs_up_unsafe_links=not has("safe-links"),
        suffix=arguments.value("suffix") if has("backup") or backup_dir else None,
        link_dest=arguments.values(f"{snapshots}-dest"),
        snapshots=snapshots,
        inplace=has("inplace", "append-verify"),
        temp_dir=arguments.value("temp-dir"),
        partial_dir=partial_dir_of(arguments),
        remove_sources=has("remove-source-files") and not lists,
        implied_dirs=not arguments.turned_off("implied-dirs"),
        executability=has("executability") and not modes,
        superuser=has("super") or (False if arguments.turned_off("super") else None),
        usermap=",".join(arguments.values("usermap")),
        groupmap=",".join(arguments.values("groupmap")),
        min_size=_size(arguments, "min-size"),
        max_size=_size(arguments, "max-size"),
        modify_window=arguments.number("modify-window") or 0,
    )


def route_of(arguments: Arguments, *, local: bool) -> Route:
    """rsync waits without end, unless it is told otherwise."""
    return Route(
        timeout=arguments.number("timeout") or 0,
        bwlimit=parse_rate(arguments.value("bwlimit") or "0", kb=1000),
        rsh=None if local else remote_shell(arguments),
        remote_command=None if local else remote_command(arguments),
    )


def _check(arguments: Arguments, *, deletes_nowhere: bool) -> None:
    user, _, group = (arguments.value("chown") or "").partition(":")
    faults = {
        "--delete works only with -r or -d.": deletes_nowhere,
        f"Choose one of --{', --'.join(_WHEN)}.": sum(map(arguments.has, _WHEN)) > 1,
        "Choose one of --link-dest, --copy-dest and --compare-dest.": (
            len(_snapshots(arguments)) > 1
        ),
        "Choose one of --inplace or --append, and --delay-updates.": (
            arguments.has("delay-updates") and any(map(arguments.has, ("inplace", "append-verify")))
        ),
        "Choose one of --chown, and --usermap or --groupmap.": bool(
            (user and arguments.value("usermap")) or (group and arguments.value("groupmap"))
        ),
        "`gcsync rsync` has no negative --modify-window: write -c to compare the contents.": (
            (arguments.number("modify-window") or 0) < 0
        ),
    }
    for fault, is_there in faults.items():
        if is_there:
            raise UsageError(fault)
    for text in arguments.values("chmod"):
        ModeChanges(text, umask=0)


def _snapshots(arguments: Arguments) -> list[SnapshotUse]:
    return [use for use in get_args(SnapshotUse) if arguments.values(f"{use}-dest")]


def _size(arguments: Arguments, name: str) -> int | None:
    text = arguments.value(name)
    return None if text is None else parse_size(f"--{name}", text)
