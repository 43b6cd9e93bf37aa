"""The parts of an open form, and the instructions and numbers in which they are written."""

import enum
from typing import Generic, NamedTuple, TypeVar

from gcsync.archives.strings import Buffered, String, Window
from gcsync.errors import ProtocolError

T = TypeVar("T")

OPERATION_BITS = 3
MAX_OFFSET_BYTES = 10
_MAX_NUMBER_BITS = 63


class Form(NamedTuple, Generic[T]):
    script: T
    asides: T
    recipes: T
    contents: T


class ScriptOperation(enum.IntEnum):
    """An instruction is one number: a length, with the operation in its low bits."""

    PLAIN = 0
    ASIDE = 1
    KNOWN = 2
    PACK = 3
    MARK = 4
    """With the length 1, offsets also count from here on."""
    REPEAT = 5
    BINARY_OFFSET = 6
    DECIMAL_OFFSET = 7


def offset_field(operation: int, value: int, length: int) -> bytes:
    """How an offset is written. What does not fit is cut off."""
    if operation == ScriptOperation.BINARY_OFFSET:
        return (value % (1 << 8 * length)).to_bytes(length, "little")
    return b"%0*d" % (length, value % 10**length)


def number(value: int) -> bytes:
    """LEB128: seven bits a byte, low bits first."""
    digits = bytearray()
    while value > 0x7F:
        digits.append(value & 0x7F | 0x80)
        value >>= 7
    digits.append(value)
    return bytes(digits)


def signed_number(value: int) -> bytes:
    return number(2 * value if value >= 0 else -2 * value - 1)


def require(condition: object, fault: str) -> None:
    if not condition:
        raise ProtocolError(f"The peer sent an open form with {fault}.")


class Cursor:
    """Reads one part of a form front to back."""

    def __init__(self, part: String) -> None:
        self._part, self._at = Buffered(part), 0

    @property
    def left(self) -> int:
        return self._part.size - self._at

    def take(self, length: int) -> bytes:
        require(length <= self.left, "a part that ends too soon")
        self._at += length
        return self._part.read(self._at - length, length)

    def window(self, length: int) -> String:
        """Like `take`, for a stretch that may be too long for memory."""
        require(length <= self.left, "a part that ends too soon")
        self._at += length
        return Window(self._part, self._at - length, length)

    def number(self, most: int = 1 << _MAX_NUMBER_BITS) -> int:
        value = shift = 0
        for byte in self._part.read(self._at, _MAX_NUMBER_BITS // 7):
            value, shift = value | (byte & 0x7F) << shift, shift + 7
            if byte < 0x80:
                self._at += shift // 7
                require(value <= most, "too large a number")
                return value
        raise ProtocolError("The peer sent an open form with a malformed number.")

    def signed_number(self) -> int:
        value = self.number()
        return ~(value >> 1) if value & 1 else value >> 1
