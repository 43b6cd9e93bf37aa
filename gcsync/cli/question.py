"""Asks a person at a terminal before `--delete` removes most of a destination."""

import contextlib
import os
import select
import sys
import threading
from collections.abc import Iterator

from gcsync.cli.progress import Display
from gcsync.text import escape
from gcsync.transfer.roles.request import ConfirmDelete, LargeDeletion

SHOWN_PATHS = 10
_WAKE_SECONDS = 0.1


def someone_is_there() -> bool:
    """A job in the background would be stopped by reading the terminal."""
    try:
        return os.isatty(0) and os.isatty(2) and os.tcgetpgrp(0) == os.getpgrp()
    except OSError:  # it is not this process's own terminal, so no job control applies
        return True


@contextlib.contextmanager
def deletion_question(display: Display | None, *, wanted: bool) -> Iterator[ConfirmDelete | None]:
    """Yield what the transfer's thread calls to ask, or None if nobody is to be asked."""
    over = threading.Event()

    def ask(deletion: LargeDeletion) -> bool:
        with display.paused() if display else contextlib.nullcontext():
            print(_wording(deletion), end="", file=sys.stderr, flush=True)
            while not select.select([0], [], [], _WAKE_SECONDS)[0]:
                if over.is_set():
                    return False
            return os.read(0, 1024).strip().lower() in (b"y", b"yes")

    try:
        yield ask if wanted and someone_is_there() else None
    finally:
        over.set()


def _wording(deletion: LargeDeletion) -> str:
    lines = [
        f"--delete would remove {deletion.doomed:,} of the {deletion.total:,} entries there:",
        *(f"  {escape(path)}" for path in deletion.paths[:SHOWN_PATHS]),
        *["  and more; --dry-run lists them all"] * (len(deletion.paths) > SHOWN_PATHS),
        "Go on? [y/N] ",
    ]
    return "\n".join(lines)
