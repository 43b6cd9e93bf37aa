"""Messages as values, and their form on the wire: a msgpack array `[kind, field, ...]`."""

import dataclasses
from collections.abc import Iterable
from typing import Any, ClassVar, TypeVar, dataclass_transform

import msgpack

from gcsync.errors import ProtocolError
from gcsync.values import value

MAX_FIELDS = 32
MAX_INT = 2**62  # sums of two fields still fit numpy's int64


@dataclass_transform(frozen_default=True)
class Message:
    """A flat record of `bool`, `bytes`, `str` and non-negative `int` fields.

    Kinds 16 to 31 belong to the engine. A subclass that limits its fields further raises
    `ProtocolError` from `__post_init__`.
    """

    KIND: ClassVar[int]
    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

    def __init_subclass__(cls) -> None:
        value(cls)


M = TypeVar("M", bound=Message)


def encode(message: Message) -> bytes:
    """Pack a message, leaving out trailing fields that have their default value."""
    fields = dataclasses.fields(message)
    values = [getattr(message, field.name) for field in fields]
    while values and values[-1] == fields[len(values) - 1].default:
        values.pop()
    packed: bytes = msgpack.packb([message.KIND, *values])
    return packed


def decode(data: bytes | bytearray | memoryview, kinds: Iterable[type[M]]) -> M:
    """Unpack a message of one of `kinds`, or raise `ProtocolError`."""
    try:
        items = msgpack.unpackb(data, max_array_len=MAX_FIELDS, max_map_len=0, max_ext_len=0)
    except (ValueError, msgpack.UnpackException) as error:
        raise ProtocolError("The peer sent a frame that is not valid msgpack.") from error
    if type(items) is not list or not items or type(items[0]) is not int:
        raise ProtocolError("The peer sent a frame that is not a message.")
    number, *values = items
    kind = next((kind for kind in kinds if number == kind.KIND), None)
    if kind is None:
        raise ProtocolError(f"The peer sent a message of kind {number}, which is out of place.")
    fields = dataclasses.fields(kind)
    required = sum(field.default is dataclasses.MISSING for field in fields)
    if not required <= len(values) <= len(fields):
        raise ProtocolError(f"The peer sent a {kind.__name__} message with {len(values)} fields.")
    for field, item in zip(fields, values, strict=False):
        if type(item) is not field.type or (type(item) is int and not 0 <= item < MAX_INT):
            raise ProtocolError(f"The peer sent a {kind.__name__} with a bad {field.name}.")
    return kind(*values)
