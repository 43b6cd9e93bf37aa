"""Runs one of the system's compressors as a filter."""

import os
import selectors
import shutil
import subprocess
from collections.abc import Generator, Iterable, Iterator, Sequence

from gcsync.archives.packers.recipes import PackerError

_PIPE_BYTES = 64 << 10


def run(
    name: str, options: Sequence[str], content: Iterable[bytes]
) -> Generator[bytes, None, None]:
    """Yield what the program makes of the content. Closing the generator ends the program."""
    if (program := shutil.which(name)) is None:
        raise PackerError
    command = [program, *options]
    pipe, nowhere = subprocess.PIPE, subprocess.DEVNULL
    try:
        # The environment is empty, since $GZIP and $ZSTD_CLEVEL would add to the options.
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
