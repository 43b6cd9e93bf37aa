"""`gcsync` processes that can be halted just before any one of their file operations.

A process is forked with its modules loaded and then runs the command's `main`, which is several
times quicker than starting Python. A `cold` one does start Python, and cannot be halted.
"""

import contextlib
import importlib
import mmap
import os
import pkgutil
import signal
import sys
import traceback

import gcsync
from gcsync.__main__ import main
from tests.support.processes import GCSYNC

READS = frozenset({"open", "os.listdir"})
_CHANGES = ("rename", "remove", "rmdir", "mkdir", "symlink", "utime", "chmod", "truncate")
OPERATIONS = READS | {f"os.{name}" for name in _CHANGES}  # as Python's audit hooks name them
_NOT_IN_A_TRANSFER = ("gcsync.experiments", "gcsync.cli.compare", "gcsync.cli.failure_rate")

for _module in pkgutil.walk_packages(gcsync.__path__, "gcsync."):
    if not _module.name.startswith(_NOT_IN_A_TRANSFER):
        importlib.import_module(_module.name)


class Command:
    """Its output goes to the file `log`. Once it is `halted`, `resume` lets it go on."""

    def __init__(self, arguments, log, *, cold=False, halt_at=0, halt_before=OPERATIONS):
        self.code, self.halted, self._log = None, False, log
        self._counts = memoryview(mmap.mmap(-1, 16)).cast("q")  # shared: so far, and when to halt
        self._halt_before = halt_before
        self.count_from_here(halt_at)
        log.touch()
        sys.stdout.flush()
        self._pid = os.fork()
        if not self._pid:
            self._become(list(map(str, arguments)), cold)

    @property
    def operations(self):
        return self._counts[0]

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def count_from_here(self, halt_at):
        self._counts[0], self._counts[1] = 0, halt_at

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

    def _become(self, arguments, cold):
        code = 1
        try:
            log = os.open(self._log, os.O_WRONLY | os.O_APPEND)
            os.dup2(log, 1)
            os.dup2(log, 2)
            os.closerange(3, log + 256)
            if cold:
                os.execv(GCSYNC[0], [*GCSYNC, *arguments])
            sys.argv[1:] = arguments
            sys.addaudithook(self._count)
            main()
        except SystemExit as stop:
            code = stop.code or 0
        except BaseException:
            traceback.print_exc()
        finally:
            with contextlib.suppress(BaseException):
                sys.stdout.flush()
            os._exit(code)

    def _count(self, event, _):
        if event in OPERATIONS:
            self._counts[0] += 1
            if 0 < self._counts[1] <= self._counts[0] and event in self._halt_before:
                self._counts[1] = 0
                os.kill(os.getpid(), signal.SIGSTOP)
