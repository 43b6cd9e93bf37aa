"""What the engine spends on the user's own pair of files, for each delta."""

import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from gcsync.codes.bits import as_int
from gcsync.engine import MAX_BIT_UNIT_BYTES, Options, Stats
from gcsync.errors import FileError, UsageError
from gcsync.experiments.exchange import exchange


@dataclass(frozen=True)
class Row:
    """One run. The fields are those of `--json` and `--csv`."""

    delta: int
    size: int
    bytes: int
    bytes_sent: int
    bytes_received: int
    rounds: int
    literal_bytes: int
    vt: int
    gc: int
    extra_parities: int
    wrong: int


def measure(
    old_path: Path,
    new_path: Path,
    options: Options,
    seed: int = 0,
    progress: Callable[[float], None] = lambda share: None,
) -> list[Row]:
    """A row for each delta from 0 to that of `options`."""
    as_int(seed, "seed", 0, (1 << 64) - 1)
    rows: list[Row] = []

    def watch(stats: Stats) -> None:
        share = (stats.settled_bytes + stats.built_bytes) / max(2 * new.size, 1)
        progress((len(rows) + share) / (options.delta + 1))

    with _opened(old_path) as old, _opened(new_path) as new:
        if options.unit == "bit" and max(old.size, new.size) > MAX_BIT_UNIT_BYTES:
            raise UsageError(f"--unit bit takes files of at most {MAX_BIT_UNIT_BYTES >> 20} MiB.")
        for delta in range(options.delta + 1):
            tally = exchange(old, new, replace(options, delta=delta), seed, watch=watch)
            row = Row(
                delta=delta,
                size=new.size,
                bytes=tally.sent + tally.received,
                bytes_sent=tally.sent,
                bytes_received=tally.received,
                rounds=tally.turns,
                literal_bytes=tally.stats.literal_bytes,
                vt=tally.stats.vt,
                gc=tally.stats.gc,
                extra_parities=tally.stats.extra_parities,
                wrong=int(not tally.exact),
            )
            rows.append(row)
    return rows


class _File:
    """The engine's `Source`. Figures for a file that changes would mean nothing, so it raises."""

    def __init__(self, path: Path, descriptor: int) -> None:
        self._path, self._descriptor = path, descriptor
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode):
            raise UsageError(f"{path} is not a regular file; compare takes two files.")
        self.size, self._time = status.st_size, status.st_mtime_ns

    def read(self, offset: int, length: int) -> bytes:
        try:
            data = os.pread(self._descriptor, length, offset)
        except OSError as error:
            raise _unreadable(self._path, error) from error
        status = os.fstat(self._descriptor)
        if (len(data), status.st_size, status.st_mtime_ns) != (length, self.size, self._time):
            raise FileError(f"{self._path} changed while it was read; compare a copy of it.")
        return data


@contextmanager
def _opened(path: Path) -> Iterator[_File]:
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # a FIFO must not hang
    except OSError as error:
        raise _unreadable(path, error) from error
    try:
        yield _File(path, descriptor)
    finally:
        os.close(descriptor)


def _unreadable(path: Path, error: OSError) -> FileError:
    return FileError(f"Cannot read {path}: {error.strerror}.")
