"""Passes over the whole new string in order, a window at a time, and hashes it.

A window can be put together as soon as all of its literals have arrived. Where many windows are
ready at once, a second thread reads and hashes the next ones while the first thread writes.
"""

import collections
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from blake3 import blake3

from gcsync.engine.ports import Stats
from gcsync.engine.rebuild.layout import Layout

WINDOW = 1 << 20
_WORTH_A_THREAD = 8  # windows
_READ_AHEAD = 4  # windows: so few are still in the processor's cache when they are written
_NO_LITERALS = memoryview(b"")

Sink = Callable[[int, bytes | memoryview, bool], None]
"""Takes a window's start, its content, and whether it holds any literals."""


class _Window(NamedTuple):
    start: int
    end: int
    literals: memoryview
    literal_offset: int
    """Where `literals` lie in the stream."""


class Assembly:
    """The sender runs it too, without a sink. If it is not `hashing`, it only counts progress."""

    def __init__(
        self, bits: int, stats: Stats, sink: Sink | None = None, *, hashing: bool = True
    ) -> None:
        self._bits, self._stats, self._sink, self._hashing = bits, stats, sink, hashing
        self._hash = blake3()

    def begin(self, layout: Layout) -> None:
        """Go on with the next slice, which may be the whole string."""
        self._layout, self._place, self._offset = layout, layout.start, 0
        self._literals = _NO_LITERALS

    def feed(self, literals: memoryview = _NO_LITERALS) -> None:
        """Take the next literals, and pass every window that lacks no more."""
        if self._literals:
            literals = memoryview(b"".join([self._literals, literals]))
        windows = self._complete_windows(literals)
        if self._sink and len(windows) >= _WORTH_A_THREAD and self._layout.text.safe_for_threads:
            self._pass_in_two_threads(windows)
        else:
            for window in windows:
                self._pass(window, self._read_and_hash(window) if self._hashing else b"")

    def digest(self) -> bytes:
        """Return the digest of all that has passed."""
        return self._hash.digest()

    def _complete_windows(self, literals: memoryview) -> list[_Window]:
        """Share out the literals among the next windows, and keep the rest for later."""
        layout, windows = self._layout, []
        while self._place < layout.size:
            end = min(self._place + WINDOW, layout.size)
            needed = layout.literal_offset(end) - self._offset
            if needed > len(literals):
                break
            windows.append(_Window(self._place, end, literals[:needed], self._offset))
            self._place, self._offset, literals = end, self._offset + needed, literals[needed:]
        self._literals = literals
        return windows

    def _pass_in_two_threads(self, windows: Sequence[_Window]) -> None:
        ahead = collections.deque[tuple[_Window, Future[bytes | memoryview]]]()
        with ThreadPoolExecutor(1) as reader:
            for window in windows:
                ahead.append((window, reader.submit(self._read_and_hash, window)))
                while len(ahead) > (0 if window is windows[-1] else _READ_AHEAD):
                    oldest, content = ahead.popleft()
                    self._pass(oldest, content.result())

    def _read_and_hash(self, window: _Window) -> bytes | memoryview:
        self._layout.text.tick()
        content = self._layout.read_range(*window)
        self._hash.update(content)
        return content

    def _pass(self, window: _Window, content: bytes | memoryview) -> None:
        if self._sink:
            self._sink(window.start, content, len(window.literals) > 0)
        self._stats.built_bytes = window.end * self._bits // 8
