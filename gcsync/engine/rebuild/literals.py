"""The stream of literals, compressed with content that both sides share as dictionary."""

from collections.abc import Callable
from dataclasses import replace

import zstandard

import gcsync.numpy64 as np
from gcsync.engine.arrays import Ints
from gcsync.engine.format.alphabets import Alphabet
from gcsync.engine.format.messages import Literals
from gcsync.engine.numbers.forms import common_width
from gcsync.engine.rebuild import planes, xz, zstd
from gcsync.engine.rebuild.layout import Layout
from gcsync.errors import ProtocolError
from gcsync.protocol.engine import LITERALS_PER_MESSAGE, MAX_DICTIONARY
from gcsync.values import value

_QUICK_LEVEL = 3
_PROBE = 16 << 10
_PROBES = 8
_PLANES_GAIN = 0.98  # a sample must be this much shorter by planes, since a frame has more history
_LOOK_EVERY = 8  # messages, for arrays, once a few in a row have held none
_FEW_LITERALS = 4 << 20  # are packed both by planes and with a dictionary, to see which is shorter
_LEAST_SHARE = 4  # zstd sizes its tables by the dictionary, so a far smaller one does harm


@value
class Effort:
    """How hard the sender tries."""

    level: int
    scope: int
    """The literals that share a dictionary: whole pieces."""
    context: int
    """The most bytes in that dictionary."""
    try_xz: bool = False


class _Stream:
    """One side's place in the stream."""

    def __init__(self, layout: Layout, alphabet: Alphabet, arrays: bool) -> None:
        """`arrays` is whether both sides have that capability, and the unit is the byte."""
        self._layout, self._alphabet, self._arrays, self._offset = layout, alphabet, arrays, 0
        self._primed_until = 0  # no further frame may have a dictionary before this offset

    @property
    def left(self) -> int:
        return self._layout.literal_size - self._offset

    def skip(self, length: int) -> int:
        """Pass over literals that travel as a region, and return where they start in the stream."""
        self._offset += length
        return self._offset - length

    def _neighbours(self, scope: int) -> tuple[Ints, Ints]:
        """The settled stretches before, between and after the gaps of the next literals."""
        layout = self._layout
        numbers = layout.gaps(self._offset, scope)[0]
        first, last = int(numbers[0]), int(numbers[-1])
        starts = np.append(
            layout.gap_ends[first - 1] if first else layout.start, layout.gap_ends[numbers]
        )
        final = layout.gap_starts[last + 1] if last + 1 < len(layout.gap_starts) else layout.size
        return starts, np.append(layout.gap_starts[numbers], final) - starts

    def _dictionary(self, scope: int, margin: int) -> bytes:
        """`margin` bytes from each end of each neighbour."""
        if not margin:
            return b""
        if self._offset < self._primed_until:
            raise ProtocolError("The peer sent literals that need too many dictionaries.")
        self._primed_until = self._offset + LITERALS_PER_MESSAGE
        starts, lengths = self._neighbours(scope)
        heads = np.minimum(lengths, margin)
        tails = np.minimum(lengths - heads, margin)
        if heads.sum() + tails.sum() > MAX_DICTIONARY:
            raise ProtocolError("The peer sent literals that need too large a dictionary.")
        lows = np.stack([starts, starts + lengths - tails], axis=1).ravel()
        sizes = np.stack([heads, tails], axis=1).ravel()
        ranges = lows[sizes > 0], (lows + sizes)[sizes > 0]
        return bytes(self._layout.read(*ranges, memoryview(b""), 0))


