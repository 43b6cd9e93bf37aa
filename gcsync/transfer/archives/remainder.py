"""The files of a batch that did not arrive in open form, as a batch of their own."""

import itertools
from collections.abc import Container, Sequence

from gcsync.archives.strings import Joined, String, Window
from gcsync.engine import Target


def remaining_source(new: String, sizes: Sequence[int], numbers: Sequence[int]) -> String:
    if len(numbers) == len(sizes):
        return new
    starts = list(itertools.accumulate(sizes, initial=0))
    return Joined(Window(new, starts[number], sizes[number]) for number in numbers)


class RemainingTarget:
    """`spoilt` files hold wrong bytes from an attempt in open form, so must be written over."""

    def __init__(self, target: Target, numbers: Sequence[int], spoilt: Container[int]) -> None:
        self._target, self._numbers, self._spoilt = target, numbers, spoilt

    def keep(self, index: int) -> bool:
        number = self._numbers[index]
        return number not in self._spoilt and self._target.keep(number)

    def write(self, index: int, offset: int, data: bytes | memoryview) -> None:
        self._target.write(self._numbers[index], offset, data)

    def read(self, index: int, offset: int, length: int) -> bytes:
        return self._target.read(self._numbers[index], offset, length)
