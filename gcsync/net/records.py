"""Frames to bytes and back, without I/O.

Frames, each after its length, make one stream. That is cut into records, which are sealed and
sent, each after its length. So small frames share one tag, and a large one spans many records.
"""

import enum
import io
from collections.abc import Iterable, Iterator
from typing import Protocol

from gcsync.errors import ProtocolError
from gcsync.protocol.channel import ECHO, MAX_FRAME, MAX_LENGTH_BYTES, MAX_RECORD, PROBE

Buffer = bytes | memoryview


class Mark(enum.Enum):
    """Stands among the frames, as a length that no frame can have and no bytes."""

    PROBE = PROBE
    ECHO = ECHO


class DamagedRecord(ProtocolError):
    """Bytes that are not what a holder of the key sent."""


class Cipher(Protocol):
    overhead: int

    def seal(self, plaintext: Buffer) -> Buffer: ...

    def open(self, ciphertext: Buffer) -> Buffer:
        """Return the plaintext, or raise `DamagedRecord`."""


class Plain:
    """The cipher inside ssh, which has its own."""

    overhead = 0

    def seal(self, plaintext: Buffer) -> Buffer:
        return plaintext

    def open(self, ciphertext: Buffer) -> Buffer:
        return ciphertext


def encode_frames(frames: Iterable[bytes | Mark], cipher: Cipher) -> Iterator[Buffer]:
    """Return the bytes of as few records as hold `frames`; for none, those of a keep-alive.

    A record is sealed only when the iterator reaches it, so iterators must be used up in order.
    """
    parts: list[Buffer] = []
    for frame in frames:
        if isinstance(frame, Mark):
            parts.append(_pack_length(frame.value))
            continue
        if len(frame) > MAX_FRAME:
            raise ValueError(f"A frame holds at most {MAX_FRAME} bytes, not {len(frame)}.")
        parts += _pack_length(len(frame)), memoryview(frame)
    records = _cut(parts) if parts else [b""]
    return (part for record in records for part in (_pack_length(len(record)), cipher.seal(record)))


def _cut(parts: list[Buffer]) -> Iterator[Buffer]:
    """Cut a stream into records, copying only those that span several parts."""
    pieces: list[Buffer] = []
    room = MAX_RECORD
    for part in parts:
        while len(part) >= room:
            yield b"".join([*pieces, part[:room]]) if pieces else part[:room]
            pieces, part, room = [], part[room:], MAX_RECORD
        if part:
            pieces.append(part)
            room -= len(part)
    if pieces:
        yield b"".join(pieces)


def _pack_length(length: int) -> bytes:
    packed = bytearray()
    while length >= 0x80:
        packed.append(length & 0x7F | 0x80)
        length >>= 7
    packed.append(length)
    return bytes(packed)


class _Splitter:
    """Splits a stream into items, each a length and then that many bytes plus `extra`."""

    def __init__(
        self, limit: int, extra: int, too_long: ProtocolError, marks: bool = False
    ) -> None:
        self._limit, self._extra, self._too_long = limit, extra, too_long
        self._marks = {mark.value: mark for mark in Mark} if marks else {}
        self._length = self._length_bytes = 0
        self._missing: int | None = None  # of the current item; None while its length is read
        self._item = io.BytesIO()

    def feed(self, data: memoryview) -> Iterator[Buffer | Mark]:
        """Yield each item that `data` completes: as a view if it lies wholly inside."""
        at = 0
        while at < len(data):
            if self._missing is None:
                length = self._read_length(data[at])
                at += 1
                if length is None:
                    continue
                if length in self._marks:
                    yield self._marks[length]
                    continue
                self._missing = length + self._extra
            piece = data[at : at + self._missing]
            at += len(piece)
            self._missing -= len(piece)
            if self._missing:
                if piece and not self._item.tell():  # growing step by step is several times slower
                    self._item = io.BytesIO(bytes(len(piece) + self._missing))
                self._item.write(piece)
                continue
            self._missing = None
            if self._item.tell():
                self._item.write(piece)
                item, self._item = self._item.getvalue(), io.BytesIO()
                yield item
            else:
                yield piece

    def _read_length(self, byte: int) -> int | None:
        self._length |= (byte & 0x7F) << 7 * self._length_bytes
        self._length_bytes += 1
        more = byte >= 0x80
        too_large = self._length > self._limit and self._length not in self._marks
        if too_large or (more and self._length_bytes == MAX_LENGTH_BYTES):
            raise self._too_long
        if more:
            return None
        length, self._length, self._length_bytes = self._length, 0, 0
        return length


class FrameDecoder:
    """The inverse of `encode_frames`, for input that arrives in any pieces."""

    def __init__(self, cipher: Cipher, *, marks: bool = False) -> None:
        self.records = 0
        """How many have been opened, keep-alives included."""
        self._cipher = cipher
        self._records = _Splitter(MAX_RECORD, cipher.overhead, DamagedRecord())
        too_long = ProtocolError(f"The peer sent a frame of more than {MAX_FRAME} bytes.")
        self._frames = _Splitter(MAX_FRAME, 0, too_long, marks)

    def feed(self, data: Buffer) -> Iterator[bytes | Mark]:
        """Yield each frame that `data` completes, or raise `ProtocolError`."""
        for record in self._records.feed(memoryview(data)):
            assert not isinstance(record, Mark)
            plaintext = self._cipher.open(record)
            self.records += 1
            for item in self._frames.feed(memoryview(plaintext)):
                yield bytes(item) if isinstance(item, memoryview) else item
