"""Passes over the whole new string in order, as its literals arrive, and hashes it."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
from blake3 import blake3

from gcsync.engine.ports import Stats
from gcsync.engine.rebuild.layout import Layout

WINDOW = 1 << 20
_HASHED_ALONE = 16 << 20  # a string shorter than this is not worth a thread
_NO_LITERALS = memoryview(b"")

Sink = Callable[[int, bytes | memoryview, bool], None]
"""Takes a window's start, its content, and whether it holds any literals."""


class _Hasher:
    """BLAKE3, which goes on in a second thread while the next window is read and written."""

    def __init__(self) -> None:
        self._hash, self._size = blake3(), 0
        self._thread = ThreadPoolExecutor(1)  # starts on first use, and ends with this object
        self._busy: Future[object] | None = None

    def update(self, window: bytes | memoryview) -> None:
        """The window must not change afterwards."""
        self._wait()
        self._size += len(window)
        if self._size < _HASHED_ALONE:
            self._hash.update(window)
        else:
            self._busy = self._thread.submit(self._hash.update, window)

    def digest(self) -> bytes:
        self._wait()
        return self._hash.digest()

    def _wait(self) -> None:
        if self._busy is not None:
            self._busy.result()


class Assembly:
    """The sender runs it too, so that its digest covers the very literals that it sent."""

    def __init__(self, bits: int, stats: Stats, sink: Sink | None = None) -> None:
        self._bits, self._stats, self._sink = bits, stats, sink
        self._hash = _Hasher()

    def begin(self, layout: Layout) -> None:
        """Go on with the next slice, which may be the whole string."""
        self._layout, self._place, self._offset = layout, layout.start, 0
        self._literals = _NO_LITERALS

    def feed(self, literals: memoryview = _NO_LITERALS) -> None:
        """Take the next literals, and pass every window that lacks no more."""
        layout = self._layout
        if self._literals:
            literals = memoryview(b"".join([self._literals, literals]))
        while self._place < layout.size:
            end = min(self._place + WINDOW, layout.size)
            needed = layout.literal_offset(end) - self._offset
            if needed > len(literals):
                break
            layout.text.tick()
            window = layout.read(np.array([self._place]), np.array([end]), literals, self._offset)
            self._hash.update(window)
            if self._sink:
                self._sink(self._place, window, needed > 0)
            self._place, self._offset, literals = end, self._offset + needed, literals[needed:]
            self._stats.built_bytes = end * self._bits // 8
        self._literals = literals

    def digest(self) -> bytes:
        """Of all that has passed."""
        return self._hash.digest()
