"""From rsync's options to gcsync's settings."""

from gcsync.cli.amounts import parse_rate, parse_size
from gcsync.cli.rsync.arguments import Arguments
from gcsync.cli.rsync.operands import remote_command, remote_shell
from gcsync.cli.rsync.rules import filter_rules
from gcsync.cli.rsync.verbosity import Verbosity
from gcsync.errors import UsageError
from gcsync.files.listing.choice.chmod import ModeChanges
from gcsync.files.listing.filters.rsync_syntax import DIR_MERGE
from gcsync.settings import LIKE_RSYNC, AllSettings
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
    _check(arguments, deletes_nowhere=delete and not (recursive or dirs), modes=modes)
    user, _, group = (chown := arguments.value("chown") or "").partition(":")
    backup_dir, most = arguments.value("backup-dir"), arguments.number("max-delete")
    filters = filter_rules(arguments)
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
        owners=has("owner") or bool(user),
        groups=has("group") or bool(group),
        chmod=",".join(arguments.values("chmod")),
        chown=chown,
        folder_times=not (has("omit-dir-times") or (has("backup") and backup_dir is None)),
        link_times=not has("omit-link-times"),
        backup_dir=backup_dir,
        backs_up_unsafe_links=not has("safe-links"),
        suffix=arguments.value("suffix") if has("backup") or backup_dir else None,
        link_dest=arguments.values("link-dest"),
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


def _check(arguments: Arguments, *, deletes_nowhere: bool, modes: bool) -> None:
    faults = {
        "--delete works only with -r or -d.": deletes_nowhere,
        f"Choose one of --{', --'.join(_WHEN)}.": sum(map(arguments.has, _WHEN)) > 1,
        "`gcsync rsync` has no option -E without -p: write -p.": (
            arguments.has("executability") and not modes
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


def _size(arguments: Arguments, name: str) -> int | None:
    text = arguments.value(name)
    return None if text is None else parse_size(f"--{name}", text)
