"""Fuzzes every function of the kernel: python -m tests.kernel.fuzz [SECONDS [SEED]]

It runs the tests that use the kernel, and records the arguments of their calls. Then it repeats
those calls with damaged or overlapping arguments. A function must return or raise, and never touch
memory outside its arrays. scripts/kernel-sanitizers runs this on a build that detects such a touch.
"""

import collections
import importlib
import random
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from gcsync import kernel

TESTS = ["tests/kernel", "tests/archives/test_tokens.py", "tests/engine/test_arrays.py"]
_KEPT_CALLS = 60  # of each function
_MOST_BYTES = 1 << 17  # of an array in a kept call
_REFUSALS = (ValueError, TypeError, OverflowError, BufferError, MemoryError)
_EDGES = [
    sign * (1 << power) + step
    for power in (0, 3, 4, 5, 6, 7, 8, 12, 15, 16, 31, 32, 62, 63)
    for sign in (1, -1)
    for step in (-1, 0, 1)
]


def functions():
    """Yield the module and the name of each function in every C file."""
    for source in sorted(Path(kernel.__file__).parent.glob("*.c")):
        module = importlib.import_module(f"gcsync.kernel.{source.stem}")
        for name in dir(module):
            if not name.startswith("_") and name not in ("use_vectors", "vector_instructions"):
                yield module, name


def record(rng):
    """Run the tests, and return a sample of the calls of each function."""
    calls, counts = {}, collections.Counter()

    def recording(function):
        kept = calls[function] = []

        def call(*arguments):
            counts[function] += 1
            place = rng.randrange(counts[function])
            if place < _KEPT_CALLS and (not kept or all(map(_is_small, arguments))):
                kept.insert(place, [_copied(argument) for argument in arguments])
                del kept[_KEPT_CALLS:]
            return function(*arguments)

        return call

    for module, name in list(functions()):
        setattr(module, name, recording(getattr(module, name)))
    if pytest.main(["--quiet", "--capture=sys", "--timeout=0", *TESTS]):
        sys.exit("The tests failed.")
    if unseen := [function.__name__ for function, kept in calls.items() if not kept]:
        sys.exit(f"No test calls {', '.join(unseen)}: add one to {TESTS[0]}.")
    return calls


def damaged(rng, argument):
    if isinstance(argument, tuple):
        place = rng.randrange(len(argument))
        return (*argument[:place], damaged(rng, argument[place]), *argument[place + 1 :])
    if isinstance(argument, int):
        near = argument + rng.randint(-3, 3)
        return rng.choice([near, near, 2 * argument, rng.randrange(70), rng.choice(_EDGES)])
    if not isinstance(argument, np.ndarray):
        return argument
    way = rng.randrange(4)
    if way == 0 or not argument.size:
        shape, axis = list(argument.shape), rng.randrange(argument.ndim)
        size = shape[axis]
        shape[axis] = max(rng.choice([0, 1, size - 1, size + 1, size // 2, 2 * size]), 0)
        return np.resize(argument, shape).copy()
    items = argument.reshape(-1).view(f"u{argument.itemsize}")
    if way == 1:
        items[:] = np.frombuffer(rng.randbytes(items.nbytes), items.dtype)
    for _ in range(rng.choice([1, 1, 8])):
        place = rng.choice([0, -1, rng.randrange(len(items))])
        items[place] = damaged(rng, int(items[place])) % (1 << 8 * items.itemsize)
    return argument


def overlap(rng, arguments):
    """Move two arrays into memory that they share, so that a write to one changes the other."""
    arrays = [place for place, it in enumerate(arguments) if isinstance(it, np.ndarray)]
    pair = rng.sample(arrays, min(2, len(arrays)))
    starts = [8 * rng.randrange(3) for _ in pair]
    ends = [start + arguments[place].nbytes for place, start in zip(pair, starts, strict=True)]
    memory = np.zeros(max(ends), np.uint8)
    for place, start, end in zip(pair, starts, ends, strict=True):
        moved = memory[start:end].view(arguments[place].dtype).reshape(arguments[place].shape)
        moved[...], arguments[place] = arguments[place], moved


def fuzz(rng, calls, seconds):
    outcomes, deadline = collections.Counter(), time.monotonic() + seconds
    while time.monotonic() < deadline:
        with kernel.using(rng.choice(kernel.levels()[1:])):
            for function, kept in calls.items():
                arguments = [_copied(argument) for argument in rng.choice(kept)]
                for _ in range(damages := rng.choice([0, 1, 1, 2, 3])):
                    place = rng.randrange(len(arguments))
                    arguments[place] = damaged(rng, arguments[place])
                if not damages:
                    overlap(rng, arguments)
                try:
                    function(*arguments)
                    outcomes[function, "returned"] += 1
                except _REFUSALS:
                    outcomes[function, "refused"] += 1
    for function in calls:
        counts = (f"{outcomes[function, how]:,} {how}" for how in ("returned", "refused"))
        print(f"{function.__module__}.{function.__name__}: {', '.join(counts)}")


def _is_small(argument):
    return np.asarray(_copied(argument)).nbytes <= _MOST_BYTES


def _copied(argument):
    """A copy lies in memory of exactly its size, so the sanitizer sees one byte too many."""
    if isinstance(argument, bytes | bytearray | memoryview):
        return np.array(memoryview(argument))
    return argument.copy() if isinstance(argument, np.ndarray) else argument


def main(seconds="60", seed=None):
    if not kernel.enabled():
        sys.exit(f"There is nothing to fuzz: the kernel is {kernel.describe()}.")
    seed = random.randrange(1 << 32) if seed is None else int(seed)
    print(f"Seed {seed}", flush=True)
    fuzz(random.Random(seed), record(random.Random(seed)), float(seconds))


if __name__ == "__main__":
    main(*sys.argv[1:])
