"""`gcsync` processes whose file operations are recorded, and can each be halted or made to fail.

A process is forked with its modules loaded and then runs the command's `main`, which is several
times quicker than starting Python. A `cold` one does start Python, and runs untouched.
"""

import contextlib
import gc
import importlib
import mmap
import os
import pkgutil
import random
import signal
import sys
import tempfile
import traceback
from dataclasses import dataclass
from pathlib import Path

import gcsync
from gcsync.__main__ import main
from gcsync.files.disk import system
from gcsync.files.twoway.state import PairState
from tests.soak.circumstances import CIRCUMSTANCES
from tests.soak.journal import GROUPS, Recorder
from tests.support.engine import some_text, with_byte_edits
from tests.support.processes import GCSYNC
from tests.support.transfers import Sync
from tests.support.trees import write

OPERATIONS = tuple(GROUPS)
_NOT_IN_A_TRANSFER = (
    *("gcsync.experiments", "gcsync.cli.compare", "gcsync.cli.failure_rate"),
    "gcsync.codes.textbook",  # it brings in numba, which doubles the cost of a fork
)


def warm_up():
    """Load what a transfer needs and fill its caches, once for all the processes to be forked."""
    for module in pkgutil.walk_packages(gcsync.__path__, "gcsync."):
        if not module.name.startswith(_NOT_IN_A_TRANSFER):
            importlib.import_module(module.name)
    with tempfile.TemporaryDirectory() as folder:
        sync, rng = Sync(Path(folder), "push"), random.Random(0)
        text = some_text(rng, 100_000)
        write(sync.target, {"file": text})
        write(sync.source, {"file": with_byte_edits(rng, text, 100)})
        sync("file", optimize="bytes")
    gc.freeze()  # or each fork's collector would copy every page


@dataclass(frozen=True)
class Watch:
    """Where a process records its operations on `root`, and before which of them it may halt."""

    journal: os.PathLike
    root: os.PathLike
    groups: tuple
    circumstances: tuple


class Command:
    """Its output goes to the file `log`. Once it is `halted`, `resume` lets it go on.

    With no `watch` it is cold.
    """

    def __init__(self, arguments, log, watch, halt_at=0):
        self.code, self.halted, self._log, self._watch = None, False, log, watch
        self.line = " ".join(["gcsync", *map(str, arguments)])
        self._counts = _shared(len(OPERATIONS))
        self._until_halt, self._busy = _shared(1), _shared(1)
        self._failure = _shared(2)  # an error number, and how many operations are yet to get it
        self.count_from_here(halt_at)
        log.touch()
        sys.stdout.flush()
        self._pid = os.fork()
        if not self._pid:
            self._become(list(map(str, arguments)))

    @property
    def operations(self):
        return dict(zip(OPERATIONS, self._counts, strict=True))

    @property
    def unrecorded(self):
        """Whether it is between an operation and its record."""
        return bool(self._busy[0])

    @property
    def died_unrecorded(self):
        return self.ended() and self.unrecorded

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def count_from_here(self, halt_at):
        self._until_halt[0], self._failure[1] = halt_at, 0
        for group in range(len(OPERATIONS)):
            self._counts[group] = 0

    def fail(self, error_number, times):
        """Fail the operation before which it is halted, and the next ones of the same groups."""
        self._failure[0], self._failure[1] = error_number, times

    def ended(self):
        if self.code is None:
            pid, status = os.waitpid(self._pid, os.WNOHANG | os.WUNTRACED)
            if pid and os.WIFSTOPPED(status):
                self.halted = True
            elif pid:
                self.code = os.waitstatus_to_exitcode(status)
        return self.code is not None

    def signal(self, number):
        if self.code is None:
            os.kill(self._pid, number)

    def resume(self):
        self.halted = False
        self.signal(signal.SIGCONT)

    def kill(self):
        if self.code is None:
            self.signal(signal.SIGKILL)
            self.code = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])

    def _become(self, arguments):
        code = 1
        try:
            log = os.open(self._log, os.O_WRONLY | os.O_APPEND)
            os.dup2(log, 1)
            os.dup2(log, 2)
            os.closerange(3, log + 256)
            if not self._watch:
                os.execv(GCSYNC[0], [*GCSYNC, *arguments])
            sys.argv[1:] = arguments
            recorder = Recorder(self._watch.journal, self._watch.root, self._before, self._busy)
            recorder.install(system)
            recorder.note_the_state(PairState)
            for name in self._watch.circumstances:
                CIRCUMSTANCES[name]()
            main()
        except SystemExit as stop:
            code = stop.code or 0
            if code == 0 and arguments[0] != "serve":
                recorder.note("success")
        except BaseException:
            traceback.print_exc()
        finally:
            with contextlib.suppress(BaseException):
                sys.stdout.flush()
            os._exit(code)

    def _before(self, group):
        self._counts[OPERATIONS.index(group)] += 1
        if group in self._watch.groups:
            self._until_halt[0] -= 1
            if self._until_halt[0] == 0:
                os.kill(os.getpid(), signal.SIGSTOP)
            if self._failure[1]:
                self._failure[1] -= 1
                raise OSError(self._failure[0], os.strerror(self._failure[0]))


def _shared(count):
    """Whole numbers that a forked process shares with this one."""
    return memoryview(mmap.mmap(-1, 8 * count)).cast("q")
