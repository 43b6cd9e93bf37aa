"""A quick start and a quick end: most of a small transfer's time goes into imports."""

import atexit
import contextlib
import gc
import os
import sys
from collections.abc import Callable, Iterator

_NEW_OBJECTS = 20_000  # between two collections: a tree makes a few for each file, and no cycles
_LARGE_FRAME_WORDS = 1 << 14


@contextlib.contextmanager
def quick_imports() -> Iterator[None]:
    """Keep the garbage collector away from what the block creates, which lives to the end."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_NEW_OBJECTS)
        gc.enable()


def call_with_room(function: Callable[[], None]) -> None:
    """Call a function with room on Python's stack for all the imports that nest inside it.

    CPython keeps its frames in chunks of 16 KiB, which it maps and unmaps whenever a call crosses
    the end of one: some 1,700 times in the imports of a push. A large frame gets a chunk of twice
    its own size, and later frames use the rest.
    """

    def large_frame() -> None:
        function()

    large_frame.__code__ = large_frame.__code__.replace(co_stacksize=_LARGE_FRAME_WORDS)
    large_frame()


@contextlib.contextmanager
def quick_exit() -> Iterator[None]:
    """If the block exits with 0, spare Python the taking apart of its modules.

    Its threads are still awaited, and the exit handlers that the block registers still run.
    """
    succeeded = False

    def leave() -> None:
        with contextlib.suppress(OSError, ValueError):  # the ordinary exit then reports that
            if succeeded:
                for stream in filter(None, (sys.stdout, sys.stderr)):
                    stream.flush()
                os._exit(0)

    atexit.register(leave)
    try:
        yield
    except SystemExit as stop:
        succeeded = not stop.code
        raise
    finally:
        gc.freeze()  # spares the ordinary exit a last search for garbage
