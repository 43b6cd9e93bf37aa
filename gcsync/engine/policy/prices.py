"""What rounds, time and literals cost, all in bits on the wire.

The policy has one currency. A microsecond of work or of waiting costs the bits that the link could
have carried instead: one at 1 Mbit/s, and a thousand on a gigabit LAN.
"""

import zstandard

import gcsync.numpy64 as np
from gcsync.engine.arrays import Ints, expand
from gcsync.engine.economy import SLOW_LINK
from gcsync.engine.options import Options
from gcsync.engine.policy import tuning
from gcsync.engine.strings.runs import run_lengths
from gcsync.engine.strings.text import Text
from gcsync.values import value


@value
class Prices:
    microsecond: float
    """The price of a microsecond of the tests' work, as the policy's model counts it."""
    plain_microsecond: float
    """That of work that the kernel does not shorten: compression, and a round's fixed costs."""
    wait: float = 0.0
    """The price of one round trip."""
    time_only: bool = False
    """Only time counts: no saving is worth anything beyond the time that it saves."""
    longest_block: int = 1 << 48
    """In bytes. A longer one takes so long to hash that it should not be hashed twice."""

    @property
    def work(self) -> float:
        """Of a round, without its tests: its framing and its fixed costs."""
        return tuning.EMPTY_ROUND_BITS + tuning.ROUND_MICROSECONDS * self.plain_microsecond

    @property
    def round(self) -> float:
        return self.work + self.wait

    @property
    def literal_work(self) -> float:
        """The price of compressing and expanding a byte, where only time counts."""
        return tuning.LITERAL_MICROSECONDS * self.plain_microsecond if self.time_only else 0.0

    @classmethod
    def of(cls, options: Options) -> tuple["Prices", "Prices | None"]:
        """Return the prices of a slow link, and for `auto` on a faster link that link's own."""
        if options.optimize == "bytes":
            return cls(0.0, 0.0), None
        if options.optimize == "balanced":
            return cls(SLOW_LINK / 1e6, SLOW_LINK / 1e6, _patient_wait(options.round_trip)), None
        link = options.economy.link()
        microsecond, seconds = link.bits_per_second / 1e6, link.round_trip_seconds
        check = tuning.CHECK_BITS / microsecond + tuning.CHECK_MICROSECONDS
        block = (
            1
            << int(tuning.CHECKS_PER_LONGEST_BLOCK * check / tuning.HASH_MICROSECONDS).bit_length()
        )
        slow = min(microsecond, SLOW_LINK / 1e6)
        of_slow_link = cls(slow, slow, slow * _patient_wait(seconds), False, block)
        if microsecond < tuning.FAST_LINK_MEGABITS:
            return of_slow_link, None
        tests, plain = options.economy.slowness(tuning.WITH_KERNEL), options.economy.slowness()
        wait = 1e6 * seconds * microsecond
        return of_slow_link, cls(
            max(microsecond * tests, slow), microsecond * plain, wait, True, block
        )


def _patient_wait(round_trip: float) -> float:
    seconds = min(max(round_trip - tuning.SHORTEST_WAIT_SECONDS, 0), tuning.LONGEST_WAIT_SECONDS)
    return seconds * SLOW_LINK


def literal_price(text: Text, starts: Ints, lengths: Ints) -> float:
    """The bits that a byte of these ranges would take as a literal, judged from a sample.

    The sample passes over long runs, which would hide what the content between them costs.
    """
    count, size = tuning.SAMPLE_WINDOWS, tuning.SAMPLE_WINDOW_BYTES
    ends, stops = lengths.cumsum(), starts + lengths
    if ends[-1] > count * size:
        marks = np.arange(count) * (ends[-1] // count)
        first = np.searchsorted(ends, marks, "right")
        window, rank = expand(np.searchsorted(ends, marks + size) - first + 1)
        row = first[window] + rank
        lows = np.maximum((ends - lengths)[row], marks[window])
        highs = np.minimum(ends[row], marks[window] + size)
        starts, lengths, stops = (stops - ends)[row] + lows, highs - lows, stops[row]
        long = np.flatnonzero(lengths >= size // 2)
        runs = run_lengths(text, starts[long], (stops - starts - lengths + 1)[long])
        starts[long] += np.where(runs >= size // 2, runs - 1, 0)
    sample = b"".join(text.views(starts, lengths))
    ratio = min(1.0, len(zstandard.compress(sample, 3)) / len(sample))
    return 8 * ratio * (tuning.STREAM_OVER_SAMPLE + (1 - tuning.STREAM_OVER_SAMPLE) * ratio**2)
