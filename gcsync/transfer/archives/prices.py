"""Whether opening is worth its time. Only `--optimize auto` asks: the other settings always try.

The times are of both sides together, since each waits for the other. They decide whether to begin.
Packing is then timed as it goes, since its speed depends on the recipe and on the content.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

from gcsync.archives.layout import Stream, Wrapping
from gcsync.archives.packers.search import FIRST_CREDIT, PackingClock
from gcsync.engine import Options, Stats
from gcsync.engine.economy import SLOW_LINK

USUAL_EXPANSION = 4

_SECONDS_PER_HASHED_BYTE = 0.5e-9
_SECONDS_PER_FILE_BYTE = 10e-9  # to survey, hash, copy and verify
_SECONDS_PER_STREAM = 100e-6  # to write and follow the script of a zip file's entry
# To unpack, pack and sync a byte of content, at each packer's usual level.
_SECONDS_PER_DEFLATED_BYTE = 120e-9
_SECONDS_PER_CONTENT_BYTE = {Wrapping.ZSTD: 30e-9, Wrapping.XZ: 800e-9, Wrapping.ASCII85: 800e-9}
_SECONDS_PER_TOKENIZED_BYTE = 35e-9  # the same for a packed byte that goes as tokens
_SECONDS_PER_TRIED_BYTE = 50e-9  # to pack with a wrong recipe
_HOPED_SHARE = 0.02  # of a file that opening saves, until it is known which streams have changed
_COMMON_CREDIT = 2 << 20  # enough to try the recipes of the common writers on one stream
_COMMON_CREDIT_PER_PACKED_BYTE = 40  # the same for a small one
_PADDING_SHARE = 0.08  # of the work's time, should the link be as slow as it seems
_LEAST_PADDING_BYTES, _MOST_PADDING_BYTES = 128 << 10, 4 << 20
# If less of the forms is found at the receiver, they may not be worth it. Tokens that are sent
# whole take about a fifth more than their stream.
_UNRELATED_SHARE = 0.2


class MissingStreams(NamedTuple):
    """The streams of one file that the receiver lacks."""

    streams: Sequence[Stream]
    expansion: float
    """The bytes of content for each packed byte, as a sample showed."""

    @property
    def packed_bytes(self) -> int:
        return sum(stream.size for stream in self.streams)

    @property
    def usual_seconds(self) -> float:
        """What sending their contents would take, if the packer runs at its usual speed."""
        return self.expansion * sum(
            stream.size * _SECONDS_PER_CONTENT_BYTE.get(stream.wrapping, _SECONDS_PER_DEFLATED_BYTE)
            for stream in self.streams
        )


def costs_more_open(stats: Stats, message_bytes: int, form_bytes: int, packed_bytes: float) -> bool:
    """Judge a run by its first message of literals, and the `form_bytes` that it has compared.

    Contents that the receiver has nothing of may compress worse than in their file, as photos do.
    """
    expected = (form_bytes - stats.settled_bytes) * message_bytes / max(stats.literal_bytes, 1)
    return stats.settled_bytes < _UNRELATED_SHARE * form_bytes and expected > packed_bytes


class ArchivePrices:
    def __init__(self, options: Options) -> None:
        self._options, self._always = options, options.optimize != "auto"
        self._timed = self._searched = False

    def engine_options(self, *, mostly_tokens: bool = False) -> Options:
        """Contents are far larger than their files, so `auto` must not send them whole."""
        if self._always or mostly_tokens:
            return self._options
        return dataclasses.replace(self._options, optimize="balanced")

    def worth_hashing(self, size: int) -> bool:
        return self._worth(size * _SECONDS_PER_HASHED_BYTE, size * _HOPED_SHARE)

    def worth_surveying(self, size: int) -> bool:
        return self._worth(size * _SECONDS_PER_FILE_BYTE, size * _HOPED_SHARE)

    def worth_comparing(self, size: int, streams: int) -> bool:
        return self._worth(streams * _SECONDS_PER_STREAM, size * _HOPED_SHARE)

    def padding_bytes(self, missing: MissingStreams) -> int:
        """Return how much to send only in order to time the link, before deciding on the streams.

        A long round trip suggests a slow link. If it is fast, minutes of packing would be lost.
        """
        if self._always or self._timed:
            return 0
        seconds, basis = missing.usual_seconds, self._options.economy.link().basis
        seems_to_pay = self._seconds_to_send(missing.packed_bytes) > seconds
        size = min(int(_PADDING_SHARE * seconds * SLOW_LINK / 8), _MOST_PADDING_BYTES)
        self._timed = basis == "round trip" and seems_to_pay and size >= _LEAST_PADDING_BYTES
        return size if self._timed else 0

    def packing_clock(self, missing: MissingStreams) -> PackingClock | None:
        """Return the time that packing may take, or None if it is not worth beginning."""
        if self._always or not missing.streams:
            return PackingClock(math.inf)
        seconds = self._seconds_to_send(missing.packed_bytes)
        seconds += self._options.economy.allowance / 1e6
        if not self._worth(missing.usual_seconds, missing.packed_bytes):
            return None
        return PackingClock(seconds, missing.expansion * missing.packed_bytes)

    def charge(self, clock: PackingClock, missing: MissingStreams) -> None:
        """Take from the allowance what packing has cost beyond the price that was paid for it."""
        if not self._always:
            economy = self._options.economy
            paid = max(missing.usual_seconds, self._seconds_to_send(missing.packed_bytes))
            economy.spend(min(1e6 * max(0, clock.seconds_taken - paid), economy.allowance))

    def worth_tokens(self, missing: MissingStreams) -> bool:
        """Tokens save less than contents do, so they get nothing of the allowance."""
        packed = sum(stream.size for stream in missing.streams if stream.wrapping.is_deflate)
        if self._always or not packed:
            return packed > 0
        return packed * _SECONDS_PER_TOKENIZED_BYTE < self._seconds_to_send(packed)

    def search_credit(self, left: int, missing: MissingStreams) -> int:
        """Return what the search for one file's recipes may spend, given what others have left.

        The first file of a batch may try all recipes. However many from foreign packers come
        before it, each later one may still try the common ones.
        """
        if not (packed := missing.packed_bytes):
            return left
        # A trial packs one block, which holds the more content the better that compresses.
        common = int(_COMMON_CREDIT * max(1, missing.expansion / USUAL_EXPANSION))
        if not self._searched:
            self._searched = True
            thorough = self._worth(FIRST_CREDIT * _SECONDS_PER_TRIED_BYTE, packed)
            return FIRST_CREDIT if thorough else min(common, FIRST_CREDIT)
        wanted = min(common, _COMMON_CREDIT_PER_PACKED_BYTE * packed)
        seconds = (wanted - left) * _SECONDS_PER_TRIED_BYTE
        return wanted if seconds > 0 and self._worth(seconds, packed) else left

    def _seconds_to_send(self, size: int) -> float:
        return 8 * size / self._options.economy.link().bits_per_second

    def _worth(self, seconds: float, saved_bytes: float) -> bool:
        return self._always or self._options.worth(seconds=seconds, saved_bytes=saved_bytes)
