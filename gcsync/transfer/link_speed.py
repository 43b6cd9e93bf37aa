"""Estimates the link's round trip and rate for `--optimize auto`, from the transfer's own traffic.

A busy machine makes a sample slower and never faster. So the round trip is the least of all
samples, a fast sample of the rate is believed at once, and a slow one only when the next agrees.

Until enough bytes have passed, the rate is guessed from the round trip: a short one is a LAN.
Two things then measure it. An *exchange* is some messages and the peer's reply: the link is at
least as fast as that, and about as slow if no work explains the time. And the channel times bulk
data with probes, which is surer but comes later.
"""

import time
from collections.abc import Callable
from typing import NamedTuple, get_args

from gcsync.engine import Economy, LinkSpeed, Options
from gcsync.engine.economy import SLOW_LINK, Basis
from gcsync.engine.format.messages import AssumedLink, Digest, Literals, Questions
from gcsync.engine.options import Optimize, Unit
from gcsync.protocol.codec import Message
from gcsync.transfer.link import Link
from gcsync.transfer.messages import require

LAN_RATE = 300e6  # bits a second: off by a factor of three on both common kinds of LAN
LAN_ROUND_TRIP = 0.003  # seconds, with the work of both ends on a small message
TELLING_BYTES = 4 << 10  # the time of a smaller exchange says nothing of the rate
TELLING_SECONDS = 0.03  # a shorter delay may be the scheduler's
PROBED_BYTES = 128 << 10  # until so much has left, the probes may have a single sample;
PROBED_SECONDS = 0.25  # and until it has taken so long, their samples are mostly the peer's delays
SLOW_MACHINE = 4  # work may take so many times longer than the policy's model says
_BASES: tuple[Basis, ...] = get_args(Basis)


class Estimate:
    """Samples in, a `LinkSpeed` out. Sizes are in bytes, and `bwlimit` in bytes a second or 0."""

    def __init__(self, round_trip: float, bwlimit: int = 0) -> None:
        self._round_trip, self._limit = round_trip, 8 * bwlimit
        self._measured: float | None = None
        self._doubted: float | None = None

    @property
    def speed(self) -> LinkSpeed:
        """Rounded to two digits. A limit is the rate unless the link proves far slower."""
        basis: Basis = "round trip"
        rate = max(LAN_RATE / max(self._round_trip / LAN_ROUND_TRIP, 1) ** 2, SLOW_LINK)
        if self._measured is not None:
            rate, basis = self._measured, "throughput"
        rate = float(f"{rate:.2g}")
        if self._limit and (self._measured is None or 2 * rate > self._limit):
            rate, basis = self._limit, "bwlimit"
        return LinkSpeed(1000 * max(int(rate / 1000), 1), round(self._round_trip, 6), basis)

    def round_trip(self, seconds: float) -> None:
        self._round_trip = min(self._round_trip, seconds)

    def exchange(self, size: int, seconds: float, work_seconds: float | None) -> None:
        """So many bytes went both ways. The peer's work on them is None if it is not known."""
        self.round_trip(seconds)
        if size < TELLING_BYTES or seconds <= 0:
            return
        self.at_least(size / seconds)
        if work_seconds is None:
            return
        travel = seconds - self._round_trip - SLOW_MACHINE * work_seconds
        if travel < TELLING_SECONDS:
            self._doubted = None
            return
        rate = 8 * size / travel
        if self._doubted is not None:
            self._measured = min(max(rate, self._doubted), self.speed.bits_per_second)
        self._doubted = rate

    def at_least(self, bytes_per_second: float) -> None:
        """The link has carried so much, and might have carried more."""
        if 8 * bytes_per_second > self.speed.bits_per_second:
            self.exactly(bytes_per_second)

    def exactly(self, bytes_per_second: float) -> None:
        self._measured, self._doubted = 8 * bytes_per_second, None


class _Asked(NamedTuple):
    """When a message left whose reply is awaited, and the bytes both ways until then."""

    time: float
    traffic: int
    work_seconds: float | None


class LinkMeter:
    """Passes the engine's messages to and from a link, and times them."""

    def __init__(self, link: Link, clock: Callable[[], float] = time.monotonic) -> None:
        self.assumed: LinkSpeed | None = None
        """What the sender last took the link to be, if it had a use for that."""
        self._link, self._clock = link, clock
        self._estimate = Estimate(link.channel.round_trip, link.channel.bwlimit)
        self._economy = Economy(self._speed)
        self._told: LinkSpeed | None = None
        self._asked: _Asked | None = None
        self._ordered = 0.0

    def options(self, *, delta: int, unit: Unit, optimize: Optimize) -> Options:
        """A sender's options for one transfer, with a full allowance. Call it before listing."""
        channel = self._link.channel
        self._economy, self._ordered = Economy(self._speed), 0.0
        self.asked()
        return Options(
            delta, unit, optimize, channel.round_trip, channel.capabilities, self._economy
        )

    def send(self, message: Message) -> None:
        if isinstance(message, Questions):
            self.asked((self._economy.ordered - self._ordered) / 1e6)
            self._ordered = self._economy.ordered
        elif isinstance(message, Literals | Digest) and self._asked is None:
            self.asked()
        if isinstance(message, Digest):
            self._tell_client()
        self._link.send(message)

    def peek(self) -> Message:
        if isinstance(told := self._link.peek(), AssumedLink) and not self._link.channel.is_server:
            self._link.receive()
            self.assumed = _read(told)
        return self._link.peek()

    def receive(self) -> Message:
        self.peek()
        message = self._link.receive()
        if (asked := self._asked) is not None:
            size, seconds = self._traffic() - asked.traffic, self._clock() - asked.time
            self._estimate.exchange(size, seconds, asked.work_seconds)
            self._asked = None
        return message

    def asked(self, work_seconds: float | None = None) -> None:
        """The peer's next message will be the reply to one that has not left yet."""
        self._asked = _Asked(self._clock(), self._traffic(), work_seconds)

    def _traffic(self) -> int:
        return self._link.channel.bytes_sent + self._link.channel.bytes_received

    def _speed(self) -> LinkSpeed:
        channel, estimate = self._link.channel, self._estimate
        estimate.round_trip(channel.round_trip)
        telling = max(PROBED_BYTES, PROBED_SECONDS * channel.throughput)
        if channel.saturated and channel.bytes_sent >= telling:
            estimate.exactly(channel.throughput)
        else:
            estimate.at_least(channel.throughput)
        self.assumed = estimate.speed
        return self.assumed

    def _tell_client(self) -> None:
        """Only a client that knows `auto` asks for it, and so only such a one is told."""
        speed = self.assumed
        if self._link.channel.is_server and speed is not None and speed != self._told:
            microseconds = round(1e6 * speed.round_trip_seconds)
            basis = _BASES.index(speed.basis)
            self._link.send(AssumedLink(speed.bits_per_second // 1000, microseconds, basis))
            self._told = speed


def _read(message: AssumedLink) -> LinkSpeed:
    require(message.basis < len(_BASES), "a link whose rate has an unknown basis")
    seconds = message.round_trip_microseconds / 1e6
    return LinkSpeed(1000 * message.kilobits_per_second, seconds, _BASES[message.basis])
