"""The private folder that holds keys, and how a file in it is replaced."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from gcsync.errors import FileError
from gcsync.text import escape


def config_folder() -> Path:
    """Where keys are stored. It may not exist yet."""
    base = os.environ.get("XDG_CONFIG_HOME", "")
    return Path(base if os.path.isabs(base) else os.path.expanduser("~/.config"), "gcsync")


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make a private folder, be its only writer, and sync it afterwards."""
    try:
        config_folder().mkdir(0o700, parents=True, exist_ok=True)
        folder.mkdir(0o700, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        raise FileError(
            f"Cannot store a key in {escape(str(folder))}: {error.strerror}; "
            "set XDG_CONFIG_HOME to a folder that you can write."
        ) from error


def write_line(path: Path, line: str) -> None:
    """Replace a file in one step. Its folder must be `locked`."""
    draft = path.with_name(".new")
    draft.unlink(missing_ok=True)
    with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        print(line, file=file, flush=True)
        os.fsync(file.fileno())
    draft.replace(path)
