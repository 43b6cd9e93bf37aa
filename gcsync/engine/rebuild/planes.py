"""Compresses an array by byte planes: the first byte of every number, then the second, and so on.

The top bytes of floats take few values, and their low bytes are noise. zstd does much better on
each plane alone than on the two mixed, and the planes that are noise need no work at all.
"""

import zstandard

import gcsync.numpy64 as np
from gcsync.errors import ProtocolError

_LENGTH_BYTES = 3
_SAMPLES = 4
_SAMPLE_BYTES = 4 << 10
_NOISE = 0.985  # a plane whose sample shrinks no further than this is stored
_FORMAT = zstandard.FORMAT_ZSTD1_MAGICLESS
# Short matches in a plane are chance, and cost more than its bytes do in a Huffman code.
_FOR_PLANES = zstandard.ZstdCompressionParameters(
    format=_FORMAT, strategy=zstandard.STRATEGY_FAST, min_match=7, hash_log=6, window_log=21
)
_FOR_OTHERS = zstandard.ZstdCompressionParameters.from_level(3, format=_FORMAT)


def compress(data: bytes | memoryview, width: int) -> bytes:
    """Return the width, and then each plane after its length. A plane may be stored as it is."""
    parts = [bytes([width])]
    packer = zstandard.ZstdCompressor(compression_params=_FOR_PLANES if width > 1 else _FOR_OTHERS)
    for plane in _planes(data, width):
        packed = plane
        if len(plane) < 8 * _SAMPLES * _SAMPLE_BYTES or not _is_noise(plane, packer):
            packed = min(plane, packer.compress(plane), key=len)
        parts += [len(packed).to_bytes(_LENGTH_BYTES, "little"), packed]
    return b"".join(parts)


def compress_any(data: memoryview, width: int) -> bytes:
    """The same, or as a single plane where the numbers repeat so much that this is shorter."""
    by_planes, whole = shares(data, width)
    return compress(data, width if by_planes < whole else 1)


def least_share(data: memoryview, width: int) -> float:
    return min(shares(data, width))


def shares(data: bytes | memoryview, width: int, level: int = 1) -> tuple[float, float]:
    """Return the shares of their size that the data keep by planes, and with zstd at `level`."""
    sample = _sample(data, _SAMPLE_BYTES * (1 if level < 6 else 8))
    whole = len(zstandard.compress(sample, level))
    return len(compress(sample, width)) / len(sample), whole / len(sample)


def expand(packed: bytes | memoryview, size: int) -> memoryview:
    """Undo `compress`, or raise `ProtocolError` unless that gives just `size` bytes."""
    view, content = memoryview(packed), np.empty(size, np.uint8)
    if not view or view[0] not in (1, 2, 4, 8):
        raise ProtocolError("The peer sent byte planes of an impossible width.")
    width, place = view[0], 1
    for lane in range(width):
        length = int.from_bytes(view[place : place + _LENGTH_BYTES], "little")
        place += _LENGTH_BYTES + length
        plane, due = view[place - length : place], len(content[lane::width])
        plane = plane if length == due else memoryview(_expanded(plane, due))
        if len(plane) != due or place > len(view):
            raise ProtocolError("The peer sent a byte plane of another length than was due.")
        content[lane::width] = plane
    if place != len(view):
        raise ProtocolError("The peer sent more byte planes than a number has bytes.")
    return content.data


def _expanded(plane: memoryview, due: int) -> bytes:
    """Read through a stream, since `decompress` would trust a size that the frame states."""
    try:
        expander = zstandard.ZstdDecompressor(max_window_size=8 << 20, format=_FORMAT)
        return expander.stream_reader(plane).read(due + 1)
    except zstandard.ZstdError as error:
        raise ProtocolError("The peer sent a byte plane that is not valid zstd.") from error


def _planes(data: bytes | memoryview, width: int) -> list[bytes]:
    symbols = np.frombuffer(data, np.uint8)
    return [symbols[lane::width].tobytes() for lane in range(width)]


def _is_noise(plane: bytes, packer: zstandard.ZstdCompressor) -> bool:
    sample = _sample(plane, _SAMPLE_BYTES)
    return len(packer.compress(sample)) > _NOISE * len(sample)


def _sample(data: bytes | memoryview, size: int) -> bytes:
    if len(data) <= _SAMPLES * size:
        return bytes(data)
    step = (len(data) - size) // (_SAMPLES - 1) // 8 * 8
    return b"".join(data[at : at + size] for at in range(0, _SAMPLES * step, step))
