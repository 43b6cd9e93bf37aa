"""Byte strings, and the edits by which a decoder says how to mend one."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync.errors import UsageError

Bytes: TypeAlias = NDArray[np.uint8]
BytesLike: TypeAlias = bytes | bytearray | memoryview | Bytes


class Edit(NamedTuple):
    """Replace `removed` symbols of the received string, from index `at` on, by `inserted`."""

    at: int
    removed: int
    inserted: bytes


def as_bytes(data: BytesLike, name: str, length: int | None = None) -> Bytes:
    if isinstance(data, bytes | bytearray | memoryview):
        data = np.frombuffer(data, np.uint8)
    if not isinstance(data, np.ndarray) or data.dtype != np.uint8 or data.ndim != 1:
        raise UsageError(f"{name} must be bytes, or a flat numpy array of uint8")
    if length is not None and len(data) != length:
        raise UsageError(f"{name} has {len(data)} bytes, but the code is for {length}")
    return data


def edited(received: Bytes, edits: Iterable[Edit]) -> bytes:
    """Apply edits that are in order and do not overlap."""
    parts, done = [], 0
    for at, removed, inserted in edits:
        parts += [received[done:at].tobytes(), inserted]
        done = at + removed
    return b"".join([*parts, received[done:].tobytes()])
