"""Runs the command of `--on-change` after exchanges that changed something.

The command is the user's own shell text, and nothing is ever added to it. The changed paths reach
it on standard input, absolute and each ended by a NUL, so no name can be taken for an option.
"""

import asyncio
import contextlib
import fcntl
import os
import signal
import subprocess
import tempfile
from collections.abc import Callable, Coroutine, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from gcsync.cli.output import complain
from gcsync.files.disk.names import reason
from gcsync.transfer.results import Progress, Result

T = TypeVar("T")

_STOP_SECONDS = 5.0
_LOOK_SECONDS = 0.1


class ChangeCommand:
    """Changes that arrive while the command runs are gathered for its next run.

    So are those of a run that has failed.
    """

    def __init__(
        self,
        command: str,
        places: Mapping[str, str],
        directory: str = ".",
        input_file: Path | None = None,
    ) -> None:
        """`places` has the path on this machine of each source, by its name in a result.

        A job names an `input_file`. The command holds a lock on it through its standard input, so
        a run that has outlived a killed job keeps the next one waiting.
        """
        self._input_file = input_file
        self._command, self._places, self._directory = command, places, directory
        self._paths: dict[str, None] = {}
        """These have changed since a run last began."""
        self._unfinished: dict[str, None] = {}
        """These were given to a run that is under way or has failed."""
        self._has_moved_data = self._was_cut = self._has_run = False
        self._due = asyncio.Event()
        self.on_news: Callable[[], None] = lambda: None
        """Called when `untold` may have changed."""
        self.failure: str | None = None
        """How the last run failed, if it did."""

    def untold(self) -> list[str]:
        """Return the paths that a later process should take over."""
        is_unsure = self._has_moved_data or self._was_cut
        return [*self._unfinished, *self._paths, *(self._places.values() if is_unsure else ())]

    def take_over(self, paths: Iterable[str]) -> None:
        """Keep only the paths in these places, since an edit may have given the job others."""
        places = tuple(os.path.join(place, "") for place in self._places.values())
        self._unfinished = {path: None for path in paths if f"{path}/".startswith(places)}

    def on_progress(self, progress: Progress) -> None:
        if progress.total_bytes and not self._has_moved_data:
            self._has_moved_data = True
            self.on_news()

    def exchange_was_cut(self) -> None:
        """What such an exchange has changed is not known, so the next run gets the sources."""
        self._was_cut |= self._has_moved_data

    def add(self, result: Result | None) -> None:
        if result is None or result.dry_run:
            return
        self.on_news()
        if self._was_cut:
            self._paths |= dict.fromkeys(self._places.values())
        if self._was_cut or (self._unfinished and not self._has_run):
            self._due.set()
        self._has_moved_data = self._was_cut = False
        for change in result.changes:
            root, _, rest = change.path.rstrip("/").partition("/")
            steps = rest.split("/") if rest else []
            if root in self._places and ".." not in steps and "\0" not in rest:
                self._paths[os.path.join(self._places[root], *steps)] = None
                self._due.set()

    async def beside(self, watch: Coroutine[Any, Any, T]) -> T:
        """Run the command whenever it is due, for as long as `watch` runs."""

        async def repeat() -> None:
            while True:
                await self._due.wait()
                await self.run_if_due(own_group=True)

        runs = asyncio.create_task(repeat())
        try:
            return await watch
        finally:
            runs.cancel()
            await asyncio.gather(runs, return_exceptions=True)

    async def run_if_due(self, *, own_group: bool = False) -> None:
        """With `own_group`, all that the command has started can be stopped with it."""
        self._due.clear()
        paths = self._unfinished = self._unfinished | self._paths
        if not paths:
            return
        self._paths, self._has_run = {}, True
        try:
            code = await self._run(b"".join(os.fsencode(p) + b"\0" for p in paths), own_group)
            ending = f"ended with exit code {code}" if code > 0 else f"died of signal {-code}"
            self.failure = f"the command {ending}" if code else None
        except OSError as error:
            self.failure = f"the command cannot be run: {reason(error)}"
        if self.failure:
            complain(f"--on-change: {self.failure}.")
        else:
            self._unfinished = {}
        self.on_news()

    async def _run(self, data: bytes, own_group: bool) -> int:
        # A file and not a pipe, since a command that reads no input must not block us.
        with (
            self._input_file.open("a+b") if self._input_file else tempfile.TemporaryFile() as paths
        ):
            while self._input_file and not _lock(paths.fileno()):
                await asyncio.sleep(_LOOK_SECONDS)
            paths.truncate(0)
            paths.write(data)
            paths.seek(0)
            process = subprocess.Popen(
                ["/bin/sh", "-c", self._command],
                stdin=paths,
                stdout=2,  # standard output is for gcsync's own result
                cwd=self._directory,
                start_new_session=own_group,
            )
        try:
            return await asyncio.to_thread(process.wait)
        finally:
            for number in signal.SIGTERM, signal.SIGKILL:
                if process.returncode is None:
                    with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                        (os.killpg if own_group else os.kill)(process.pid, number)
                        process.wait(_STOP_SECONDS)
            if self._input_file:  # something that the command has left running may hold the lock
                self._input_file.unlink(missing_ok=True)


def _lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
