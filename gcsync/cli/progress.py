"""The progress line, shown on standard error when that is a terminal."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from gcsync.transfer.results import Progress

QUIET_SECONDS = 0.1  # a transfer that is over sooner is spared the import of rich


@contextlib.contextmanager
def progress_line(*, wanted: bool = True) -> Iterator[Callable[[Progress], None] | None]:
    """Yield an `on_progress` callback, or None if nothing is to be shown.

    Nothing is drawn before the first report, so ssh can ask for a password undisturbed.
    """
    if not (wanted and sys.stderr and sys.stderr.isatty()):
        yield None
        return
    started = time.monotonic()
    bar = None
    with contextlib.ExitStack() as stack:

        def show(progress: Progress) -> None:
            nonlocal bar
            if bar is not None:
                bar.progress = progress
            elif time.monotonic() - started >= QUIET_SECONDS:
                from gcsync.cli.bar import Bar

                bar = Bar(progress, started)
                stack.enter_context(bar.live())

        yield show
