"""Reading that goes on in a second thread during the rounds.

In a round the two sides take turns, so each is idle for half of the time. If neither read ahead,
the receiver's disk would start only once the sender had read its whole file.
"""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from blake3 import blake3

from gcsync.engine.strings.text import CHUNK, Text

T = TypeVar("T")

_STRETCH = 16 << 20  # one byte tells whether so many are in the system's cache
_MOST_AHEAD = 2 << 30  # more might push the start out of that cache before the rounds have read it


def early_digest(text: Text) -> contextlib.AbstractContextManager[Future[bytes]]:
    """Work out the BLAKE3 digest of the whole text while the block runs."""

    def digest(stop: threading.Event) -> bytes:
        state = blake3()
        for chunk in _chunks(text, 0, text.size, stop):
            state.update(chunk)
        return state.digest()

    return _in_background(digest)


def reading_ahead(
    text: Text, ranges: Iterable[tuple[int, int]]
) -> contextlib.AbstractContextManager[Future[None]]:
    """Bring these starts and lengths into the system's cache while the block runs."""

    def read(stop: threading.Event) -> None:
        passed, room = 0, _MOST_AHEAD
        for start, length in ranges:
            while (passed := max(passed, start)) < start + length and room > 0:
                end = min(passed + _STRETCH, text.size)
                if stop.is_set():
                    return
                if not text.is_cached(end - 1):
                    room -= sum(map(len, _chunks(text, passed, end, stop)))
                passed = end

    return _in_background(read)


def _chunks(text: Text, start: int, end: int, stop: threading.Event) -> Iterator[memoryview]:
    for at in range(start, end, CHUNK):
        if stop.is_set():
            return
        yield text.read(at, min(CHUNK, end - at))


@contextlib.contextmanager
def _in_background(work: Callable[[threading.Event], T]) -> Iterator[Future[T]]:
    """The thread ends with the block. A result that was not taken by then may be incomplete."""
    stop = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        try:
            yield thread.submit(work, stop)
        finally:
            stop.set()
