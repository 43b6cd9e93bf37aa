"""Files seen as strings of bits, a byte for each, from the highest bit of each byte down."""

import gcsync.numpy64 as np
from gcsync.engine.ports import Source, Target


class BitSource:
    def __init__(self, source: Source) -> None:
        self._source = source
        self.size = 8 * source.size

    def read(self, offset: int, length: int) -> bytes:
        covering = self._source.read(offset // 8, (offset % 8 + length + 7) // 8)
        return _unpacked(covering, offset, length)


class BitTarget:
    """The engine writes whole windows and whole files, so every write is of whole bytes."""

    def __init__(self, target: Target) -> None:
        self._target = target

    def keep(self, index: int) -> bool:
        return self._target.keep(index)

    def write(self, index: int, offset: int, data: bytes | memoryview) -> None:
        self._target.write(index, offset // 8, np.packbits(np.frombuffer(data, np.uint8)).tobytes())

    def read(self, index: int, offset: int, length: int) -> bytes:
        covering = self._target.read(index, offset // 8, (offset % 8 + length + 7) // 8)
        return _unpacked(covering, offset, length)


def _unpacked(covering: bytes, offset: int, length: int) -> bytes:
    return np.unpackbits(np.frombuffer(covering, np.uint8))[offset % 8 :][:length].tobytes()
