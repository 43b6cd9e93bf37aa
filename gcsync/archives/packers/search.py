"""Finds the recipe that makes a stream again, bit for bit, by trying the likely ones first.

A wrong recipe shows with the first block that it packs, mostly after some 100 kB of content. But
there are hundreds of recipes, and many streams come from packers that we lack. So failed trials
are paid for from a credit, which grows with the bytes that are at stake. Without credit only the
likeliest recipe is tried, and for deflate only if some recipe has worked before.

The right recipe may be too slow: zlib's level 9 packs most text at 10 MB a second, and genomes at
less than one. So a `PackingClock` times the trials, and can end the search.
"""

import contextlib
import math
import time
from collections.abc import Callable, Container, Iterable, Iterator
from typing import NamedTuple

from gcsync.archives.layout import Wrapping
from gcsync.archives.packers import candidates, pack, with_zlib
from gcsync.archives.packers.recipes import (
    Flushing,
    Packer,
    PackerError,
    PackingRecipe,
    Recipe,
    XzRecipe,
    ZstdMode,
    ZstdRecipe,
)
from gcsync.archives.strings import String
from gcsync.archives.unpacking import Unwrapped
from gcsync.protocol.archives import MAX_PIECE_BYTES, ZLIB_PIECE_BYTES

# Work is counted in bytes of content that zlib would pack meanwhile: about 20 million a second.
FIRST_CREDIT = 16 << 20
_CREDIT_PER_PACKED_BYTE = 4
_START_WORK, _PROGRAM_START_WORK = 2 << 10, 64 << 10
_PROGRAMS = (Packer.GNU_GZIP, Packer.ZSTD_PROGRAM)
_XZ_SLOWNESS = 10
_ZSTD_TRIAL_BYTES = 512 << 10  # zstd takes in megabytes ahead, but a wrong trial packs only a few
_TELLING_BYTES = 64 << 10  # the time to pack less content says little about a packer's speed
_TELLING_SHARE = 0.1  # of the time allowed. Sooner, the start of a program would weigh too much.

Content = Callable[[], Iterable[bytes]]


class PackingClock:
    """Times the packing of one file's streams, and says when to give it up.

    The streams hold about `content_bytes`. Packing them may take `seconds`, on both sides together.
    """

    def __init__(self, seconds: float = math.inf, content_bytes: float = 0) -> None:
        self.has_run_out = False
        self._seconds, self._content_bytes = seconds, content_bytes
        self._failed_seconds = self._proven_seconds = 0.0
        self._proven_bytes = 0

    @property
    def seconds_taken(self) -> float:
        """The receiver will take as long as the sender did for each recipe that was proven."""
        return self._failed_seconds + 2 * self._proven_seconds

    def anew(self) -> "PackingClock":
        """Return a clock for another way to make the same streams."""
        return PackingClock(self._seconds, self._content_bytes)

    def allows(self, seconds: float, content_bytes: int, *, is_typical: bool = True) -> bool:
        """Return whether to go on with a trial that has taken so long for so much content.

        If a trial is too slow that `is_typical` of those that could follow, all work ends.
        """
        seconds, done = self._proven_seconds + seconds, self._proven_bytes + content_bytes
        is_too_slow = False
        if done >= _TELLING_BYTES and seconds >= _TELLING_SHARE * self._seconds:
            # What the sender has spent is gone either way. The receiver has all of it ahead.
            bytes_ahead = 2 * max(self._content_bytes, done) - done
            is_too_slow = bytes_ahead * seconds / done > self._seconds
        self.has_run_out |= (is_too_slow and is_typical) or self._failed_seconds > self._seconds / 2
        return not (is_too_slow or self.has_run_out)

    def count(self, seconds: float, content_bytes: int, *, proven: bool) -> None:
        if proven:
            self._proven_seconds += seconds
            self._proven_bytes += content_bytes
        else:
            self._failed_seconds += seconds


class Proof(NamedTuple):
    recipe: PackingRecipe
    packed_bytes: int
    """How much of the stream's packed data the recipe makes. A trailer may follow that."""


class _Trial(NamedTuple):
    succeeded: bool
    matched_bytes: int
    work: int


