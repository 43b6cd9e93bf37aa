"""The stream of literals, in zstd frames whose dictionary is content that both sides share."""

from dataclasses import dataclass

import numpy as np
import zstandard

from gcsync.engine.alphabets import Alphabet
from gcsync.engine.arrays import Ints
from gcsync.engine.layout import Layout
from gcsync.engine.messages import Literals
from gcsync.errors import ProtocolError

MAX_FRAME = 8 << 20  # literals in one frame
MAX_DICTIONARY = 24 << 20
_MAX_WINDOW_LOG = 25  # spans both
_FORMAT = zstandard.FORMAT_ZSTD1_MAGICLESS
_PROBE = 32 << 10
_PROBES = 8


@dataclass(frozen=True)
class Effort:
    """How hard the sender tries."""

    level: int
    frame: int
    context: int
    """The most bytes of settled content in a frame's dictionary."""
    history: int
    """The most bytes of earlier literals there."""
    threads: int = 0


class LiteralStream:
    """One side's place in the stream."""

    def __init__(self, layout: Layout, alphabet: Alphabet) -> None:
        self.offset = 0
        self._layout, self._alphabet = layout, alphabet
        self._previous = memoryview(b"")

    @property
    def left(self) -> int:
        return self._layout.literal_size - self.offset

    def write(self, effort: Effort) -> tuple[Literals, memoryview]:
        """The next frame, and the literals in it."""
        length = min(self.left, effort.frame)
        numbers, starts, ends = self._layout.gaps(self.offset, length)
        if len(numbers) == 1:
            content = self._layout.text.read(int(starts[0]), length)
        else:
            content = memoryview(b"".join(self._layout.text.views(starts, ends - starts)))
        packed = self._alphabet.pack(content)
        if self._alphabet.bits < 8 or _looks_random(packed):
            effort = Effort(min(effort.level, 3), effort.frame, 0, 0)
        margin = _widest_margin(self._neighbours(length)[1], effort.context)
        history = min(effort.history, len(self._previous))
        dictionary = self._dictionary(length, margin, history)
        data = _compress(packed, dictionary, effort)
        message = Literals(data, length % self.left, margin, history)
        self._advance(content)
        return message, content

    def read(self, message: Literals) -> memoryview:
        length = message.length or self.left
        if not 0 < length <= min(self.left, MAX_FRAME) or message.history > len(self._previous):
            raise ProtocolError("The peer sent more literals than the files have room for.")
        dictionary = self._dictionary(length, min(message.margin, MAX_DICTIONARY), message.history)
        size = -(-length * self._alphabet.bits // 8)
        content = memoryview(self._alphabet.unpack(_expand(message.data, dictionary, size), length))
        self._advance(content)
        return content

    def _advance(self, content: memoryview) -> None:
        self.offset += len(content)
        self._previous = content

    def _neighbours(self, length: int) -> tuple[Ints, Ints]:
        """The settled stretches before, between and after the gaps of the next frame."""
        layout = self._layout
        numbers = layout.gaps(self.offset, length)[0]
        first, last = int(numbers[0]), int(numbers[-1])
        starts = np.append(layout.gap_ends[first - 1] if first else 0, layout.gap_ends[numbers])
        final = layout.gap_starts[last + 1] if last + 1 < len(layout.gap_starts) else layout.size
        return starts, np.append(layout.gap_starts[numbers], final) - starts

    def _dictionary(self, length: int, margin: int, history: int) -> bytes:
        """The end of the last frame, then `margin` bytes from each end of each neighbour."""
        starts, lengths = self._neighbours(length)
        heads = np.minimum(lengths, margin)
        tails = np.minimum(lengths - heads, margin)
        if heads.sum() + tails.sum() + history > MAX_DICTIONARY:
            raise ProtocolError("The peer sent literals that need too large a dictionary.")
        lows = np.stack([starts, starts + lengths - tails], axis=1).ravel()
        sizes = np.stack([heads, tails], axis=1).ravel()
        context = self._layout.read(lows[sizes > 0], (lows + sizes)[sizes > 0], memoryview(b""), 0)
        return b"".join([self._previous[len(self._previous) - history :], context])


def _widest_margin(lengths: Ints, room: int) -> int:
    """The margin at which the neighbours give about `room` bytes."""
    lengths = np.sort(lengths)
    shorter = lengths.cumsum() - lengths
    shares = (room - shorter) // np.arange(len(lengths), 0, -1)
    capped = np.flatnonzero(shares < lengths)
    return int(shares[capped[0]]) // 2 if len(capped) else int(lengths[-1] + 1) // 2


def _looks_random(data: bytes | memoryview) -> bool:
    if len(data) < _PROBES * _PROBE:
        return False
    step = len(data) // _PROBES
    sample = b"".join(data[at : at + _PROBE] for at in range(0, _PROBES * step, step))
    return len(zstandard.compress(sample, 1)) >= len(sample)


def _as_dictionary(content: bytes) -> zstandard.ZstdCompressionDict | None:
    if not content:
        return None
    return zstandard.ZstdCompressionDict(content, zstandard.DICT_TYPE_RAWCONTENT)


def _compress(data: bytes | memoryview, dictionary: bytes, effort: Effort) -> bytes:
    total = len(data) + len(dictionary)
    parameters = zstandard.ZstdCompressionParameters.from_level(
        effort.level,
        source_size=total,
        format=_FORMAT,
        window_log=min(max(total.bit_length(), zstandard.WINDOWLOG_MIN), _MAX_WINDOW_LOG),
        write_content_size=False,
        threads=effort.threads,
    )
    compressor = zstandard.ZstdCompressor(
        dict_data=_as_dictionary(dictionary), compression_params=parameters
    )
    return compressor.compress(data)


def _expand(data: bytes, dictionary: bytes, size: int) -> bytes:
    """Through a stream, since `decompress` would trust a size that the frame states."""
    try:
        expander = zstandard.ZstdDecompressor(
            _as_dictionary(dictionary), 1 << _MAX_WINDOW_LOG, _FORMAT
        )
        with expander.stream_reader(data) as stream:
            content = stream.read(size + 1)
    except zstandard.ZstdError as error:
        raise ProtocolError("The peer sent literals that are not valid zstd.") from error
    if len(content) != size:
        raise ProtocolError("The peer sent literals of another length than it stated.")
    return content
