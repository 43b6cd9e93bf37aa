"""What the user may choose about a transfer. Both roles read the same value."""

import dataclasses
import math
import os
import types
import typing
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, SupportsFloat, TypeVar

from gcsync.errors import UsageError
from gcsync.protocol.transfer import MAX_SNAPSHOTS

T = TypeVar("T")
SnapshotUse = Literal["link", "copy", "compare"]
Role = Literal["sender", "receiver"]

_SENDER: tuple[Role, ...] = ("sender",)
_RECEIVER: tuple[Role, ...] = ("receiver",)
_BOTH = _SENDER + _RECEIVER
_NO = ("no", "n", "false", "off", "0")  # as text these would count as true, so they are refused
_MOST = 2**63 - 1  # stands for math.inf


def _further(
    default: T,
    flag: str,
    roles: tuple[Role, ...],
    *,
    privileged: bool = False,
    dispensable: bool = False,
) -> T:
    """A setting that protocol version 1 lacks, and the roles that must know it.

    A server grants a `privileged` one only with `--allow-owners`. A `dispensable` one is not sent
    to a server that lacks the capability LIVE, and the transfer then does without it.
    """
    metadata = {"flag": flag, "roles": roles, "privileged": privileged, "dispensable": dispensable}
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options that `push` and `pull` share. docs/reference.md describes each."""

    delta: int = 2
    """The most edits that a code repairs in one segment: 2 is Sync-GC, 1 Sync-VT, 0 no codes."""
    unit: Literal["byte", "bit"] = "byte"
    optimize: Literal["auto", "balanced", "bytes"] = "auto"
    """What to save: time on the link that is found, time on a slow link, or bytes alone."""
    checksum: bool = False
    """Compare contents even where size and time agree."""
    delete: bool = False
    max_delete: int | None = None
    """If more entries than this would be deleted, none is, and the result is partial."""
    exclude: Sequence[str] = ()
    """Lines in gitignore syntax, relative to each source folder."""
    dry_run: bool = False
    itemize: bool = False
    """Name every change in the result. On a push the names cost bytes."""
    delete_before: bool = _further(False, "--delete-before", _RECEIVER)
    """Implies `delete`, and deletes first, to make room."""

    # What is carried
    times: bool = _further(True, "--no-times", _RECEIVER)
    modes: bool = _further(True, "--no-perms", _RECEIVER)
    owners: bool = _further(False, "--owner", _BOTH, privileged=True)
    groups: bool = _further(False, "--group", _BOTH, privileged=True)
    numeric_ids: bool = _further(False, "--numeric-ids", _BOTH)
    setuid: bool = _further(False, "--setuid", _BOTH, privileged=True)
    """The setuid and setgid bits."""
    hard_links: bool = _further(False, "--hard-links", _BOTH)
    xattrs: bool = _further(False, "--xattrs", _BOTH, privileged=True)
    acls: bool = _further(False, "--acls", _BOTH, privileged=True)
    devices: bool = _further(False, "--devices", _BOTH, privileged=True)
    specials: bool = _further(False, "--specials", _BOTH, privileged=True)
    """FIFOs and sockets."""

    # What is kept. Relative folders start at the destination folder.
    backup: bool = _further(False, "--backup", _RECEIVER)
    backup_dir: str | None = _further(None, "--backup-dir", _RECEIVER)
    """Implies `backup`."""
    suffix: str | None = _further(None, "--suffix", _RECEIVER)
    """Of a backup's name: by default `~`, or nothing with `backup_dir`."""
    link_dest: Sequence[str] = _further((), "--link-dest", _RECEIVER)
    basis: str | None = _further(None, "--basis", _RECEIVER)
    """A file or folder at the receiver to build on, in place of the one that would be found."""

    # Which entries are synced
    update: bool = _further(False, "--update", _RECEIVER)
    existing: bool = _further(False, "--existing", _RECEIVER)
    ignore_existing: bool = _further(False, "--ignore-existing", _RECEIVER)
    size_only: bool = _further(False, "--size-only", _RECEIVER)
    min_size: int | None = _further(None, "--min-size", _RECEIVER)
    max_size: int | None = _further(None, "--max-size", _RECEIVER)
    copy_links: bool = _further(False, "--copy-links", _SENDER)
    one_file_system: bool = _further(False, "--one-file-system", _BOTH)
    files_from: Sequence[str] | None = _further(None, "--files-from", _BOTH)
    """The only paths to sync, relative to the source folder."""
    gitignore: bool = _further(False, "--gitignore", _BOTH)
    sqlite: bool = _further(False, "--sqlite", _SENDER)
    """Send a consistent snapshot of each SQLite database, and none of its sidecars."""

    def __post_init__(self) -> None:
        # The fields that a program's own subclass adds are that program's business.
        for field in dataclasses.fields(AllSettings if isinstance(self, AllSettings) else Settings):
            value = _checked(field.name, getattr(self, field.name), field.type)
            object.__setattr__(self, field.name, value)
        for name in "max_delete", "min_size", "max_size":
            if (getattr(self, name) or 0) < 0:
                raise UsageError(f"--{name.replace('_', '-')} cannot be negative.")
        object.__setattr__(self, "delete", self.delete or self.delete_before)
        object.__setattr__(self, "backup", self.backup or self.backup_dir is not None)
        folders = [*self.link_dest, *([] if self.backup_dir is None else [self.backup_dir])]
        if any(not folder or "\0" in folder for folder in folders):
            raise UsageError("--backup-dir and --link-dest each need the name of a folder.")
        if self.basis is not None and (not self.basis or "\0" in self.basis):
            raise UsageError("--basis needs the name of a file or a folder.")
        if any("\0" in path for path in self.files_from or ()):
            raise UsageError("A path of --files-from holds a NUL: add --from0.")
        if self.sqlite and self.update:
            raise UsageError(
                "A database's mtime does not show which side has the later rows: with --sqlite, "
                "leave out --update."
            )
        if len(self.link_dest) > MAX_SNAPSHOTS:
            raise UsageError(f"--link-dest can be given {MAX_SNAPSHOTS} times at most.")
        if {"/", "\0"} & set(self.backup_suffix) or not (self.backup_dir or self.backup_suffix):
            raise UsageError("--suffix may hold no slash, and be empty only with --backup-dir.")

    @property
    def backup_suffix(self) -> str:
        return ("" if self.backup_dir else "~") if self.suffix is None else self.suffix


