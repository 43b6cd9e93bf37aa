"""The inner loops in C, and the switch between them and the numpy code that does the same work.

Each `NAME.c` in this folder is compiled to the module `gcsync.kernel.NAME`, and `NAME.pyi`
describes its functions. They are pure functions on arrays: they check their own bounds and release
the GIL. A caller keeps its numpy code beside the call:

    from gcsync import kernel
    from gcsync.kernel import reed_solomon

    if kernel.enabled():
        reed_solomon.syndromes(blocks, first, sums)
    else:
        ...

The import always succeeds, but the name is None if the kernel was not built.

The environment variable GCSYNC_KERNEL limits the kernel: `numpy` turns it off, and `portable`
turns off its AVX2 or NEON code.
"""

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from gcsync.errors import UsageError

VARIABLE = "GCSYNC_KERNEL"


def _load() -> tuple[list[ModuleType], str]:
    """Import all of the compiled modules. If one fails, return none of them, and the reason."""
    names = sorted(name[:-2] for name in os.listdir(__path__[0]) if name.endswith(".c"))
    try:
        return [importlib.import_module(f"{__name__}.{name}") for name in names], ""
    except ImportError as error:
        globals().update(dict.fromkeys(names))
        if isinstance(error, ModuleNotFoundError):
            return [], "the kernel was not built"
        return [], f"the kernel could not be loaded: {error}"


_modules, _why_missing = _load()
_level = "numpy"


def levels() -> list[str]:
    """Return the implementations that can run here, from the slowest to the fastest."""
    if not _modules:
        return ["numpy"]
    vectors: str = _modules[0].vector_instructions()
    return ["numpy", "portable", vectors] if vectors else ["numpy", "portable"]


def level() -> str:
    """Return the implementation in use: `numpy`, `portable`, `avx2` or `neon`."""
    return _level


def enabled() -> bool:
    """Return whether callers should use the compiled functions."""
    return _level != "numpy"


def describe() -> str:
    """Return a phrase for the user that says which implementation is in use."""
    if enabled():
        return f"compiled ({_level})"
    return f"numpy, since {_why_missing or f'{VARIABLE} is set to numpy'}"


@contextmanager
def using(wanted: str) -> Iterator[None]:
    """Make the whole process use one of `levels()` for a while, in order to compare them."""
    if wanted not in levels():
        raise ValueError(f"{wanted!r} is not one of {levels()}")
    before = _level
    _select(wanted)
    try:
        yield
    finally:
        _select(before)


def _select(wanted: str) -> None:
    global _level
    _level = wanted
    for module in _modules:
        module.use_vectors(wanted not in ("numpy", "portable"))


def _level_from_environment() -> str:
    wanted = os.environ.get(VARIABLE, "")
    if wanted not in ("", "numpy", "portable"):
        raise UsageError(f"{VARIABLE} must be numpy, portable or empty, and is {wanted!r}.")
    return wanted if wanted in levels() else levels()[-1]


_select(_level_from_environment())
