"""`gcsync conflicts` and `gcsync resolve`."""

import dataclasses
import difflib
import os
import stat
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gcsync.cli.output import count, errors_as_json, print_json, say, size
from gcsync.cli.typed_paths import expand_home
from gcsync.conflicts.finding import (
    OpenConflict,
    conflict_of_copy,
    conflicts_about,
    conflicts_in,
    noted_conflicts,
)
from gcsync.errors import FileError, UsageError
from gcsync.files.disk.names import quoted, reason
from gcsync.jobs.folder import job_folders

_MOST_DIFF_BYTES = 1 << 20
_MOST_DIFF_LINES = 200
_CHOICES = "local, remote, current or copy"


def conflicts(
    folder: Annotated[
        str | None,
        Argument(
            metavar="FOLDER",
            help="By default the current one, and all synced from here.",
        ),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the conflicts as JSON.")] = False,
) -> None:
    """List the conflicts that syncs have left open.

    A conflict is open for as long as its copy exists. With a FOLDER, this works on either side of
    a sync.

    Examples:
      gcsync conflicts
      gcsync conflicts ~/site
    """
    with errors_as_json(as_json):
        found = sorted(set(_find(folder)), key=lambda conflict: conflict.copy)
    if as_json:
        print_json({"conflicts": list(map(dataclasses.asdict, found))})
        return
    for conflict in found:
        say(_shown(conflict.path))
        say(f"  since {_clock(conflict.time)}; the copy holds {_origins(conflict)[1]}")
        say(f"  {_shown(conflict.copy)}")
    open_ones = count(len(found), "open conflict")
    say(f"{open_ones}. `gcsync resolve FILE` settles one." if found else "No open conflicts.")


def _find(folder: str | None) -> Iterator[OpenConflict]:
    if folder is None:
        copies = (copy for job in job_folders() for copy in job.read("report").get("conflicts", ()))
        yield from filter(None, map(conflict_of_copy, filter(os.path.lexists, copies)))
        yield from noted_conflicts()
        if not Path.home().is_relative_to(Path.cwd()):  # which would take long to search
            yield from conflicts_in(os.getcwd())
        return
    try:
        os.scandir(path := expand_home(folder)).close()
    except OSError as error:
        raise FileError(f"Cannot look into {quoted(folder)}: {reason(error)}.") from error
    yield from conflicts_in(os.path.realpath(path))


def resolve(
    file: Annotated[str, Argument(metavar="FILE", help="The file, or its conflict's copy.")],
    keep: Annotated[
        str | None,
        Option(
            "--keep",
            metavar="VERSION",
            help="local or remote, by where it came from; current or copy, by its name now.",
        ),
    ] = None,
) -> None:
    """Settle a conflict by keeping one version.

    It shows where both versions came from and how they differ, and asks unless --keep is given.
    The other version is kept as a backup, outside the folder. The next sync carries the outcome to
    the other side.

    Examples:
      gcsync resolve notes/plan.md
      gcsync resolve notes/plan.md --keep remote
    """
    from gcsync.conflicts.resolving import resolve_conflict, stamps_of

    if keep not in (None, "local", "remote", "current", "copy"):
        raise UsageError(f"--keep takes {_CHOICES}, not {quoted(keep or '')}.")
    found = conflicts_about(expand_home(file))
    if not found:
        raise FileError(f"{quoted(file)} has no open conflict: `gcsync conflicts` lists them.")
    if len(found) > 1 and keep not in (None, "current"):
        copies = ", ".join(quoted(_shown(conflict.copy)) for conflict in found)
        raise UsageError(f"{quoted(file)} has several copies, so name one of them: {copies}.")
    for conflict in found:
        stamps = stamps_of(conflict)
        _show(conflict)
        if (keep_copy := _ask() if keep is None else _is_the_copy(keep, conflict)) is None:
            say("Both versions stay as they are.")
            continue
        backup = resolve_conflict(conflict, stamps, keep_copy=keep_copy)
        say(f"Kept {_origins(conflict)[keep_copy]} as {_shown(conflict.path)}")
        if backup is not None:
            say(f"The other is kept as {backup}")


def _is_the_copy(keep: str, conflict: OpenConflict) -> bool:
    if keep in ("current", "copy"):
        return keep == "copy"
    if conflict.side is None:
        raise UsageError(
            "Another machine or an earlier gcsync met this conflict, so it is not known which "
            "version is the local one: give --keep current or --keep copy."
        )
    return keep == conflict.side


def _ask() -> bool | None:
    """Return whether to keep the copy, or None to keep both."""
    if not sys.stdin or not sys.stdin.isatty():
        raise UsageError(f"There is no terminal to ask at: add --keep with {_CHOICES}.")
    while True:
        try:
            answer = input("Keep which? [1, 2, or Enter for both] ").strip()
        except EOFError:
            print()
            return None
        if answer in ("", "1", "2"):
            return answer == "2" if answer else None


def _origins(conflict: OpenConflict) -> tuple[str, str]:
    """Describe the version that has the name, and the one in the copy."""
    if conflict.side is None:
        return "the version that kept the name", f"the version from {conflict.host}"
    there = f", from {conflict.other_side}" if conflict.other_side else ""
    local, remote = "the local version", f"the remote version{there}"
    return (remote, local) if conflict.side == "local" else (local, remote)


def _show(conflict: OpenConflict) -> None:
    paths = conflict.path, conflict.copy
    say(f"Conflict since {_clock(conflict.time)}")
    for number, (path, origin) in enumerate(zip(paths, _origins(conflict), strict=True), 1):
        say(f"  {number}  {_shown(path)}")
        say(f"     {origin}; {_facts(path)}")
    for line in _difference(*paths):
        say(line)


def _facts(path: str) -> str:
    try:
        status = os.lstat(path)
        if stat.S_ISLNK(status.st_mode):
            return f"a symlink to {os.readlink(path)}"
    except OSError:
        return "deleted since"
    kind = "a folder" if stat.S_ISDIR(status.st_mode) else size(status.st_size)
    return f"{kind}, changed {_clock(status.st_mtime)}"


def _difference(first: str, second: str) -> list[str]:
    old, new = _text_lines(first), _text_lines(second)
    if old is None or new is None:
        return ["No diff is shown, since the two are not both text files of up to 1 MiB."]
    lines = [
        line.removesuffix("\n").expandtabs()
        for line in difflib.unified_diff(old, new, f"1 {_shown(first)}", f"2 {_shown(second)}")
    ]
    more = len(lines) - _MOST_DIFF_LINES
    rest = [f"and {count(more, 'more line')}"] * (more > 0)
    return lines[:_MOST_DIFF_LINES] + rest or ["The two have the same content."]


def _text_lines(path: str) -> list[str] | None:
    try:
        if not stat.S_ISREG(os.lstat(path).st_mode):
            return None
        with open(path, "rb") as file:
            data = file.read(_MOST_DIFF_BYTES + 1)
    except OSError:
        return None
    if len(data) > _MOST_DIFF_BYTES or b"\0" in data:
        return None
    return [line.decode("utf-8", "surrogateescape") for line in data.splitlines(keepends=True)]


def _clock(moment: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(moment))


def _shown(path: str) -> str:
    """Shorten a path below the current folder."""
    try:
        return path.removeprefix(os.path.join(os.getcwd(), ""))
    except OSError:
        return path
