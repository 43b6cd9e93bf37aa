"""Whether opening is worth its time. Only `--optimize auto` asks: the others always try.

The times are of both sides together, since each waits for the other, and were measured with the
archives of the benchmark. By them unpacking pays on links of up to about 15 Mbit/s. On a faster
one it is done as far as the transfer's allowance goes.
"""

import dataclasses
from collections.abc import Sequence

from gcsync.archives.layout import Stream
from gcsync.archives.packers.search import FIRST_CREDIT
from gcsync.engine import Options

_SECONDS_PER_FILE_BYTE = 10e-9  # to survey, hash, copy and verify
_SECONDS_PER_STREAM = 100e-6  # to write and follow the script of a zip file's entry
_SECONDS_PER_CONTENT_BYTE = 120e-9  # to unpack, pack and sync
_SECONDS_PER_TRIED_BYTE = 50e-9  # to pack with a wrong recipe
_HOPED_SHARE = 0.02  # of a file that opening saves, until it is known which streams have changed
_LEAST_CREDIT = 2 << 20  # enough to try the recipes of all common writers on one stream


class Prices:
    def __init__(self, options: Options) -> None:
        self._options, self._always = options, options.optimize != "auto"

    @property
    def engine_options(self) -> Options:
        """Contents are larger than their files: having paid for them, do not send them whole."""
        options = self._options
        return options if self._always else dataclasses.replace(options, optimize="balanced")

    def worth_surveying(self, size: int) -> bool:
        return self._worth(size * _SECONDS_PER_FILE_BYTE, size * _HOPED_SHARE)

    def worth_comparing(self, size: int, streams: int) -> bool:
        return self._worth(streams * _SECONDS_PER_STREAM, size * _HOPED_SHARE)

    def worth_unpacking(self, streams: Sequence[Stream]) -> bool:
        seconds = sum(stream.likely_content for stream in streams) * _SECONDS_PER_CONTENT_BYTE
        return not streams or self._worth(seconds, sum(stream.size for stream in streams))

    def search_credit(self, packed_bytes: int) -> int:
        thorough = self._worth(FIRST_CREDIT * _SECONDS_PER_TRIED_BYTE, packed_bytes)
        return FIRST_CREDIT if thorough else _LEAST_CREDIT

    def _worth(self, seconds: float, saved_bytes: float) -> bool:
        return self._always or self._options.worth(seconds=seconds, saved_bytes=saved_bytes)
