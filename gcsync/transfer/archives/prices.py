"""Whether opening is worth its time. Only `--optimize auto` asks: the others always try.

The times are of both sides together, since each waits for the other, and were measured with the
archives of the benchmark. By them unpacking pays on links of up to about 15 Mbit/s. On a faster
one it is done as far as the transfer's allowance goes.
"""

import dataclasses
from collections.abc import Sequence

from gcsync.archives.layout import USUAL_EXPANSION, Stream
from gcsync.archives.packers.search import FIRST_CREDIT
from gcsync.engine import Options, Stats
from gcsync.engine.economy import SLOW_LINK

_SECONDS_PER_HASHED_BYTE = 0.5e-9
_SECONDS_PER_FILE_BYTE = 10e-9  # to survey, hash, copy and verify
_SECONDS_PER_STREAM = 100e-6  # to write and follow the script of a zip file's entry
_SECONDS_PER_CONTENT_BYTE = 120e-9  # to unpack, pack and sync
_SECONDS_PER_TRIED_BYTE = 50e-9  # to pack with a wrong recipe
_HOPED_SHARE = 0.02  # of a file that opening saves, until it is known which streams have changed
_COMMON_CREDIT = 2 << 20  # enough to try the recipes of the common writers on one stream
_COMMON_CREDIT_PER_PACKED_BYTE = 40  # the same for a small one
_PADDING_SHARE = 0.08  # of the work's time, should the link be as slow as it seems
_LEAST_PADDING_BYTES, _MOST_PADDING_BYTES = 128 << 10, 4 << 20
_UNRELATED_SHARE = 0.1  # if less of the forms is found at the receiver, they may not be worth it


def _seconds_to_unpack(streams: Sequence[Stream]) -> float:
    return sum(stream.likely_content for stream in streams) * _SECONDS_PER_CONTENT_BYTE


def costs_more_open(stats: Stats, message_bytes: int, form_bytes: int, packed_bytes: int) -> bool:
    """Judge a run by its first message of literals.

    Contents that the receiver has nothing of may compress worse than in their file, as photos do.
    """
    expected = (form_bytes - stats.settled_bytes) * message_bytes / max(stats.literal_bytes, 1)
    return stats.settled_bytes < _UNRELATED_SHARE * form_bytes and expected > packed_bytes


class Prices:
    def __init__(self, options: Options) -> None:
        self._options, self._always = options, options.optimize != "auto"
        self._timed = self._searched = False

    @property
    def engine_options(self) -> Options:
        """Contents are larger than their files: having paid for them, do not send them whole."""
        options = self._options
        return options if self._always else dataclasses.replace(options, optimize="balanced")

    def worth_hashing(self, size: int) -> bool:
        return self._worth(size * _SECONDS_PER_HASHED_BYTE, size * _HOPED_SHARE)

    def worth_surveying(self, size: int) -> bool:
        return self._worth(size * _SECONDS_PER_FILE_BYTE, size * _HOPED_SHARE)

    def worth_comparing(self, size: int, streams: int) -> bool:
        return self._worth(streams * _SECONDS_PER_STREAM, size * _HOPED_SHARE)

    def padding_bytes(self, streams: Sequence[Stream]) -> int:
        """How much to send for nothing but to time the link, before deciding on these streams.

        A long round trip suggests a slow link. If it is fast, minutes of packing would be lost.
        """
        if self._always or self._timed:
            return 0
        link, seconds = self._options.economy.link(), _seconds_to_unpack(streams)
        seems_to_pay = 8 * sum(stream.size for stream in streams) > seconds * link.bits_per_second
        size = min(int(_PADDING_SHARE * seconds * SLOW_LINK / 8), _MOST_PADDING_BYTES)
        self._timed = link.basis == "round trip" and seems_to_pay and size >= _LEAST_PADDING_BYTES
        return size if self._timed else 0

    def worth_unpacking(self, streams: Sequence[Stream]) -> bool:
        seconds = _seconds_to_unpack(streams)
        return not streams or self._worth(seconds, sum(stream.size for stream in streams))

    def search_credit(self, left: int, streams: Sequence[Stream]) -> int:
        """What the search for one file's recipes may spend, given what earlier files have left.

        The first file of a batch may try all recipes. However many from foreign packers come
        before it, each later one may still try the common ones.
        """
        packed = sum(stream.size for stream in streams)
        if not packed:
            return left
        # A trial packs one block, which holds the more content the better that compresses.
        expansion = sum(stream.likely_content for stream in streams) / packed
        common = int(_COMMON_CREDIT * max(1, expansion / USUAL_EXPANSION))
        if not self._searched:
            self._searched = True
            thorough = self._worth(FIRST_CREDIT * _SECONDS_PER_TRIED_BYTE, packed)
            return FIRST_CREDIT if thorough else min(common, FIRST_CREDIT)
        wanted = min(common, _COMMON_CREDIT_PER_PACKED_BYTE * packed)
        seconds = (wanted - left) * _SECONDS_PER_TRIED_BYTE
        return wanted if seconds > 0 and self._worth(seconds, packed) else left

    def _worth(self, seconds: float, saved_bytes: float) -> bool:
        return self._always or self._options.worth(seconds=seconds, saved_bytes=saved_bytes)
