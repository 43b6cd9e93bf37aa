"""The progress, shown on standard error when that is a terminal."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from gcsync.cli.output import complain
from gcsync.transfer.results import Progress

if TYPE_CHECKING:
    from gcsync.cli.bar import Bar

QUIET_SECONDS = 0.1  # a transfer that is over sooner is spared the import of rich


class Display:
    """An `on_progress` callback. It draws nothing before its first call, so ssh can prompt."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._bar: Bar | None = None
        self._drawing = contextlib.ExitStack()
        self._screen = threading.Lock()

    def __call__(self, progress: Progress) -> None:
        if bar := self._bar:
            bar.progress = progress
        elif time.monotonic() - self._started >= QUIET_SECONDS and self._screen.acquire(False):
            try:
                from gcsync.cli.bar import Bar

                self._bar = Bar(progress)
                self._drawing.enter_context(self._bar.live())
            finally:
                self._screen.release()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Leave the terminal to another thread, which has something to ask."""
        with self._screen:
            self.erase()
            yield

    def erase(self) -> None:
        self._bar = None
        self._drawing.close()


@contextlib.contextmanager
def progress_line(*, wanted: bool = True) -> Iterator[Display | None]:
    """Yield an `on_progress` callback, or None if nothing is to be shown."""
    if not (wanted and sys.stderr and sys.stderr.isatty()):
        yield None
        return
    display = Display()
    try:
        yield display
    finally:
        display.erase()


def notice_printer(display: Display | None) -> Callable[[str], None]:
    """An `on_notice` callback. The progress comes back below each notice."""

    def show(notice: str) -> None:
        if display is not None:
            display.erase()
        complain(notice)

    return show
