"""Estimates the link's round trip and rate for `--optimize auto`, from the transfer's own traffic.

Until enough bytes have passed, the rate is guessed from the round trip: a short one is a LAN.

A busy machine makes a sample slower and never faster. So the round trip is the least of all
samples, and a fast rate is believed at once. Each *exchange*, some messages and the peer's reply,
is such a sample. But a slow exchange may be a slow peer, on which more work would be the worst
answer. So only the channel's probes, which no work holds up, can show that a link is slow.
"""

import time
from collections.abc import Callable
from typing import NamedTuple, get_args

from gcsync import kernel
from gcsync.engine import Economy, LinkSpeed, Options
from gcsync.engine.economy import SLOW_LINK, Basis
from gcsync.engine.format.messages import AssumedLink, Digest, Literals, Questions, Replies, Speed
from gcsync.engine.options import Optimize, Unit
from gcsync.protocol.codec import Message
from gcsync.protocol.versions import Capability
from gcsync.transfer.link import Link
from gcsync.transfer.messages import require
from gcsync.transfer.own_speed import own_speed

LAN_RATE = 300e6  # bits a second: off by a factor of three on both common kinds of LAN
LAN_ROUND_TRIP = 0.003  # seconds, with the work of both ends on a small message
TELLING_BYTES = 4 << 10  # the time of a smaller exchange says nothing of the rate
TELLING_SECONDS = 0.2  # a link is not taken for slow before it has cost so much time
_BASES: tuple[Basis, ...] = get_args(Basis)


class Estimate:
    """Samples in, a `LinkSpeed` out. Sizes are in bytes, and `bwlimit` in bytes a second or 0."""

    def __init__(self, round_trip: float, bwlimit: int = 0) -> None:
        self._round_trip, self._limit = round_trip, 8 * bwlimit
        self._measured: float | None = None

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

    def exchange(self, size: int, seconds: float) -> None:
        """So many bytes went both ways."""
        self.round_trip(seconds)
        if size >= TELLING_BYTES and seconds > 0:
            self.at_least(size / seconds)

    def at_least(self, bytes_per_second: float) -> None:
        """The link has carried so much, and might have carried more."""
        if 8 * bytes_per_second > self.speed.bits_per_second:
            self.exactly(bytes_per_second)

    def exactly(self, bytes_per_second: float) -> None:
        self._measured = 8 * bytes_per_second


class _Asked(NamedTuple):
    """When a message left whose reply is awaited, and the bytes both ways until then."""

    time: float
    traffic: int


class LinkMeter:
    """Passes the engine's messages to and from a link, and times them."""

    def __init__(self, link: Link, clock: Callable[[], float] = time.monotonic) -> None:
        self.assumed: LinkSpeed | None = None
        """What the sender last took the link to be, if it had a use for that."""
        self.peer_speed: Speed | None = None
        """What the peer has said of itself."""
        self._link, self._clock = link, clock
        self._own_speed: Speed | None = None
        self._owes_speed = False
        self._estimate = Estimate(link.channel.round_trip, link.channel.bwlimit)
        self._told: LinkSpeed | None = None
        self._asked: _Asked | None = None

    def options(self, *, delta: int, unit: Unit, optimize: Optimize) -> Options:
        """A sender's options for one transfer, with a full allowance. Call it before listing."""
        channel = self._link.channel
        economy = Economy(self._speed, self._sides)
        self.asked()
        return Options(delta, unit, optimize, channel.round_trip, channel.capabilities, economy)

    def offer_speed(self) -> None:
        """Measure this side's speed, once, and let it go ahead of the next message."""
        if self._own_speed is None:
            self._own_speed = own_speed()
            self._owes_speed = Capability.SPEED in self._link.channel.capabilities

    def send(self, message: Message) -> None:
        if self._owes_speed and self._own_speed:
            self._owes_speed = False
            self._link.send(self._own_speed)
        if isinstance(message, Questions | Literals | Digest) and self._asked is None:
            self.asked()
        if isinstance(message, Digest):
            self._tell_client()
        self._link.send(message)

    def peek(self) -> Message:
        if isinstance(speed := self._link.peek(), Speed) and self.peer_speed is None:
            require(Capability.SPEED in self._link.channel.capabilities, "a speed out of place")
            self._link.receive()
            self.peer_speed = speed
        if isinstance(told := self._link.peek(), AssumedLink) and not self._link.channel.is_server:
            self._link.receive()
            self.assumed = _read(told)
        return self._link.peek()

    def receive(self) -> Message:
        self.peek()
        message = self._link.receive()
        if isinstance(message, Replies):
            self._asked = None  # it may answer a message from long before
        elif (asked := self._asked) is not None:
            size, seconds = self._traffic() - asked.traffic, self._clock() - asked.time
            self._estimate.exchange(size, seconds)
            self._asked = None
        return message

    def asked(self) -> None:
        """The peer's next message will be the reply to one that has not left yet."""
        self._asked = _Asked(self._clock(), self._traffic())

    def _traffic(self) -> int:
        return self._link.channel.bytes_sent + self._link.channel.bytes_received

    def _speed(self) -> LinkSpeed:
        channel, estimate = self._link.channel, self._estimate
        estimate.round_trip(channel.round_trip)
        if channel.saturated and channel.bytes_sent >= TELLING_SECONDS * channel.throughput:
            estimate.exactly(channel.throughput)
        else:
            estimate.at_least(channel.throughput)
        self.assumed = estimate.speed
        return self.assumed

    def _sides(self) -> tuple[Speed, Speed]:
        """A peer that cannot tell its speed is too old to have a kernel."""
        own = self._own_speed or Speed(kernel.enabled())
        is_recent = Capability.SPEED in self._link.channel.capabilities
        return own, self.peer_speed or Speed(has_kernel=is_recent)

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
