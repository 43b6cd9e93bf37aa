"""Raw LZMA2. It takes no dictionary, yet beats zstd by a tenth on databases and machine code."""

from gcsync.errors import ProtocolError
from gcsync.protocol.engine import MAX_XZ_WINDOW

try:
    import lzma
except ImportError:  # Python can be built without it
    AVAILABLE = False
else:
    AVAILABLE = True

_LEAST_WINDOW = 4 << 10


def compress(data: bytes | memoryview) -> bytes:
    window = min(max(len(data), _LEAST_WINDOW), MAX_XZ_WINDOW)
    filters = [{"id": lzma.FILTER_LZMA2, "dict_size": window}]
    return lzma.compress(data, lzma.FORMAT_RAW, filters=filters)


class XzExpander:
    """The whole stream comes with the first piece."""

    def __init__(self) -> None:
        if not AVAILABLE:
            raise ProtocolError(
                "The receiver's Python lacks the lzma module: leave out --optimize bytes."
            )
        filters = [{"id": lzma.FILTER_LZMA2, "dict_size": MAX_XZ_WINDOW}]
        self._stream = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=filters)
        self._started = False

    def expand(self, data: bytes, size: int) -> bytes:
        try:
            content = b"" if data and self._started else self._stream.decompress(data, size)
        except (lzma.LZMAError, EOFError) as error:
            raise ProtocolError("The peer sent literals that are not valid LZMA2.") from error
        if len(content) != size:
            raise ProtocolError("The peer sent literals of another length than was due.")
        self._started = True
        return content
