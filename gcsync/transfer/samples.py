"""A small sample of a new file's content, and how much of it an old file has.

A sample is a few *probes*: short stretches of the file, at places that follow from its size. The
receiver looks for each near the same place of a candidate, and also counts the bytes that agree at
that very place, as those of a number do that has moved a little. Half of the probes of a compressed
file come from the start of its content, since its own bytes change throughout.

The sample only chooses a base. Whatever is built on that base is verified as always.
"""

import contextlib
from collections.abc import Iterator, Sequence

from gcsync.archives import containers
from gcsync.archives.signatures import format_of
from gcsync.archives.strings import String, Tick, Window
from gcsync.protocol.transfer import MAX_PROBES, MIN_PROBES, PROBE_BYTES, SAMPLED_BYTES_PER_PROBE
from gcsync.transfer.messages import require

_PACKED_START_BYTES = 384 << 10  # of a file, in which its first streams are looked for
_CONTENT_BYTES = 512 << 10  # that are unpacked of those streams, at most
_LEAST_VARIETY = 4  # a probe with fewer different bytes, such as padding, is in any file
_HALF = PROBE_BYTES // 2


def probe_count(size: int) -> int:
    return min(max(size // SAMPLED_BYTES_PER_PROBE, MIN_PROBES), MAX_PROBES)


def places(size: int, count: int) -> list[int]:
    """Return where the probes begin: in the middle of each of `count` equal parts."""
    return [max(0, size - PROBE_BYTES) * (2 * n + 1) // (2 * count) for n in range(count)]


def take_sample(file: String, tick: Tick) -> bytes:
    """Return the number of probes that are from the content, and then all the probes."""
    count = probe_count(file.size)
    content = _start_of_content(file, tick)
    inner = count // 2 if len(content) >= count * PROBE_BYTES else 0
    probes = [content[at : at + PROBE_BYTES] for at in places(len(content), inner)]
    whole = Window(file, 0, file.size)
    probes += (whole.read(at, PROBE_BYTES) for at in places(file.size, count - inner))
    return bytes([inner]) + b"".join(probe.ljust(PROBE_BYTES, b"\0") for probe in probes)


def split_samples(joined: bytes, sizes: Sequence[int]) -> Iterator["Sample"]:
    """Read a peer's samples of files that have these sizes."""
    lengths = [1 + PROBE_BYTES * probe_count(size) for size in sizes]
    require(len(joined) == sum(lengths), "samples of the wrong length")
    at = 0
    for size, length in zip(sizes, lengths, strict=True):
        yield Sample(joined[at : at + length], size)
        at += length


class Sample:
    """That of a file of `size` bytes."""

    def __init__(self, data: bytes, size: int) -> None:
        probes = [data[at : at + PROBE_BYTES] for at in range(1, len(data), PROBE_BYTES)]
        require(data[0] < len(probes), "a sample with more probes than it holds")
        self._size = size
        self._inner = [probe for probe in probes[: data[0]] if _is_telling(probe)]
        placed = zip(places(size, len(probes) - data[0]), probes[data[0] :], strict=True)
        self._placed = [(at, probe) for at, probe in placed if _is_telling(probe)]

    def likeness(self, old: String, reading_bytes: int, tick: Tick) -> float:
        """Return the share of the sample that `old` has, after reading about so much of it."""
        found, whole = 0, Window(old, 0, old.size)
        if self._inner:
            content = _start_of_content(old, tick)
            found += sum(_found_bytes(probe, content) for probe in self._inner)
        reach = reading_bytes // max(1, 2 * len(self._placed))
        for at, probe in self._placed:
            tick()
            # The file may have grown at its end, at its start, or evenly.
            likely = at, max(0, at + old.size - self._size), at * old.size // self._size
            agreeing = max(_equal_bytes(probe, whole.read(p, PROBE_BYTES)) for p in set(likely))
            if agreeing < PROBE_BYTES:
                near = whole.read(max(0, likely[-1] - reach), 2 * reach + PROBE_BYTES)
                agreeing = max(agreeing, _found_bytes(probe, near))
            found += agreeing
        return found / (PROBE_BYTES * max(1, len(self._inner) + len(self._placed)))


def _is_telling(probe: bytes) -> bool:
    return len(set(probe)) >= _LEAST_VARIETY


def _equal_bytes(probe: bytes, other: bytes) -> int:
    return sum(mine == theirs for mine, theirs in zip(probe, other, strict=False))


def _found_bytes(probe: bytes, text: bytes) -> int:
    """Half a probe counts for a quarter, since unrelated texts share many short phrases."""
    if probe in text:
        return PROBE_BYTES
    return _HALF // 2 if probe[:_HALF] in text or probe[_HALF:] in text else 0


def _start_of_content(file: String, tick: Tick) -> bytes:
    """Return what the first streams of a compressed file begin with, or nothing for another."""
    start = Window(file, 0, min(file.size, _PACKED_START_BYTES))
    head = start.read(0, containers.HEAD_BYTES)
    if not (format_of(head) or containers.is_container(head)):
        return b""
    from gcsync.archives.formats import survey
    from gcsync.archives.unpacking import DamagedError, Unwrapped, unpack

    content = bytearray()
    for stream in survey(start, [(0, start.size)], tick).streams:
        with contextlib.suppress(DamagedError):
            for piece in unpack(Unwrapped(start, stream), tick):
                content += piece
                if len(content) >= _CONTENT_BYTES:
                    return bytes(content[:_CONTENT_BYTES])
    return bytes(content)
