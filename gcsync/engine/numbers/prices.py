"""Whether the work on arrays pays on the link.

The times are for a byte on the slower side, with the kernel. The two sides work at the same time,
and while the link carries other regions.
"""

from gcsync.engine.options import Options

_GUESS_SECONDS = 1.2e-9
_SCAN_SECONDS = 1.5e-9
_FOUND_BY_SCAN = 0.25  # of the content: what a scan is expected to save


def worth_surveying(options: Options, size: int) -> bool:
    """Whether guessing would pay for arrays of so many bytes, if they have hardly changed."""
    return _would_pay(options, _guess_seconds(options, size), size)


def worth_scanning(options: Options, size: int, old_size: int) -> bool:
    return _would_pay(options, old_size * _SCAN_SECONDS, _FOUND_BY_SCAN * size)


def worth_guessing(options: Options, size: int, saved_share: float) -> bool:
    return options.worth(seconds=_guess_seconds(options, size), saved_bytes=saved_share * size)


def _guess_seconds(options: Options, size: int) -> float:
    return size * _GUESS_SECONDS


def _would_pay(options: Options, seconds: float, saved_bytes: float) -> bool:
    """Like `Options.worth`, but without using up the allowance."""
    allowance = options.economy.allowance
    worth = options.worth(seconds=seconds, saved_bytes=saved_bytes)
    options.economy.allowance = allowance
    return worth
