"""Figures to compare with that are slow to find and never change, and so are cached."""

import functools
import hashlib
from collections.abc import Callable

from bench import process
from bench.cache import cache_folder
from bench.measure import measure
from bench.pair import Pair
from bench.relay import Link
from bench.tools import RSYNC_FILE

_BLOCK_SIZES = (128, 256, 512, 700, 1024, 2048, 4096)  # 700 is rsync's choice for small files
_COMPRESSORS = (("--zc=zstd", "--zl=19"), ("--zc=zlib", "--zl=9"))
_TUNINGS = [
    RSYNC_FILE.using(f"--block-size={size}", *compressor)
    for size in _BLOCK_SIZES
    for compressor in _COMPRESSORS
]
_ZSTD = ("zstd", "-19", "--force", "--quiet")
# -A leaves the files' paths out of the patch. Without -D it would patch what is inside a gzip file.
_XDELTA = ("xdelta3", "-9", "-f", "-A", "-D")
_BSDIFF_MOST_BYTES = 32_000_000  # it needs 17 bytes of memory for each, and much time


def tuned_rsync(pair: Pair) -> int:
    """The fewest bytes that rsync needs with any of the tunings."""

    def search() -> int:
        return min(result.bytes for result in measure(pair, _TUNINGS, Link()))

    return _cached(pair, (version("rsync"), _TUNINGS), search)


def local_patch(pair: Pair) -> int:
    """The smallest patch of three tools that see both versions. It is no lower bound."""

    def search() -> int:
        old, new, patch = str(pair.old), str(pair.new), pair.folder / "patch"
        commands = [[*_ZSTD, f"--patch-from={old}", new, "-o"], [*_XDELTA, "-s", old, new]]
        if pair.size <= _BSDIFF_MOST_BYTES:
            commands.append(["bsdiff", old, new])
        sizes = []
        for command in commands:
            process.run([*command, str(patch)])
            sizes.append(patch.stat().st_size)
        return min(sizes)

    return _cached(pair, (version("zstd"), _ZSTD, _XDELTA, _BSDIFF_MOST_BYTES), search)


@functools.cache
def version(program: str) -> str:
    return " ".join(process.run([program, "--version"]).output.partition("\n")[0].split())


def _cached(pair: Pair, method: object, search: Callable[[], int]) -> int:
    key = hashlib.sha256(repr((pair.old_digest, pair.new_digest, method)).encode()).hexdigest()
    path = cache_folder() / "figures" / key[:32]
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        draft = pair.folder / "figure"
        draft.write_text(str(search()))
        draft.replace(path)
    return int(path.read_text())
