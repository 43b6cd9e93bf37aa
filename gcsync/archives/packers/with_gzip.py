"""Packs with the system's gzip, which ends its blocks elsewhere than zlib. So does Info-ZIP."""

import contextlib
import os
import selectors
import shutil
import subprocess
from collections.abc import Generator, Iterable, Iterator

from gcsync.archives.packers.recipes import Flushing, Recipe

_HEADER_BYTES, _TRAILER_BYTES = 10, 8
_PIPE_BYTES = 64 << 10


class PackerError(Exception):
    """The program is missing, or has failed."""


def pack(recipe: Recipe, content: Iterable[bytes]) -> Generator[bytes, None, None]:
    """The deflate data alone, without gzip's header and trailer."""
    skip, held = _HEADER_BYTES, b""
    with contextlib.closing(_run(recipe, content)) as output:
        for piece in output:
            held, skip = held + piece[skip:], max(0, skip - len(piece))
            yield held[:-_TRAILER_BYTES]
            held = held[-_TRAILER_BYTES:]


def _run(recipe: Recipe, content: Iterable[bytes]) -> Generator[bytes, None, None]:
    if (program := shutil.which("gzip")) is None:
        raise PackerError
    command = [program, "-c", "-n", f"-{recipe.level:d}"]
    if recipe.flushing is Flushing.RSYNCABLE:
        command.append("--rsyncable")
    pipe, nowhere = subprocess.PIPE, subprocess.DEVNULL
    try:
        # An empty environment, since gzip takes further options from $GZIP.
        process = subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, stderr=nowhere, env={})
    except OSError as error:
        raise PackerError from error
    with process:
        try:
            yield from _exchange(process, iter(content))
            if process.wait():
                raise PackerError
        finally:
            process.kill()


def _exchange(process: "subprocess.Popen[bytes]", content: Iterator[bytes]) -> Iterator[bytes]:
    """Write and read in turn, so that neither pipe fills up while we wait at the other."""
    assert process.stdin and process.stdout
    os.set_blocking(process.stdin.fileno(), False)
    unsent = memoryview(b"")
    with selectors.PollSelector() as selector:
        selector.register(process.stdin, selectors.EVENT_WRITE)
        selector.register(process.stdout, selectors.EVENT_READ)
        while True:
            for key, _ in selector.select():
                if key.fileobj is process.stdout:
                    if not (piece := os.read(key.fd, _PIPE_BYTES)):
                        return
                    yield piece
                elif unsent := unsent or memoryview(next(filter(None, content), b"")):
                    try:
                        unsent = unsent[os.write(key.fd, unsent) :]
                    except BlockingIOError:
                        continue
                    except BrokenPipeError as error:
                        raise PackerError from error
                else:
                    selector.unregister(process.stdin)
                    process.stdin.close()