class LiteralWriter(_Stream):
    def __init__(
        self, layout: Layout, alphabet: Alphabet, effort: Callable[[], Effort], arrays: bool = False
    ) -> None:
        super().__init__(layout, alphabet, arrays)
        self._effort = effort
        self._frame: zstd.FrameCompressor | None = None
        self._level = self._scope_end = 0
        self._sent_ahead = memoryview(b"")
        self._not_arrays = 0  # messages in a row

    def write(self, most: int) -> tuple[Literals, memoryview]:
        """Return the next message and the literals in it, of which there are at most `most`."""
        ahead = self._sent_ahead
        message, content = (Literals(b""), ahead) if ahead else self._next(most)
        content, self._sent_ahead = content[:LITERALS_PER_MESSAGE], content[LITERALS_PER_MESSAGE:]
        if len(content) < min(self.left, LITERALS_PER_MESSAGE):
            message = replace(message, length=len(content))
        self._offset += len(content)
        return message, content

    def _next(self, most: int) -> tuple[Literals, memoryview]:
        """A message, and all the literals that its data holds."""
        content, effort = self._content(min(most, LITERALS_PER_MESSAGE)), self._effort()
        in_planes = self._in_planes(content, effort)
        if in_planes and (not effort.context or self.left > _FEW_LITERALS):
            return in_planes, content
        packed, scope = self._alphabet.pack(content), min(self.left, effort.scope)
        if effort.context and (self._alphabet.bits < 8 or _looks_random(packed)):
            effort = Effort(_QUICK_LEVEL, scope, 0)
        anew = self._offset >= self._scope_end or effort.level != self._level
        if anew:
            self._scope_end = self._offset + scope
        message = self._in_zstd(
            packed,
            effort,
            scope,
            anew and effort.context > 0 and self._offset >= self._primed_until,
        )
        if in_planes and len(in_planes.data) < len(message.data):
            self._frame, self._scope_end = None, 0
            return in_planes, content
        if anew and effort.try_xz and xz.AVAILABLE:
            data = xz.compress(packed)
            if len(data) < len(message.data):
                self._frame = None
                if most >= scope > LITERALS_PER_MESSAGE:
                    data = xz.compress(content := self._content(scope))
                return Literals(data, xz=True), content
        return message, content

    def _in_planes(self, content: memoryview, effort: Effort) -> Literals | None:
        """Return the content by byte planes, if it is an array and a sample says that those pay."""
        self._not_arrays += 1
        due = self._not_arrays <= _LOOK_EVERY // 2 or not self._not_arrays % _LOOK_EVERY
        if self._arrays and effort.level > 0 and due and (width := common_width(content)):
            by_planes, whole = planes.shares(content, width, effort.level)
            if by_planes < _PLANES_GAIN * whole:
                self._not_arrays = 0
                return Literals(planes.compress(content, width), planes=True)
        return None

    def _in_zstd(
        self, data: bytes | memoryview, effort: Effort, scope: int, prime: bool
    ) -> Literals:
        margin, dictionary = 0, b""
        if prime and _LEAST_SHARE * (lengths := self._neighbours(scope)[1]).sum() >= scope:
            margin = _widest_margin(lengths, effort.context)
            dictionary = self._dictionary(scope, margin)
        if self._frame and not dictionary and effort.level == self._level:
            return Literals(self._frame.compress(data))
        self._frame = None  # two at once would double the memory
        self._frame = zstd.FrameCompressor(effort.level, dictionary, scope, self.left)
        self._level, implied = effort.level, scope == self._layout.literal_size
        return Literals(self._frame.compress(data), 0 if implied else scope, margin)

    def _content(self, most: int) -> memoryview:
        _, starts, ends = self._layout.gaps(self._offset, min(self.left, most))
        return self._layout.text.joined(starts, ends - starts)


class LiteralReader(_Stream):
    _frame: zstd.FrameExpander | xz.XzExpander | None = None

    def read(self, message: Literals) -> memoryview:
        if message.scope > self.left:
            raise ProtocolError("The peer sent more literals than the files have room for.")
        length = min(self.left, LITERALS_PER_MESSAGE)
        if message.length > length or ((message.length or message.planes) and not self._arrays):
            raise ProtocolError("The peer sent literals of a length or a form that is not allowed.")
        length = message.length or length
        if message.planes:
            self._offset += length
            return planes.expand(message.data, length)
        if message.xz:
            self._frame = xz.XzExpander()
        elif message.scope or self._frame is None:
            scope, margin = message.scope or self.left, min(message.margin, MAX_DICTIONARY)
            self._frame = zstd.FrameExpander(self._dictionary(scope, margin))
        packed = self._frame.expand(message.data, -(-length * self._alphabet.bits // 8))
        self._offset += length
        return memoryview(self._alphabet.unpack(packed, length))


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
