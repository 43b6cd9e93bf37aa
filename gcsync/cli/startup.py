"""A quick start: most of a small transfer's time goes into imports."""

import contextlib
import gc
from collections.abc import Iterator

_NEW_OBJECTS = 20_000  # between two collections: a tree makes a few for each file, and no cycles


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
