"""The public face of `guessing`: one message that turns an old array into the new one."""

from typing import Any, Self

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync.codes.bins import NUMBER_TYPES, Bins, NumberType, Patterns
from gcsync.codes.bits import as_int
from gcsync.codes.errors import DecodingFailure
from gcsync.codes.fitting import fit
from gcsync.codes.guessing import GuessDecoder, GuessEncoder, part_count
from gcsync.errors import UsageError
from gcsync.protocol.arrays import CHECK_BYTES, MAX_BLOCK_SYNDROMES

_MOST_ERRORS = MAX_BLOCK_SYNDROMES // 2 - 1


class NumberCode:
    """The code for arrays of `kind` whose numbers have each moved a little.

    `floor` and `coarse` set the width of the bins, and `low_bits` of each bin's rank are sent.
    numpy has no bfloat16, so give such numbers as an array of uint16.
    """

    def __init__(self, kind: str, floor: int = 1, coarse: int = 0, low_bits: int = 0) -> None:
        type = _type_named(kind)
        self.kind, self.low_bits = kind, as_int(low_bits, "low_bits", 0, 8)
        self.floor = as_int(floor, "floor", 1, type.top_exponent)
        self.coarse = as_int(coarse, "coarse", 0, type.precision)
        self._bins = Bins(type, self.floor, self.coarse)

    def __repr__(self) -> str:
        settings = f"floor={self.floor}, coarse={self.coarse}, low_bits={self.low_bits}"
        return f"NumberCode({self.kind!r}, {settings})"

    @classmethod
    def fitted(cls, kind: str, old: NDArray[Any], new: NDArray[Any]) -> Self:
        """Return the cheapest code for moves like those from `old` to `new`, which are a sample."""
        type = _type_named(kind)
        before, after = (
            _patterns(old, type, "the old sample"),
            _patterns(new, type, "the new sample"),
        )
        if len(before) != len(after):
            raise UsageError(f"the samples have {len(before)} and {len(after)} numbers")
        bins, low_bits, _, _ = fit(type, 0, before, after, before)
        return cls(kind, bins.floor, bins.coarse, low_bits)

    def parities(self, u: NDArray[Any], errors: int, far_errors: int = 0) -> bytes:
        """Return what repairs a guess of `u`.

        In each block of 255 numbers, `errors` may have moved further than the low bits reach. Of
        those, `far_errors` may have moved by 128 bins or more, but by fewer than 32,768.
        """
        errors = as_int(errors, "errors", 0, _MOST_ERRORS)
        far_errors = as_int(far_errors, "far_errors", 0, _MOST_ERRORS)
        encoder = GuessEncoder(self._bins, _patterns(u, self._bins.type, "the message"), 0)
        checks, fine = encoder.begin()
        near, far = encoder.blocks.more(self.low_bits, 2 * errors + 2), b""
        if far_errors:
            encoder.begin_further_pass(np.ones(len(checks), np.bool_))
            far = encoder.blocks.more(0, 2 * far_errors + 2)
        return b"".join([bytes([errors, far_errors]), checks.tobytes(), near, far, fine.tobytes()])

    def repair(self, y: NDArray[Any], parities: bytes) -> NDArray[Any]:
        """Return the message in the shape and dtype of its guess, or raise `DecodingFailure`."""
        old, data = _patterns(y, self._bins.type, "the guess"), memoryview(parities)

        def take(size: int) -> memoryview:
            nonlocal data
            if size > len(data):
                raise UsageError("the parities are too short for this code and this guess")
            taken, data = data[:size], data[size:]
            return taken

        errors, far_errors = (as_int(count, "errors", 0, _MOST_ERRORS) for count in take(2))
        checks = np.frombuffer(take(CHECK_BYTES * part_count(len(old))), f"<u{CHECK_BYTES}")
        decoder = GuessDecoder(self._bins, old, checks, 0)
        step = self.low_bits, 2 * errors + 2
        decoder.blocks.take(*step, take(decoder.blocks.length(*step)))
        failed = decoder.end_pass()
        if far_errors:
            decoder.begin_further_pass(np.ones(len(checks), np.bool_))
            step = 0, 2 * far_errors + 2
            decoder.blocks.take(*step, take(decoder.blocks.length(*step)))
            failed = decoder.end_pass()
        if failed.any():
            raise DecodingFailure("too many numbers moved too far; allow for more errors")
        return decoder.result(data).view(y.dtype).reshape(y.shape)


def _type_named(kind: str) -> NumberType:
    for type in NUMBER_TYPES:
        if kind == type.name:
            return type
    names = ", ".join(type.name for type in NUMBER_TYPES)
    raise UsageError(f"the kind must be one of {names}, not {kind!r}")


def _patterns(array: object, type: NumberType, name: str) -> Patterns:
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiu" or not array.size:
        raise UsageError(f"{name} must be a numpy array of numbers, and not empty")
    if array.itemsize != type.width or array.dtype.str[0] == ">":
        raise UsageError(f"{name} must hold little-endian {type.name}, not {array.dtype}")
    return np.require(array.ravel(), requirements=["C", "A"]).view(f"<u{type.width}")
