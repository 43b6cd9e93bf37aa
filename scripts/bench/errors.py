"""What can go wrong in a benchmark run."""


class BenchmarkError(Exception):
    """A figure could not be measured. The message says why."""
