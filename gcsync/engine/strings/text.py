"""Reads many ranges of a source at once: from memory if it is small, else in bounded chunks."""

import itertools
import threading
import weakref
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import ClassVar

import numpy as np
from xxhash import xxh3_64, xxh3_64_intdigest

from gcsync.engine.arrays import Ints, Symbols, Words, rows_at
from gcsync.engine.ports import Source, Tick

RESIDENT_SIZE = 64 << 20
RESIDENT_TOTAL = 192 << 20  # in the whole process: a server may be waiting for many slow clients
CHUNK = 1 << 20
_WORTH_A_THREAD = 32 << 20
_WORTH_A_READ = 8 << 10  # reading across a gap this long costs as much as one more call


class Text:
    """Every range must lie within the source. `tick` is called between pieces of work."""

    _resident: ClassVar[weakref.WeakSet["Text"]] = weakref.WeakSet()
    _lock: ClassVar[threading.Lock] = threading.Lock()

    def __init__(self, source: Source, tick: Tick) -> None:
        self.size, self.tick = source.size, tick
        self._source = source
        self._shared = self.size > RESIDENT_SIZE and getattr(source, "safe_for_threads", False)
        self._whole: memoryview | None = None

    def load(self) -> None:
        """Keep a small source in memory, since rounds will read it again and again."""
        if self._whole is not None or self.size > RESIDENT_SIZE:
            return
        with self._lock:
            if self.size + sum(text.size for text in self._resident) > RESIDENT_TOTAL:
                return
            self._resident.add(self)
        self._whole = memoryview(self._source.read(0, self.size))

    def unload(self) -> None:
        with self._lock:
            self._resident.discard(self)
        self._whole = None

    def read(self, start: int, length: int) -> memoryview:
        self.tick()
        if self._whole is not None:
            return self._whole[start : start + length]
        return memoryview(self._source.read(start, length))

    def symbols(self, start: int, length: int) -> Symbols:
        return np.frombuffer(self.read(start, length), np.uint8)

    def views(self, starts: Ints, lengths: Ints) -> list[memoryview | bytes]:
        if self._whole is not None:
            whole, ends = self._whole, (starts + lengths).tolist()
            return [whole[start:end] for start, end in zip(starts.tolist(), ends, strict=True)]
        views: list[memoryview | bytes] = []
        for data, ranges in self._chunks(starts, lengths):
            # A view keeps its whole chunk alive, so short ranges are copied.
            views += [data[a:b] if b - a > _WORTH_A_READ else bytes(data[a:b]) for a, b in ranges]
        return views

    def rows(self, starts: Ints, width: int) -> Symbols:
        """A matrix of `width` symbols from each start."""
        if self._whole is None or not len(starts):
            data = b"".join(self.views(starts, np.full(len(starts), width)))
            return np.frombuffer(data, np.uint8).reshape(len(starts), width)
        return rows_at(self._whole, starts, width)

    def hashes(self, starts: Ints, lengths: Ints, seed: int) -> Words:
        """XXH3 of each range. The peer waits meanwhile, so a long job takes a second core."""
        ends = np.cumsum(lengths)
        if not (self._shared and len(ends) > 1 and ends[-1] >= _WORTH_A_THREAD):
            return self._hashes(starts, lengths, seed)
        half = min(int(np.searchsorted(ends, ends[-1] // 2)) + 1, len(ends) - 1)
        with ThreadPoolExecutor(1) as helper:
            first = helper.submit(self._hashes, starts[:half], lengths[:half], seed)
            second = self._hashes(starts[half:], lengths[half:], seed)
        return np.concatenate([first.result(), second])

    def _hashes(self, starts: Ints, lengths: Ints, seed: int) -> Words:
        hashes, order = np.zeros(len(starts), np.uint64), np.argsort(starts, kind="stable")
        long = lengths[order] > CHUNK
        for index in order[long].tolist():
            state, end = xxh3_64(seed=seed), int(starts[index] + lengths[index])
            for at in range(int(starts[index]), end, CHUNK):
                state.update(self.read(at, min(CHUNK, end - at)))
            hashes[index] = state.intdigest()
        short = order[~long]
        hashes[short] = np.array(
            [
                xxh3_64_intdigest(data[start:end], seed)
                for data, ranges in self._chunks(starts[short], lengths[short])
                for start, end in ranges
            ],
            np.uint64,
        )
        return hashes

    def _chunks(
        self, starts: Ints, lengths: Ints
    ) -> Iterator[tuple[memoryview, Iterator[tuple[int, int]]]]:
        """One read for each run of ranges that lie close together, and their places in it."""
        if not len(starts):
            return
        ends = starts + lengths
        apart = starts[1:] // CHUNK != starts[:-1] // CHUNK
        if self._whole is None:
            apart |= (starts[1:] < starts[:-1]) | (starts[1:] > ends[:-1] + _WORTH_A_READ)
        edges = np.flatnonzero(np.concatenate([[True], apart, [True]]))
        lows, highs = np.minimum.reduceat(starts, edges[:-1]), np.maximum.reduceat(ends, edges[:-1])
        offsets = np.repeat(lows, np.diff(edges))
        ranges = zip((starts - offsets).tolist(), (ends - offsets).tolist(), strict=True)
        runs = zip(lows.tolist(), highs.tolist(), np.diff(edges).tolist(), strict=True)
        for low, high, count in runs:
            yield self.read(low, high - low), itertools.islice(ranges, count)
