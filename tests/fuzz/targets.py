"""Finds the fuzz targets in the modules of this folder.

A target is a function `NAME(data)` that has a function `NAME_seeds()` beside it, which returns
valid inputs. The target returns, or refuses its input with `ProtocolError`. A module may also set:

- `ATTEMPTS = {"NAME": 80}`: how many damaged inputs the test suite tries, if not 400.
- `NEVER_REFUSES = {"NAME"}`: targets for which any bytes are a valid input.
"""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

_USUAL_ATTEMPTS = 400


@dataclass(frozen=True)
class Target:
    run: Callable
    seeds: Callable
    attempts: int
    refuses: bool


def _find():
    found = {}
    for entry in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if entry.name in ("__main__", "targets") or entry.name.startswith("test_"):
            continue
        names = vars(importlib.import_module(f"{__package__}.{entry.name}"))
        for name, run in names.items():
            if seeds := names.get(f"{name}_seeds"):
                assert name not in found, f"Two fuzz targets are called {name}."
                attempts = names.get("ATTEMPTS", {}).get(name, _USUAL_ATTEMPTS)
                refuses = name not in names.get("NEVER_REFUSES", ())
                found[name] = Target(run, seeds, attempts, refuses)
    return found


TARGETS = _find()
