"""Asks a person at a terminal before `--delete` removes most of a destination."""

from __future__ import annotations

import contextlib
import os
import select
import sys
import threading
from typing import TYPE_CHECKING

from gcsync.cli.progress import Display
from gcsync.text import escape

if TYPE_CHECKING:
    from gcsync.transfer.roles.request import LargeDeletion

SHOWN_PATHS = 10
_WAKE_SECONDS = 0.1


def someone_is_there() -> bool:
    """A job in the background would be stopped by reading the terminal."""
    try:
        return os.isatty(0) and os.isatty(2) and os.tcgetpgrp(0) == os.getpgrp()
    except OSError:  # it is not this process's own terminal, so no job control applies
        return True


class DeletionQuestion:
    """The transfer's thread calls it, and waits for the answer."""

    def __init__(self) -> None:
        self.display: Display | None = None
        """The progress line, which must make way for the question."""
        self._withdrawn = threading.Event()

    def __call__(self, deletion: LargeDeletion) -> bool:
        with self.display.paused() if self.display else contextlib.nullcontext():
            print(_wording(deletion), end="", file=sys.stderr, flush=True)
            while not select.select([0], [], [], _WAKE_SECONDS)[0]:
                if self._withdrawn.is_set():
                    print(file=sys.stderr)
                    return False
            return os.read(0, 1024).strip().lower() in (b"y", b"yes")

    def withdraw(self) -> None:
        self._withdrawn.set()


def _wording(deletion: LargeDeletion) -> str:
    lines = [
        f"--delete would remove {deletion.to_delete:,} of the {deletion.total:,} entries there:",
        *(f"  {escape(path)}" for path in deletion.paths[:SHOWN_PATHS]),
        *["  and more; --dry-run lists them all"] * (len(deletion.paths) > SHOWN_PATHS),
        "Go on? [y/N] ",
    ]
    return "\n".join(lines)
