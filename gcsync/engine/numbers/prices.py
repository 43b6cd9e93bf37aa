"""Whether the work on arrays pays on the link, and at what pace to do it.

The times are those of one side with the kernel. The two sides work at the same time, and while the
link carries other regions.
"""

from gcsync.engine.options import Options
from gcsync.protocol.arrays import MAX_REGION_BYTES

_GUESS_SECONDS = 6e-9  # for a number
_SCAN_SECONDS = 2e-9  # for a byte of the old string
_NUMPY_SLOWNESS = 5.0
_ROUND_TRIPS = 10  # that a region takes from its sample to its last parity; regions share them
_FOUND_BY_SCAN = 0.5  # of the content: what a scan is expected to save
_HASTY_RATE = 50e6  # bits a second, at which a spare syndrome takes as long as a failed decoding
_HASTY_ROUND_TRIP = 0.01  # seconds, beyond which further steps would fill the window of regions
_LEAST_IN_FLIGHT = 3  # messages: one at each side, and one on its way
_LEAST_RATE = 100e6  # a lower estimate may only mean that little has been sent so far


def worth_trying(options: Options, size: int) -> bool:
    """Whether guessing would pay for so many bytes of 16-bit numbers that have hardly changed."""
    seconds = size // 2 * _GUESS_SECONDS * _slowness(options)
    if options.optimize == "auto":
        seconds += _ROUND_TRIPS * options.economy.link().round_trip_seconds
    return _would_pay(options, seconds, size)


def worth_scanning(options: Options, size: int, old_size: int) -> bool:
    seconds = old_size * _SCAN_SECONDS * options.economy.slowness(1.0, 2.0)
    return _would_pay(options, seconds, _FOUND_BY_SCAN * size)


def worth_guessing(options: Options, count: int, saved_bytes: float) -> bool:
    seconds = count * _GUESS_SECONDS * _slowness(options)
    return options.worth(seconds=seconds, saved_bytes=saved_bytes)


def is_hasty(options: Options) -> bool:
    """Whether parities should come in fewer and larger steps, which takes about a tenth more."""
    if options.optimize != "auto":
        return False
    link = options.economy.link()
    fast = link.bits_per_second * _slowness(options) >= _HASTY_RATE
    return fast or link.round_trip_seconds > _HASTY_ROUND_TRIP


def most_in_flight(options: Options, cost: float) -> int:
    """Return how many messages cover a round trip, if each sends `cost` of a full region.

    More would only queue on the link, where they hold up the parities that older regions wait for.
    """
    round_trip, rate = options.round_trip, _LEAST_RATE
    if options.optimize == "auto":
        link = options.economy.link()
        round_trip, rate = link.round_trip_seconds, max(link.bits_per_second, rate)
    seconds = MAX_REGION_BYTES * max(8 * cost / rate, _GUESS_SECONDS / 2)
    return _LEAST_IN_FLIGHT + int(round_trip / seconds + 0.7)


def _slowness(options: Options) -> float:
    return options.economy.slowness(1.0, _NUMPY_SLOWNESS)


def _would_pay(options: Options, seconds: float, saved_bytes: float) -> bool:
    """Like `Options.worth`, but without using up the allowance."""
    allowance = options.economy.allowance
    worth = options.worth(seconds=seconds, saved_bytes=saved_bytes)
    options.economy.allowance = allowance
    return worth
