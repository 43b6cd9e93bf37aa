"""Gives back the memory of past exchanges, so that a watch or a server stays small."""

import gc
import time

from gcsync.files.disk.file_systems import c_library

_PAUSES = 50  # a multiple of what it takes, which bounds its share of a core
_M_ARENA_MAX = -8
_due = 0.0


def make_no_more_heaps() -> None:
    """glibc gives each thread a heap that stays as large as it ever was, and threads take turns."""
    if tune := getattr(c_library(), "mallopt", None):
        tune(_M_ARENA_MAX, 1)


def tidy_up() -> None:
    """Python looks for cycles by the number of new objects, whatever buffers they hold."""
    global _due
    if time.monotonic() >= _due and gc.isenabled():
        started = time.thread_time()
        gc.collect()
        if trim := getattr(c_library(), "malloc_trim", None):
            trim(0)
        _due = time.monotonic() + _PAUSES * (time.thread_time() - started)
