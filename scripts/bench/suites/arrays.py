"""Checkpoints and other arrays: their bytes beside a local patch, and their time beside rsync."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import zstandard

from bench.pair import Pair
from bench.relay import Link
from bench.report import Row, Table, at_most, seconds, size, times
from bench.session import Session
from bench.suites.common import MEMORY_COLUMN, memory
from bench.tools import Rsync

# The width of a case's numbers, and the most bytes as a multiple of the local patch.
_BYTES: dict[str, tuple[int, float | None]] = {
    "bf16-one-step": (2, 1.35),
    "bf16-one-step-pt": (2, 1.35),
    "bf16-twenty-steps": (2, 1.1),
    "f32-twenty-steps": (4, 1.05),
    "adam-state": (4, None),
    "waves-npy": (4, None),
}
# The most time, as a share of the fastest rsync's.
_TIMES = {
    "bf16-one-step": {"100mbit": 0.2, "1gbit": 0.9},
    "bf16-twenty-steps": {"100mbit": 0.45, "1gbit": 1.1},
}
_RIVALS = Rsync(("-aW",)), Rsync(("-azW",))  # no block matches, so rsync's search only slows it
_FAR_LINKS = Link(0.0, 100e6), Link(0.05, 100e6)
_PIECE = 32 << 20


def array_bytes(session: Session) -> Iterator[Table]:
    """bytes for checkpoints of real training; the first run installs torch"""

    def work(pair: Pair) -> Row:
        width, target = _BYTES[pair.name]
        rival, ours = (session.count(pair, tool) for tool in (_RIVALS[1], session.balanced))
        patch = _local_patch(pair, width)
        sizes = map(size, (pair.size, rival.bytes, patch, ours.bytes))
        ratio = ours.bytes / patch
        verdict = at_most(ratio, target) if target else None
        return [pair.name, pair.about, *sizes, times(ratio), verdict, memory(ours)]

    columns = ["case", "what", "size", "rsync -z", "local patch", "gcsync", "of the patch"]
    yield Table(
        "Bytes for arrays",
        "The local patch is zstd 3 on the byte planes of old XOR new. gcsync is `balanced`.",
        [*columns, "target", MEMORY_COLUMN],
        list(session.each(_BYTES, work).values()),
    )


def array_times(session: Session) -> Iterator[Table]:
    """time for those checkpoints, by the link's rate and its round trip"""

    def work(pair: Pair) -> list[Row]:
        rows: list[Row] = []
        for link in session.links:
            *rivals, ours = session.time_on(link, pair, *_RIVALS, session.gcsync)
            best, target = min(rival.seconds for rival in rivals), _TIMES[pair.name].get(link)
            ratio = ours.seconds / best
            verdict = at_most(ratio, target) if target else None
            rows.append(
                [pair.name, link, seconds(best), seconds(ours.seconds), times(ratio), verdict]
            )
        return rows

    yield Table(
        "Time for arrays",
        "With the default settings. rsync is the faster of `-aW` and `-azW`, and one `sync -f`.",
        ["case", "link", "rsync", "gcsync", "ratio", "target"],
        [row for rows in session.each(_TIMES, work).values() for row in rows],
    )

    def delayed(pair: Pair) -> Row:
        near, far = (session.time(pair, session.gcsync, link=link)[0] for link in _FAR_LINKS)
        ratio = far.seconds / near.seconds
        timing = seconds(near.seconds), seconds(far.seconds), times(ratio), at_most(ratio, 1.1)
        return [pair.name, pair.about, *timing, memory(far)]

    yield Table(
        "Arrays on a far link",
        "At 100 Mbit/s, with the default settings.",
        ["case", "what", "no delay", "50 ms round trip", "ratio", "target", MEMORY_COLUMN],
        list(session.each(["f32-twenty-steps"], delayed).values()),
    )


def _local_patch(pair: Pair, width: int) -> int:
    total = 0
    for old, new in zip(_contents(pair.old), _contents(pair.new), strict=True):
        length = min(len(old), len(new))  # a header of another length comes before the arrays
        before, after = (np.frombuffer(each[len(each) - length :], np.uint8) for each in (old, new))
        for start in range(0, length, _PIECE):
            changes = before[start : start + _PIECE] ^ after[start : start + _PIECE]
            planes = (changes[lane::width].tobytes() for lane in range(width))
            total += sum(len(zstandard.compress(plane, 3)) for plane in planes)
    return total


def _contents(path: Path) -> Iterator[bytes]:
    """Yield the file, or each member if `torch.save` wrote it."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            yield from map(archive.read, archive.infolist())
    else:
        yield path.read_bytes()
