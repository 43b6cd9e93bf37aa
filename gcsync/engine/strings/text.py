"""Reads many ranges of a source at once: from memory if it is small, else in bounded chunks."""

import itertools
import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import ClassVar

from xxhash import xxh3_64, xxh3_64_intdigest

import gcsync.numpy64 as np
from gcsync import kernel
from gcsync.engine.arrays import Ints, Symbols, Words, firsts, rows_at
from gcsync.engine.ports import Source, Tick
from gcsync.kernel import ranges as compiled

RESIDENT_SIZE = 64 << 20
RESIDENT_TOTAL = 192 << 20  # in the whole process: a server may be waiting for many slow clients
CHUNK = 1 << 20
_CACHED = 256 << 10  # bytes that stay in the cache of one core
_BETWEEN_TICKS = 16 << 20  # bytes that are in memory already
_WORTH_A_THREAD = 32 << 20
_WORTH_A_READ = 32 << 10  # reading across a gap this long costs as much as one more call


class Text:
    """Every range must lie within the source. `tick` is called between pieces of work."""

    _resident: ClassVar[weakref.WeakSet["Text"]] = weakref.WeakSet()
    _lock: ClassVar[threading.Lock] = threading.Lock()

    def __init__(self, source: Source, tick: Tick) -> None:
        self.size, self.tick = source.size, tick
        self._source = source
        self.safe_for_threads: bool = getattr(source, "safe_for_threads", False)
        self.is_cached: Callable[[int], bool] = getattr(source, "is_cached", lambda place: True)
        self._whole: memoryview | None = None

    @property
    def is_loaded(self) -> bool:
        return self._whole is not None

    @property
    def is_worth_a_thread(self) -> bool:
        """Whether to read it in the background. Both sides load a shorter text at the same time."""
        return self.safe_for_threads and self.size > RESIDENT_SIZE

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
            return list(_slices(self._whole, starts, lengths))
        # A view keeps its whole batch alive, so short ranges are copied.
        return [
            view if len(view) > _WORTH_A_READ else bytes(view)
            for data, part, places in self.batches(starts, lengths)
            for view in _slices(data, places, lengths[part])
        ]

    def joined(self, starts: Ints, lengths: Ints) -> memoryview:
        """Return the ranges end to end."""
        if len(starts) == 1:
            return self.read(int(starts[0]), int(lengths[0]))
        target = np.empty(lengths.sum(), np.uint8)
        self.copy(starts, lengths, target, lengths.cumsum() - lengths)
        return target.data

    def copy(self, starts: Ints, lengths: Ints, target: Symbols, places: Ints) -> None:
        """Copy each range to its place in a flat array."""
        for data, part, found in self.batches(starts, lengths):
            copy_ranges(data, found, lengths[part], target, places[part])

    def rows(self, starts: Ints, width: int) -> Symbols:
        """Return a matrix of `width` symbols from each start."""
        if self._whole is not None and len(starts):
            return rows_at(self._whole, starts, width)
        rows = np.empty((len(starts), width), np.uint8)
        for data, part, places in self.batches(starts, np.full(len(starts), width)):
            rows[part] = rows_at(data, places, width)
        return rows

    def hashes(self, starts: Ints, lengths: Ints, seed: int) -> Words:
        """XXH3 of each range. The peer waits meanwhile, so a long job takes a second core."""
        ends = np.cumsum(lengths)
        if not (self.safe_for_threads and len(ends) > 1 and ends[-1] >= _WORTH_A_THREAD):
            return self._hashes(starts, lengths, seed)
        half = min(int(np.searchsorted(ends, ends[-1] // 2)) + 1, len(ends) - 1)
        with ThreadPoolExecutor(1) as helper:
            first = helper.submit(self._hashes, starts[:half], lengths[:half], seed)
            second = self._hashes(starts[half:], lengths[half:], seed)
        return np.concatenate([first.result(), second])

    def _hashes(self, starts: Ints, lengths: Ints, seed: int) -> Words:
        hashes, order = np.zeros(len(starts), np.uint64), np.argsort(starts, kind="stable")
        is_long = lengths[order] > min(_WORTH_A_READ, CHUNK)
        long, short = order[is_long], order[~is_long]
        ranges = zip(starts[long].tolist(), lengths[long].tolist(), strict=True)
        hashes[long] = np.array([self._hash(*each, seed) for each in ranges], np.uint64)
        for data, part, places in self.batches(starts[short], lengths[short]):
            hashes[short[part]] = hash_ranges(data, places, lengths[short[part]], seed)
        return hashes

    def _hash(self, start: int, length: int, seed: int) -> int:
        """A range that is read by itself is hashed while it is in the processor's cache."""
        if length <= _CACHED:
            return xxh3_64_intdigest(self.read(start, length), seed)
        state = xxh3_64(seed=seed)
        for at in range(start, start + length, _CACHED):
            state.update(self.read(at, min(_CACHED, start + length - at)))
        return state.intdigest()

    def batches(self, starts: Ints, lengths: Ints) -> Iterator[tuple[memoryview, slice, Ints]]:
        """Yield data that holds some of the ranges, which ranges it holds, and their starts in it.

        Ranges that lie close together share a read. A batch has about `CHUNK` bytes, besides those
        of its last range.
        """
        if not len(starts):
            return
        if self._whole is not None:
            for part in _parts(lengths, _BETWEEN_TICKS):
                self.tick()
                yield self._whole, part, starts[part]
            return
        ends = starts + lengths
        apart = firsts(starts // CHUNK)
        apart[1:] |= (starts[1:] < starts[:-1]) | (starts[1:] > ends[:-1] + _WORTH_A_READ)
        heads = np.flatnonzero(apart)
        lows, sizes = starts[heads], np.maximum.reduceat(ends, heads) - starts[heads]
        places = starts + (sizes.cumsum() - sizes - lows)[apart.cumsum() - 1]
        edges = [*heads.tolist(), len(starts)]
        for reads in _parts(sizes, CHUNK // 2):
            pieces = list(map(self.read, lows[reads].tolist(), sizes[reads].tolist()))
            part = slice(edges[reads.start], edges[reads.stop])
            data = pieces[0] if len(pieces) == 1 else memoryview(b"".join(pieces))
            yield data, part, places[part] - places[part.start]


def hash_ranges(data: memoryview, starts: Ints, lengths: Ints, seed: int) -> Words:
    """Return the XXH3 of each range of `data`."""
    hashes, longest = np.empty(len(starts), np.uint64), -1
    if kernel.enabled():
        longest = compiled.short_hashes(data, starts, lengths, seed, hashes)
    if len(rest := np.flatnonzero(lengths > longest)):
        views = _slices(data, starts[rest], lengths[rest])
        hashes[rest] = np.array([xxh3_64_intdigest(view, seed) for view in views], np.uint64)
    return hashes


def copy_ranges(
    data: memoryview, starts: Ints, lengths: Ints, target: Symbols, places: Ints
) -> None:
    """Copy each range of `data` to its place in a flat array."""
    if kernel.enabled():
        compiled.copy(data, starts, lengths, target, places)
    else:
        into = target.data
        for place, view in zip(places.tolist(), _slices(data, starts, lengths), strict=True):
            into[place : place + len(view)] = view


def _slices(data: memoryview, starts: Ints, lengths: Ints) -> Iterator[memoryview]:
    return map(data.__getitem__, map(slice, starts.tolist(), (starts + lengths).tolist()))


def _parts(sizes: Ints, most: int) -> Iterator[slice]:
    """Cut a list of items wherever the sizes so far pass a multiple of `most`."""
    ends = sizes.cumsum()
    cuts = np.flatnonzero(firsts((ends - sizes) // most)).tolist() if ends[-1] > most else [0]
    return itertools.starmap(slice, itertools.pairwise([*cuts, len(sizes)]))
