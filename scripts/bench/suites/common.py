"""What several suites share: the seven pairs, and the cells that report memory."""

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
MEMORY_COLUMN = "peak MB, client / server"
_MOST_MEGABYTES = 300


def memory(result: Result) -> Cell:
    return f"{result.client_memory / 1e6:.0f} / {result.server_memory / 1e6:.0f}"


def memory_verdict(result: Result) -> Verdict:
    peak = max(result.client_memory, result.server_memory)
    return at_most(peak / 1e6, _MOST_MEGABYTES, " MB")
