"""What several suites share: the seven pairs, the cells for memory, and the time to start."""

import sys

from bench import process
from bench.measure import Result
from bench.report import Cell, Verdict, at_most

SEVEN_PAIRS = (
    "django-patch-tar",
    "django-minor-tar",
    "ec2-json",
    "cacert-pem",
    "tzdata-zi",
    "numpy-so",
    "proj-db",
)
IMPORTS = "import numpy, typer, asyncio"
MEMORY_COLUMN = "peak MB, client / server"
_MOST_MEGABYTES = 300


def memory(result: Result) -> Cell:
    return f"{result.client_memory / 1e6:.0f} / {result.server_memory / 1e6:.0f}"


def memory_verdict(result: Result) -> Verdict:
    peak = max(result.client_memory, result.server_memory)
    return at_most(peak / 1e6, _MOST_MEGABYTES, " MB")


def time_of_imports() -> float:
    """What any Python program with gcsync's main libraries needs to start."""
    return process.run([sys.executable, "-c", IMPORTS]).seconds
