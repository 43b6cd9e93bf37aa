"""A deflate stream as its content and its *parse*: the choices that its packer made.

Tokens hold distances, and one edit changes those of all matches that reach across it. Given the
content, a match needs no distance. Packers mostly take one of the few matches that beat all nearer
ones, so half a byte says which, and an edit elsewhere leaves that number as it was. So a stream of
any packer costs its edits and a little more. kernel/lz77.c has the spelling.
"""

from collections.abc import Callable, Iterator

from gcsync.archives.form.script import require
from gcsync.archives.strings import String, Tick
from gcsync.archives.unpacking import DamagedError
from gcsync.kernel import lz77

_HISTORY_BYTES = 32 << 10  # as far back as a match can reach
_WINDOW_BYTES = 512 << 10
_BUFFER_BYTES = 256 << 10

_Conversion = Callable[[bytes, int, bool, bytes, bytearray], tuple[int, int, int]]


def parse_of(tokens: String, content: String, tick: Tick) -> Iterator[bytes]:
    """Yield the parse. Raises `DamagedError` if the tokens are not those of the content."""
    return _convert(lz77.parse_of, tokens, content, tick)


class ParsedTokens:
    """The `size` bytes of tokens that a peer's parse stands for, to be read front to back."""

    def __init__(self, parse: String, content: String, size: int, tick: Tick) -> None:
        self.size = size
        self._pieces = _convert(lz77.tokens_of, parse, content, tick)
        self._start, self._held = 0, bytearray()

    def read(self, offset: int, length: int) -> bytes:
        assert offset >= self._start
        while self._start + len(self._held) < offset + length:
            try:
                piece = next(self._pieces, None)
            except DamagedError:
                piece = None
            require(piece is not None, "a parse that does not fit its content")
            self._held += piece or b""
        del self._held[: offset - self._start]
        self._start = offset
        return bytes(self._held[:length])


def _convert(convert: _Conversion, given: String, content: String, tick: Tick) -> Iterator[bytes]:
    buffer, given_at, at = bytearray(min(_BUFFER_BYTES, 2 * content.size + 64)), 0, 0
    while given_at < given.size:
        tick()
        first, end = max(0, at - _HISTORY_BYTES), min(at + _WINDOW_BYTES, content.size)
        window = content.read(first, end - first)
        data = given.read(given_at, min(_BUFFER_BYTES, given.size - given_at))
        used, reached, size = convert(window, at - first, end == content.size, data, buffer)
        if used <= 0:
            raise DamagedError
        given_at, at = given_at + used, first + reached
        yield bytes(memoryview(buffer)[:size])
