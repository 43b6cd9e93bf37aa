"""Paths as people type them on a command line."""

import os
from pathlib import Path

from gcsync.errors import UsageError


def expand_home(path: str) -> str:
    """Expand a leading `~`, which a shell leaves alone in quotes and after `--option=`.

    If the current folder has an entry of that very name, the entry is meant.
    """
    if path.startswith("~") and not os.path.lexists(path.partition("/")[0]):
        return os.path.expanduser(path)
    return path


def file_path(typed: str) -> Path:
    """The `parser` of a parameter that names a file. It leaves the opening to the command."""
    if not typed:
        raise UsageError("The name of a file is empty: is a variable unset?")
    return Path(expand_home(typed))


def or_standard_input(path: Path | str) -> str:
    return "/dev/stdin" if str(path) == "-" else str(path)