@dataclass(frozen=True, kw_only=True)
class Behaviour:
    """The choices that no option makes. The defaults are gcsync's own."""

    whole_seconds: bool = False
    """Mtimes are compared in whole seconds, and trusted however coarse or recent they are."""
    quick_check_decides: bool = False
    """Size and mtime alone decide, even for a named or empty file. What differs is rewritten."""
    keeps_renamed_files: bool = True
    """A renamed file stays the same inode. Otherwise it is a copy, and inherits no old ACL."""
    guards_folder_links: bool = True
    """A root that is a symlink to a folder, on either side, is taken for what its user meant."""
    deletes_up_to_the_limit: bool = False
    """Past `max_delete`, that many entries are deleted. Otherwise none is."""
    devices_only_for_root: bool = False
    """Another user passes over devices in silence."""
    replaces_special_files: bool = False
    """FIFOs, sockets and devices are replaced and deleted even where they are not synced."""
    keeps_any_newer_file: bool = True
    """`update` keeps a newer file even where the source has a folder, symlink or special file."""
    reads_ignore_files: bool = True
    snapshot_may_be_the_copy: bool = True
    """A folder of `link_dest` that lacks the only source's name may be that source's old copy."""
    files_from_limits_the_scan: bool = True
    """Otherwise the listed paths are sources of their own, and `named` limits the scan."""


LIKE_RSYNC = Behaviour(
    whole_seconds=True,
    quick_check_decides=True,
    keeps_renamed_files=False,
    guards_folder_links=False,
    deletes_up_to_the_limit=True,
    devices_only_for_root=True,
    replaces_special_files=True,
    keeps_any_newer_file=False,
    reads_ignore_files=False,
    snapshot_may_be_the_copy=False,
    files_from_limits_the_scan=False,
)


