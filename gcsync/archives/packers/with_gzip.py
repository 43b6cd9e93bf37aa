"""Packs with the system's gzip, which ends its blocks elsewhere than zlib. So does Info-ZIP."""

import contextlib
from collections.abc import Generator, Iterable

from gcsync.archives.packers import programs
from gcsync.archives.packers.recipes import Flushing, Recipe

_HEADER_BYTES, _TRAILER_BYTES = 10, 8


def pack(recipe: Recipe, content: Iterable[bytes]) -> Generator[bytes, None, None]:
    """Yield the deflate data alone, without gzip's header and trailer."""
    options = ["-c", "-n", f"-{recipe.level:d}"]
    if recipe.flushing is Flushing.RSYNCABLE:
        options.append("--rsyncable")
    skip, held = _HEADER_BYTES, b""
    with contextlib.closing(programs.run("gzip", options, content)) as output:
        for piece in output:
            held, skip = held + piece[skip:], max(0, skip - len(piece))
            yield held[:-_TRAILER_BYTES]
            held = held[-_TRAILER_BYTES:]
