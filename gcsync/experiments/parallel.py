"""Independent runs, spread over processes."""

import os
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from multiprocessing import get_context
from typing import TypeVar

from gcsync.errors import GcsyncError

Task = TypeVar("Task")
Result = TypeVar("Result")


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_all(work: Callable[[Task], Result], tasks: Iterable[Task], jobs: int) -> Iterator[Result]:
    """Yield `work(task)` for each task, in order. One job needs no other process."""
    if jobs == 1:
        yield from map(work, tasks)
        return
    # Spawned, since forking beside a progress thread can deadlock. Ctrl-C is the parent's alone.
    pool = ProcessPoolExecutor(jobs, get_context("spawn"), _ignore_interrupts)
    try:
        yield from pool.map(work, tasks)
    except BrokenExecutor as error:
        raise GcsyncError("A worker process died; if memory ran out, use fewer --jobs.") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