class RecipeSearch:
    """Serves the streams of one batch, which mostly have one writer."""

    def __init__(self, packers: Container[Packer], credit: int = FIRST_CREDIT) -> None:
        self.credit = credit
        self._packers = packers
        self._deflate = candidates.DeflateCandidates()
        self._recent_zstd: list[ZstdRecipe] = []

    def find(self, stream: Unwrapped, content: Content, clock: PackingClock) -> Proof | None:
        """Find a recipe that makes the stream's packed data from `content()`."""
        self.credit += _CREDIT_PER_PACKED_BYTE * stream.packed.size
        free_trials = 1 if self._deflate.recent or not stream.wrapping.is_deflate else 0
        recipes, size = self._candidates(stream, content)
        for number, recipe in enumerate(filter(self._is_shared, recipes)):
            if clock.has_run_out or (self.credit <= 0 and number >= free_trials):
                break
            trial = _try(recipe, stream.packed, content(), size, clock)
            if trial.matched_bytes and not trial.succeeded and (whole := self._uncut(recipe)):
                self.credit -= trial.work
                recipe, trial = whole, _try(whole, stream.packed, content(), size, clock)
            if trial.succeeded:
                self._remember(recipe)
                self.credit += trial.work
                return Proof(recipe, trial.matched_bytes)
            self.credit -= trial.work
        return None

    def _candidates(
        self, stream: Unwrapped, content: Content
    ) -> tuple[Iterable[PackingRecipe], int]:
        """Return the recipes to try, and the size of the content if the stream states it."""
        match stream.wrapping:
            case Wrapping.ZSTD:
                return candidates.zstd_candidates(stream.packed, self._packers, self._recent_zstd)
            case Wrapping.XZ:
                return candidates.xz_candidates(stream.head, content()), 0
            case Wrapping.ASCII85:
                return candidates.ascii85_candidates(stream.packed), 0
            case _:
                return self._deflate.of(stream), 0

    def _is_shared(self, recipe: PackingRecipe) -> bool:
        """Return whether the peer can follow the recipe."""
        is_recent_kind = isinstance(recipe, Recipe) and (
            recipe.piece_bytes != ZLIB_PIECE_BYTES or recipe.flushing is Flushing.PARTIAL_AT_END
        )
        # Every peer that knows one of those two additions to zlib's recipes knows the other.
        understood = not is_recent_kind or Packer.ZLIB_IN_PIECES in self._packers
        return understood and recipe.packer in self._packers

    def _uncut(self, recipe: PackingRecipe) -> Recipe | None:
        """zlib-ng went astray after a good start: its writer may have given it all at once."""
        if not (isinstance(recipe, Recipe) and recipe.packer is Packer.ZLIB):
            return None
        whole = recipe._replace(piece_bytes=MAX_PIECE_BYTES)
        is_worth_trying = with_zlib.is_zlib_ng() and recipe.piece_bytes == ZLIB_PIECE_BYTES
        return whole if is_worth_trying and self._is_shared(whole) else None

    def _remember(self, recipe: PackingRecipe) -> None:
        if isinstance(recipe, Recipe):
            self._deflate.remember(recipe)
        elif isinstance(recipe, ZstdRecipe):
            self._recent_zstd = [recipe]


def _try(
    recipe: PackingRecipe, packed: String, content: Iterable[bytes], size: int, clock: PackingClock
) -> _Trial:
    # This thread's own time is the same on a busy machine. It misses a program's or a worker's.
    has_workers = isinstance(recipe, ZstdRecipe) and recipe.mode is ZstdMode.THREADED
    now = time.monotonic if has_workers or recipe.packer in _PROGRAMS else time.thread_time
    started, fed, matched, succeeded = now(), 0, 0, False

    def timed_content() -> Iterator[bytes]:
        nonlocal fed
        for piece in content:
            # zstd's levels differ a hundredfold, so a wrong one says nothing of the right one.
            is_typical = matched > 0 or not isinstance(recipe, ZstdRecipe)
            if not clock.allows(now() - started, fed, is_typical=is_typical):
                raise PackerError
            fed += len(piece)
            yield piece

    with (
        contextlib.suppress(PackerError),
        contextlib.closing(pack(recipe, timed_content(), size)) as output,
    ):
        for piece in filter(None, output):
            if matched + len(piece) > packed.size or piece != packed.read(matched, len(piece)):
                break
            matched += len(piece)
        else:
            succeeded = True
    clock.count(now() - started, fed, proven=succeeded)
    return _Trial(succeeded, matched, _work(recipe, fed))


def _work(recipe: PackingRecipe, content_bytes: int) -> int:
    start = _PROGRAM_START_WORK if recipe.packer in _PROGRAMS else _START_WORK
    if isinstance(recipe, ZstdRecipe):
        # Roughly, every third level doubles the time, and level 9 is as quick as zlib.
        return start + int(min(content_bytes, _ZSTD_TRIAL_BYTES) * 2 ** (recipe.level / 3 - 3))
    return start + content_bytes * (_XZ_SLOWNESS if isinstance(recipe, XzRecipe) else 1)
