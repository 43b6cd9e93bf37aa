"""One zstd frame with a raw dictionary, which travels in pieces and is never ended."""

import io

import zstandard

from gcsync.errors import ProtocolError
from gcsync.protocol.engine import MAX_ZSTD_WINDOW

_MAX_WINDOW_LOG = MAX_ZSTD_WINDOW.bit_length() - 1
_FORMAT = zstandard.FORMAT_ZSTD1_MAGICLESS


class FrameCompressor:
    """The window spans the dictionary and `scope` bytes; at most `size` bytes will come."""

    def __init__(self, level: int, dictionary: bytes, scope: int, size: int) -> None:
        total = scope + len(dictionary)
        parameters = zstandard.ZstdCompressionParameters.from_level(
            level,
            source_size=total,
            format=_FORMAT,
            window_log=min(max((total - 1).bit_length(), zstandard.WINDOWLOG_MIN), _MAX_WINDOW_LOG),
            write_content_size=False,
        )
        compressor = zstandard.ZstdCompressor(
            dict_data=_as_dictionary(dictionary), compression_params=parameters
        )
        self._stream = compressor.compressobj(size)

    def compress(self, data: bytes | memoryview) -> bytes:
        return self._stream.compress(data) + self._stream.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)


class FrameExpander:
    """Reads through a stream, since `decompress` would trust a size that the frame states."""

    def __init__(self, dictionary: bytes) -> None:
        self._feed = _Feed()
        expander = zstandard.ZstdDecompressor(_as_dictionary(dictionary), MAX_ZSTD_WINDOW, _FORMAT)
        self._stream = expander.stream_reader(self._feed)

    def expand(self, data: bytes, size: int) -> bytes:
        self._feed.data = data
        try:
            content = self._stream.read(size)
        except zstandard.ZstdError as error:
            raise ProtocolError("The peer sent literals that are not valid zstd.") from error
        if len(content) != size or self._feed.data:
            raise ProtocolError("The peer sent literals of another length than was due.")
        return content


class _Feed(io.BytesIO):
    """Hands over each piece whole, without a copy."""

    data = b""

    def read(self, size: int | None = -1) -> bytes:
        data, self.data = self.data, b""
        return data


def _as_dictionary(content: bytes) -> zstandard.ZstdCompressionDict | None:
    if not content:
        return None
    return zstandard.ZstdCompressionDict(content, zstandard.DICT_TYPE_RAWCONTENT)