@dataclass(frozen=True, kw_only=True)
class AllSettings(Settings):
    """With those that are not public, which `gcsync rsync` and watching need."""

    ignore_times: bool = _further(False, "--ignore-times", _RECEIVER)
    modify_window: int = _further(0, "--modify-window", _RECEIVER)
    """Whole seconds by which two mtimes may differ and count as equal."""
    folder_times: bool = _further(True, "--omit-dir-times", _RECEIVER)
    link_times: bool = _further(True, "--omit-link-times", _RECEIVER)
    keep_folder_links: bool = _further(False, "--keep-dirlinks", _RECEIVER)
    whole_file: bool = _further(False, "--whole-file", _RECEIVER)
    details: bool = _further(False, "--itemize-changes", _RECEIVER)
    """Record with each change what differed: see `files.plan.details`."""
    live: bool = _further(False, "--verbose", _RECEIVER, dispensable=True)
    """Someone is reading the changes as they happen, so they are reported early and often."""
    remarks: Sequence[str] = _further((), "--info", _BOTH, dispensable=True)
    """The topics on which to record remarks: see `files.plan.details.Topic`."""
    snapshots: SnapshotUse = _further("link", "--copy-dest", _RECEIVER)  # noqa: RUF009
    """What to do with a file that a folder of `link_dest` has unchanged."""
    backs_up_unsafe_links: bool = _further(True, "--safe-links", _RECEIVER, dispensable=True)
    force: bool = _further(False, "--force", _RECEIVER)
    """Delete a folder that is in the way of another kind of entry, even without `delete`."""
    delete_after: bool = _further(False, "--delete-after", _RECEIVER)
    """The merge files that arrive in this run protect entries from deletion too."""
    delay_updates: bool = _further(False, "--delay-updates", _RECEIVER)
    """New versions wait under their partial names, and take their places together at the end."""
    inplace: bool = _further(False, "--inplace", _RECEIVER, privileged=True)
    """An existing file keeps its inode, whose other names may lie anywhere."""
    append: bool = _further(False, "--append-verify", _RECEIVER)
    """Skip an existing file unless the source's is longer."""
    sparse: bool = _further(False, "--sparse", _RECEIVER, dispensable=True)
    """Pages of zeros become holes."""
    temp_dir: str | None = _further(None, "--temp-dir", _RECEIVER)
    partial_dir: str | None = _further(None, "--partial-dir", _RECEIVER, dispensable=True)
    """The name of the hidden folders in which rsync may have left partial files."""
    remove_sources: bool = _further(False, "--remove-source-files", _BOTH)
    implied_dirs: bool = _further(True, "--no-implied-dirs", _RECEIVER)
    """If false, the folders on the way to the `named` paths are used as they are found."""
    executability: bool = _further(False, "--executability", _RECEIVER)
    superuser: bool | None = _further(None, "--super", _RECEIVER)
    """Whether to try what only root may do. By default root does."""
    usermap: str = _further("", "--usermap", _RECEIVER)
    groupmap: str = _further("", "--groupmap", _RECEIVER)
    chmod: str = _further("", "--chmod", _RECEIVER)
    chown: str = _further("", "--chown", _RECEIVER)

    behaviour: Behaviour = _further(Behaviour(), "gcsync rsync", _BOTH)  # noqa: RUF009
    filters: Sequence[str] = _further((), "--filter", _BOTH)
    """In the form of `rsync_syntax.FilterRule`."""
    named: Sequence[str] | None = _further(None, "--relative", _RECEIVER)
    """The only paths that are synced. One that ends in a slash goes with all below it."""
    sources: Sequence[str] = _further((), "gcsync rsync", _SENDER)
    """As they were typed, for a server to expand."""
    recursive: bool = _further(True, "gcsync ls", _SENDER)
    dirs: bool = _further(False, "--dirs", _SENDER)
    relative: bool = _further(False, "--relative", _SENDER)
    prune_empty: bool = _further(False, "--prune-empty-dirs", _SENDER)
    omit_mounts: bool = _further(False, "-xx", _SENDER)
    links: bool = _further(True, "--no-links", _SENDER)
    safe_links: bool = _further(False, "--safe-links", _SENDER)
    copy_unsafe_links: bool = _further(False, "--copy-unsafe-links", _SENDER)
    copy_folder_links: bool = _further(False, "--copy-dirlinks", _SENDER)
    ignore_missing: bool = _further(False, "--ignore-missing-args", _SENDER)
    ignore_errors: bool = _further(False, "--ignore-errors", _SENDER)

    overtaking_size: int | None = _further(None, "--watch", _RECEIVER)
    """Replace nothing but files, and only where both versions have at most this size."""

    ask_before_deleting: bool = False
    """If that would remove most of the destination."""
    lists_only: bool = False
    """This pull is `gcsync ls`, as a server's log should say."""
    two_way: bool = False
    """This is one step of a sync, which has chosen the entries and has fewer options."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.temp_dir is not None and (not self.temp_dir or "\0" in self.temp_dir):
            raise UsageError("--temp-dir needs the name of a folder.")
        if self.remove_sources:  # a copy that only looks right is no reason to remove its source
            object.__setattr__(self, "checksum", True)

    @classmethod
    def of(cls, settings: Settings | None) -> "AllSettings":
        if isinstance(settings, cls):
            return settings
        if settings and not all(hasattr(settings, name) for name in ("delete", "dry_run")):
            raise UsageError(f"The settings must be a gcsync.Settings, not {_kind(settings)}.")
        fields = dataclasses.fields(Settings)
        given = [field.name for field in fields if hasattr(settings, field.name)]
        return cls(**{name: getattr(settings, name) for name in given})

    @property
    def follows_links(self) -> bool:
        """Whether the sender does."""
        return self.copy_links or self.copy_unsafe_links or self.copy_folder_links

    @property
    def minds_old_versions(self) -> bool:
        """Whether a file may not simply replace one that another transfer has just put there."""
        return self.backup or self.update or self.ignore_existing

    def asking(self, before_deleting: bool) -> "AllSettings":
        return dataclasses.replace(self, ask_before_deleting=self.delete and before_deleting)

    def indispensable(self) -> "AllSettings":
        fields = (field for field in dataclasses.fields(self) if field.metadata.get("dispensable"))
        defaults: dict[str, Any] = {field.name: field.default for field in fields}
        return dataclasses.replace(self, **defaults)

    def further(self, role: Role) -> list["dataclasses.Field[Any]"]:
        """The settings beyond version 1 that were chosen, and that a peer in `role` must know."""
        return [
            field
            for field in dataclasses.fields(self)
            if role in field.metadata.get("roles", ())
            and getattr(self, field.name) != field.default
        ]


def _checked(name: str, value: object, kind: Any) -> object:
    """A field's value in its plain form, if it has the field's type."""
    if isinstance(kind, types.UnionType):
        return None if value is None else _checked(name, value, typing.get_args(kind)[0])
    if typing.get_origin(kind) is Literal:
        if value not in (choices := typing.get_args(kind)):
            raise UsageError(f"{name} is one of {', '.join(map(repr, choices))}, not {value!r}.")
        return value
    if typing.get_origin(kind) is Sequence:
        if isinstance(value, str | bytes) or not isinstance(value, Iterable):
            raise UsageError(f"Give {name} as a list, not as one {type(value).__name__}.")
        return tuple(_checked(name, item, typing.get_args(kind)[0]) for item in value)
    if kind is str and isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if kind is bool and not (isinstance(value, str) and value.lower() in _NO):
        return bool(value)
    if kind is int and isinstance(value, SupportsFloat) and not math.isnan(value):
        return math.floor(max(-_MOST, min(value, _MOST)))  # type: ignore[call-overload]
    if not isinstance(value, kind):
        raise UsageError(f"{name} takes a value of type {kind.__name__}, not {_kind(value)}.")
    return value


def _kind(value: object) -> str:
    return f"one of type {type(value).__name__}"
