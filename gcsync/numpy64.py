"""numpy, with 64-bit integers on every processor. Write `import gcsync.numpy64 as np`.

gcsync computes with offsets into files, so its integer arrays are int64. On a 64-bit Python that is
also numpy's type for indices and its default, and this module is numpy itself, at no cost.

On a 32-bit Python that type is int32. numpy then refuses int64 counts and indices in some
functions, and others return int32, which overflows in silence. There this module wraps both kinds.
It cannot wrap the methods of an array, so write `np.repeat(a, n)` and not `a.repeat(n)`.
"""

import builtins
import functools
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy

Function = Callable[..., Any]

# These return indices, counts or sums, in the processor's own width.
_COUNTING = (
    *("flatnonzero", "nonzero", "argwhere", "argsort", "argpartition", "argmax", "argmin"),
    *("lexsort", "searchsorted", "digitize", "bincount", "count_nonzero", "cumsum", "sum"),
)
# These give Python's integers the processor's width, and keep the type of an array.
_CONVERTING = "arange", "array", "asarray", "full", "where", "unique", "select", "repeat", "tile"
# The place of the argument that must have numpy's type for indices.
_INDEX_ARGUMENTS = {"repeat": 1, "take": 1, "put": 1, "bincount": 0, "choose": 0}


def _wide(value: Any, kinds: str) -> Any:
    if isinstance(value, tuple):
        return tuple(_wide(each, kinds) for each in value)
    dtype = getattr(value, "dtype", None)
    is_narrow = dtype is not None and dtype.itemsize == 4 and dtype.kind in kinds
    return value.astype(f"{dtype.kind}8") if dtype is not None and is_narrow else value


def _widening(function: Function, *, counts: builtins.bool) -> Function:
    """Widen the results, unless the caller has chosen their type."""

    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        result = function(*arguments, **keywords)
        if "dtype" in keywords or "out" in keywords:
            return result
        for each in arguments:
            if isinstance(each, type | str | numpy.dtype) and not counts:
                return result
            if getattr(each, "dtype", None) == numpy.int32 and not counts:
                return result
        return _wide(result, "iu" if counts else "i")

    return wrapper


def _narrowing(function: Function, place: int) -> Function:
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        wide = numpy.asarray(arguments[place])
        narrow = wide.astype(numpy.intp)
        if wide.dtype.itemsize > narrow.dtype.itemsize and (narrow != wide).any():
            raise MemoryError("an array would be too large for a 32-bit Python")
        return function(*arguments[:place], narrow, *arguments[place + 1 :], **keywords)

    return wrapper


def _with_wide_reduceat(ufunc: Any) -> Function:
    wrapper = functools.partial(ufunc)
    vars(wrapper).update({name: getattr(ufunc, name) for name in ("at", "reduce", "accumulate")})
    reduceat = _narrowing(ufunc.reduceat, 1)
    sums = ufunc is numpy.add
    vars(wrapper).update(
        outer=ufunc.outer, reduceat=_widening(reduceat, counts=True) if sums else reduceat
    )
    return wrapper


def _adapted(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    value = getattr(numpy, name)
    if name in _INDEX_ARGUMENTS:
        value = _narrowing(value, _INDEX_ARGUMENTS[name])
    if name in _COUNTING or name in _CONVERTING:
        value = _widening(value, counts=name in _COUNTING)
    return _with_wide_reduceat(value) if isinstance(value, numpy.ufunc) else value


if TYPE_CHECKING:
    from numpy import *  # noqa: F403
elif numpy.dtype(numpy.intp).itemsize == 8:
    sys.modules[__name__] = numpy
else:
    __getattr__ = functools.cache(_adapted)
