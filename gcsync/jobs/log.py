"""A job's log: all that its process and that one's children print, in two files of bounded size."""

import contextlib
import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from gcsync.text import escape

MOST_FILE_BYTES = 1 << 20
_MOST_LINE_BYTES = 16 << 10
_HAS_TIME = re.compile(rb'\d{4}-\d\d-\d\d \d\d:|\{"event"')
_DRAIN_SECONDS = 1.0  # a child that lives on may hold the pipe open
_FOLLOW_SECONDS = 0.2


@contextlib.contextmanager
def output_to(log: Path) -> Iterator[None]:
    """Send standard output and standard error to the log until the block ends."""
    reading, writing = os.pipe()
    before = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    for descriptor in before:
        os.dup2(writing, descriptor)
    os.close(writing)
    copier = threading.Thread(target=_copy_lines, args=(reading, log), daemon=True)
    copier.start()
    try:
        yield
    finally:
        sys.stdout.flush()
        for descriptor, original in before.items():
            os.dup2(original, descriptor)
            os.close(original)
        copier.join(_DRAIN_SECONDS)


def _copy_lines(reading: int, log: Path) -> None:
    with open(reading, "rb") as pipe:
        while line := pipe.readline(_MOST_LINE_BYTES):
            with contextlib.suppress(OSError):  # a full disk must not stop the job
                append(log, line)


def append(log: Path, line: bytes) -> None:
    now = "" if _HAS_TIME.match(line) else time.strftime("%Y-%m-%d %H:%M:%S ")
    text = now + escape(line.rstrip(b"\r\n").expandtabs()) + "\n"
    with open_for_appending(log) as descriptor:
        os.write(descriptor, text.encode())
        if os.fstat(descriptor).st_size >= MOST_FILE_BYTES:
            log.replace(_older(log))


@contextlib.contextmanager
def open_for_appending(log: Path) -> Iterator[int]:
    descriptor = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def read_lines(log: Path, last: int | None, follow: bool) -> Iterator[bytes]:
    """Yield the `last` lines, or all. With `follow`, go on with new ones as they come."""
    places: dict[int, int] = {}  # how far each file has been read, by its inode
    lines = _unread_lines(log, places)
    yield from lines if last is None else lines[max(0, len(lines) - last) :]
    while follow:
        time.sleep(_FOLLOW_SECONDS)
        yield from _unread_lines(log, places)


def _unread_lines(log: Path, places: dict[int, int]) -> list[bytes]:
    lines, reached = [], {}
    for path in _older(log), log:
        with contextlib.suppress(FileNotFoundError), open(path, "rb") as file:
            status = os.fstat(file.fileno())
            place = places.get(status.st_ino, 0)
            file.seek(place if place <= status.st_size else 0)
            lines += file.read().splitlines()
            reached[status.st_ino] = file.tell()
    places.clear()
    places.update(reached)
    return lines


def _older(log: Path) -> Path:
    return log.with_name(f"{log.name}.1")
