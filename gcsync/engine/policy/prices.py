"""What rounds, time and literals cost, all in bits on the wire."""

from dataclasses import dataclass

import numpy as np
import zstandard

from gcsync.engine.arrays import Ints, expand
from gcsync.engine.options import Options
from gcsync.engine.strings.runs import run_lengths
from gcsync.engine.strings.text import Text

EMPTY_ROUND = 500  # the framing of two messages, and a few orders
ROUND_MICROSECONDS = 2000  # numpy's fixed costs on both sides
MICROSECOND = 1.0  # what a link of 1 Mbit/s could send instead
NEAR_ENOUGH = 0.005  # seconds of a round trip that are mostly the handshake's own work
DEAREST_WAIT = 32_000

SAMPLE_WINDOWS = 16
SAMPLE_WINDOW = 8192
SAMPLE_PESSIMISM = 0.65  # the real stream has a dictionary, more history and a higher level


@dataclass(frozen=True)
class Prices:
    work: float
    """Of a round: its framing and its fixed costs."""
    wait: float
    microsecond: float

    @property
    def round(self) -> float:
        return self.work + self.wait

    @classmethod
    def of(cls, options: Options) -> "Prices":
        if options.optimize == "bytes":
            return cls(EMPTY_ROUND, 0.0, 0.0)
        auto = options.optimize == "auto"
        round_trip = options.economy.link().round_trip_seconds if auto else options.round_trip
        wait = min(max(round_trip - NEAR_ENOUGH, 0) * 1e6 * MICROSECOND, DEAREST_WAIT)
        return cls(EMPTY_ROUND + ROUND_MICROSECONDS * MICROSECOND, wait, MICROSECOND)


def literal_price(text: Text, starts: Ints, lengths: Ints) -> float:
    """The bits that a byte of these ranges would take as a literal, judged from a sample.

    The sample passes over long runs, which would hide what the content between them costs.
    """
    ends, stops = lengths.cumsum(), starts + lengths
    if ends[-1] > SAMPLE_WINDOWS * SAMPLE_WINDOW:
        marks = np.arange(SAMPLE_WINDOWS) * (ends[-1] // SAMPLE_WINDOWS)
        first = np.searchsorted(ends, marks, "right")
        window, rank = expand(np.searchsorted(ends, marks + SAMPLE_WINDOW) - first + 1)
        row = first[window] + rank
        lows = np.maximum((ends - lengths)[row], marks[window])
        highs = np.minimum(ends[row], marks[window] + SAMPLE_WINDOW)
        starts, lengths, stops = (stops - ends)[row] + lows, highs - lows, stops[row]
        long = np.flatnonzero(lengths >= SAMPLE_WINDOW // 2)
        runs = run_lengths(text, starts[long], (stops - starts - lengths + 1)[long])
        starts[long] += np.where(runs >= SAMPLE_WINDOW // 2, runs - 1, 0)
    sample = b"".join(text.views(starts, lengths))
    ratio = min(1.0, len(zstandard.compress(sample, 3)) / len(sample))
    return 8 * ratio * (SAMPLE_PESSIMISM + (1 - SAMPLE_PESSIMISM) * ratio**2)
