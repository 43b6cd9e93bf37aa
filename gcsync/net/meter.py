"""What a channel learns about its link from probes, without I/O.

A probe is a mark in the stream of frames, which the peer's event loop echoes as soon as it reads
it. One is under way at a time. The time until its echo is never less than a round trip, so the
least such time is the best estimate of that. A probe that follows bulk data also tells how long
that data took to arrive, whatever the buffers on the way have swallowed.
"""

import collections
from typing import NamedTuple

MIN_SAMPLE_BYTES = 4 << 10  # fewer say more about latency than about the rate
MAX_SAMPLE_BYTES = 32 << 20
SAMPLE_SHARE = 8  # a sample covers an eighth of all that was sent, so probes grow ever rarer
KEPT_SAMPLES = 5
SCHEDULING_SECONDS = 0.025  # an echo may be this late for want of a CPU alone


class _Sample(NamedTuple):
    rate: float
    saturated: bool


class Meter:
    """Times are in seconds, on any one clock."""

    def __init__(self, round_trip: float) -> None:
        self.round_trip = round_trip
        self.typical = _Sample(0.0, False)
        """The median of the latest samples, so that a single odd one misleads nobody."""
        self._samples: collections.deque[_Sample] = collections.deque(maxlen=KEPT_SAMPLES)
        self._probed_at: float | None = None
        self._total_bytes = self._ahead_of_probe = self._behind_probe = 0

    @property
    def is_probing(self) -> bool:
        return self._probed_at is not None

    def on_flight(self, size: int, now: float) -> bool:
        """Count bytes that are about to be sent. Return whether a probe must follow them."""
        self._total_bytes += size
        self._behind_probe += size
        due = size >= MIN_SAMPLE_BYTES and self._sample_is_due()
        return due and self.start(now, size)

    def start(self, now: float, bytes_ahead: int = 0) -> bool:
        """Return whether a probe must be sent now, which is unless one is under way."""
        if self.is_probing:
            return False
        self._probed_at, self._ahead_of_probe, self._behind_probe = now, bytes_ahead, 0
        return True

    def on_echo(self, now: float) -> bool:
        """Take the sample. Return whether another probe must be sent now."""
        assert self._probed_at is not None
        seconds, self._probed_at = max(now - self._probed_at, 1e-6), None
        self.round_trip = min(self.round_trip, seconds)
        if self._ahead_of_probe:
            saturated = seconds > 2 * self.round_trip + SCHEDULING_SECONDS
            saturated &= bool(self._samples)  # the first sample has none to outvote it
            self._samples.append(_Sample(self._ahead_of_probe / seconds, saturated))
            self.typical = sorted(self._samples)[len(self._samples) // 2]
        # All that followed the last probe arrives between its echo and that of the next.
        return self._sample_is_due() and self.start(now, self._behind_probe)

    def _sample_is_due(self) -> bool:
        share = min(self._total_bytes // SAMPLE_SHARE, MAX_SAMPLE_BYTES)
        return self._behind_probe >= max(share, MIN_SAMPLE_BYTES)
