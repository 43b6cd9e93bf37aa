"""Strings of bits as numpy arrays, and the checks that every code makes on its arguments."""

import operator
from collections.abc import Iterable
from typing import SupportsIndex, TypeAlias

from numpy.typing import ArrayLike, NDArray

import gcsync.numpy64 as np
from gcsync.errors import UsageError

Bits: TypeAlias = NDArray[np.uint8]

MAX_PARITIES = 1 << 10  # one or two past delta + 1 end almost every ambiguity


def as_bits(values: ArrayLike, name: str, length: int | None = None) -> Bits:
    """Return `values` as a flat `uint8` array of 0 and 1, without a copy where it is one."""
    try:
        array = np.asarray(values)
    except ValueError:  # rows of unequal length
        array = None
    if array is None or array.ndim != 1 or array.dtype.kind not in "biuf":
        raise UsageError(f"{name} must be a flat array of 0 and 1")
    if length is not None and len(array) != length:
        raise UsageError(f"{name} must have {length} bits, not {len(array)}")
    if array.dtype.kind in "bu":
        binary = array.max(initial=0) <= 1
    else:
        binary = ((array == 0) | (array == 1)).all()
    if not binary:
        raise UsageError(f"{name} must hold only 0 and 1")
    return array.astype(np.uint8, copy=False)


def as_int(value: SupportsIndex, name: str, least: int, most: int | None = None) -> int:
    """Return `value` as a plain integer from `least` to `most`."""
    try:
        number = operator.index(value)
    except TypeError:
        raise UsageError(f"{name} must be an integer, not {value!r}") from None
    if number < least or (most is not None and number > most):
        allowed = f"at least {least}" if most is None else f"from {least} to {most}"
        raise UsageError(f"{name} must be {allowed}, not {number}")
    return number


def as_parities(values: Iterable[SupportsIndex], least: int, ell: int) -> list[int]:
    """Return `least` or more symbols of `ell` bits as plain integers."""
    try:
        given = iter(values)
    except TypeError:
        raise UsageError(f"the parities must be a list of integers, not {values!r}") from None
    symbols = [as_int(symbol, "a parity", 0, (1 << ell) - 1) for symbol in given]
    as_int(len(symbols), "the number of parities", least, MAX_PARITIES)
    return symbols


def within_distance(a: Bits, b: Bits, edits: int) -> bool:
    """Whether `edits` insertions, deletions and substitutions can turn `a` into `b`.

    Follows each diagonal of the edit-distance table as far as it goes (Ukkonen's method).
    """
    goal = len(b) - len(a)
    reach = {0: _first_mismatch(a, b, 0, 0)}
    for spare in reversed(range(edits)):
        starts: dict[int, int] = {}
        for diagonal, at in reach.items():
            for moved, start in ((diagonal - 1, at + 1), (diagonal, at + 1), (diagonal + 1, at)):
                start = min(start, len(a), len(b) - moved)
                if abs(goal - moved) <= spare and min(start, start + moved) >= 0:
                    starts[moved] = max(start, starts.get(moved, 0))
        reach = {moved: _first_mismatch(a, b, start, moved) for moved, start in starts.items()}
    return reach.get(goal) == len(a)


def _first_mismatch(a: Bits, b: Bits, start: int, diagonal: int) -> int:
    """The first i from `start` where a[i] and b[i + diagonal] differ or one of them ends."""
    end = min(len(a), len(b) - diagonal)
    differs = a[start:end] != b[start + diagonal : end + diagonal]
    return start + int(differs.argmax()) if differs.any() else end
