"""Runs clients and servers, and measures their time and peak memory.

Peak memory is the largest resident set of the command or any one of its children. It comes from
GNU time: a child started from here would inherit this large process's peak as its own.
"""

import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from bench.errors import BenchmarkError
from bench.relay import HOST

GNU_TIME = "gtime" if sys.platform == "darwin" else "time"
ADMIN_PATH = f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"
_RUN_SECONDS = 1800  # a command that takes longer is taken to hang
_START_STOP_SECONDS = 30


@dataclass(frozen=True)
class Finished:
    output: str
    seconds: float
    peak_memory: int


@dataclass
class Server:
    port: int
    peak_memory: int = 0
    """In bytes, known once the server has stopped."""


def require(*programs: str) -> None:
    if missing := [program for program in programs if not shutil.which(program)]:
        raise BenchmarkError(
            f"Not installed: {', '.join(missing)}. Run `apt-get install rsync time zstd xdelta3 "
            "bsdiff` on Debian, or `brew install rsync gnu-time zstd xdelta bsdiff` on macOS."
        )


def run(command: Sequence[str], environment: Mapping[str, str] | None = None) -> Finished:
    """Run a command that must succeed."""
    with tempfile.NamedTemporaryFile() as usage:
        began = time.perf_counter()
        with _start(command, environment, usage.name, subprocess.PIPE) as process:
            try:
                output, complaint = process.communicate(timeout=_RUN_SECONDS)
            except subprocess.TimeoutExpired:
                raise BenchmarkError(f"`{shlex.join(command)}` did not finish.") from None
            finally:
                _signal(process, signal.SIGKILL)
        seconds = time.perf_counter() - began
        if process.returncode:
            raise BenchmarkError(
                f"`{shlex.join(command)}` exited with {process.returncode}: {_tail(complaint)}"
            )
        return Finished(output, seconds, _peak_memory(usage.name))


def free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def serving(command: Sequence[str], environment: Mapping[str, str], port: int) -> Iterator[Server]:
    """Keep a server running, from when it accepts connections on that port."""
    server = Server(port)
    with (
        tempfile.NamedTemporaryFile() as usage,
        tempfile.NamedTemporaryFile() as log,
        _start(command, environment, usage.name, log.fileno()) as process,
    ):
        try:
            if not _listens(process, port):
                complaint = _tail(Path(log.name).read_text(errors="replace"))
                raise BenchmarkError(f"`{shlex.join(command)}` did not start: {complaint}")
            yield server
            _signal(process, signal.SIGINT)  # which GNU time ignores, so it lives to report
            process.wait(_START_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            raise BenchmarkError(f"`{shlex.join(command)}` did not stop on SIGINT.") from None
        finally:
            _signal(process, signal.SIGKILL)
        server.peak_memory = _peak_memory(usage.name)


def _start(
    command: Sequence[str], environment: Mapping[str, str] | None, usage: str, output: int
) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [GNU_TIME, "--format=%M", f"--output={usage}", *command],
        env={**os.environ, **(environment or {})},
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
        text=True,
        errors="replace",
        start_new_session=True,
    )


def _signal(process: subprocess.Popen[str], number: signal.Signals) -> None:
    """Signal GNU time and all below it, unless it has ended."""
    if process.poll() is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, number)


def _listens(process: subprocess.Popen[str], port: int) -> bool:
    deadline = time.monotonic() + _START_STOP_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(ConnectionError), socket.create_connection((HOST, port)):
            return True
        time.sleep(0.01)
    return False


def _peak_memory(usage: str) -> int:
    return 1024 * int(Path(usage).read_text().split()[-1])


def _tail(text: str) -> str:
    return repr(text.strip()[-600:])
