"""Estimates the link's round trip and rate for `--optimize auto`, from the transfer's own traffic.

A busy machine makes a sample slower and never faster. So the round trip is the least of all
samples, a fast sample of the rate is believed at once, and a slow one only when the next agrees.

Until enough bytes have passed, the rate is guessed from the round trip: a short one is a LAN.
Two things then measure it. An *exchange* is some messages and the peer's reply: the link is at
least as fast as that, and about as slow if no work explains the time. A *backlog* is literals
that wait to leave: while there is one, they leave at the link's rate.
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
TELLING_BYTES = 8 << 10  # the time of a smaller exchange says nothing of the rate
TELLING_SECONDS = 0.05  # a shorter delay may be the scheduler's
BUFFERED_BYTES = 8 << 20  # the system may take so much at once, however slow the link
SLOW_MACHINE = 4  # work may take so many times longer than the policy's model says
_BASES: tuple[Basis, ...] = get_args(Basis)


class Estimate:
    """Samples in, a `LinkSpeed` out. `bwlimit` is in bytes a second, or 0."""

    def __init__(self, round_trip: float, bwlimit: int = 0) -> None:
        self._round_trip, self._limit = round_trip, 8 * bwlimit
        self._measured: float | None = None
        self._doubted: float | None = None

    @property
    def speed(self) -> LinkSpeed:
        basis: Basis = "round trip"
        rate = max(LAN_RATE / max(self._round_trip / LAN_ROUND_TRIP, 1) ** 2, SLOW_LINK)
        if self._measured is not None:
            rate, basis = self._measured, "throughput"
        if self._limit and (self._measured is None or 2 * rate > self._limit):
            rate, basis = self._limit, "bwlimit"
        kilobits = max(int(float(f"{rate / 1000:.2g}" if basis != "bwlimit" else rate / 1000)), 1)
        return LinkSpeed(1000 * kilobits, round(self._round_trip, 6), basis)

    def exchange(self, size: int, seconds: float, work_seconds: float | None) -> None:
        """So many bytes went both ways. The peer's work on them is None if it is not known."""
        self._round_trip = min(self._round_trip, seconds)
        if size < TELLING_BYTES:
            return
        self.at_least(size, seconds)
        if work_seconds is not None:
            travel = seconds - self._round_trip - SLOW_MACHINE * work_seconds
            if travel > TELLING_SECONDS:
                self.about(size, travel)
            else:
                self._doubted = None

    def at_least(self, size: int, seconds: float) -> None:
        """The link has carried so much, and might have carried more."""
        if seconds > 0 and (rate := 8 * size / seconds) > self.speed.bits_per_second:
            self._measured, self._doubted = rate, None

    def about(self, size: int, seconds: float) -> None:
        """The link seems to have been busy with so much all the time."""
        rate = 8 * size / seconds
        if rate >= self.speed.bits_per_second:
            self._measured, self._doubted = rate, None
            return
        if self._doubted is not None:
            self._measured = max(rate, self._doubted)
        self._doubted = rate


class _Mark(NamedTuple):
    """A moment, and the counts until then."""

    time: float
    sent: int
    received: int


class LinkMeter:
    """Passes the engine's messages to and from a link, and times them."""

    def __init__(self, link: Link, clock: Callable[[], float] = time.monotonic) -> None:
        self.assumed: LinkSpeed | None = None
        """What the sender last took the link to be, if it had a use for that."""
        self._link, self._clock = link, clock
        self._estimate = Estimate(link.channel.round_trip, getattr(link.channel, "bwlimit", 0))
        self._economy = Economy(self._speed)
        self._told: LinkSpeed | None = None
        self._asked: _Mark | None = None
        self._streaming: _Mark | None = None
        self._backlog: _Mark | None = None
        self._work: float | None = None
        self._ordered = 0.0

    def options(self, *, delta: int, unit: Unit, optimize: Optimize) -> Options:
        """A sender's options for one transfer, with a full allowance."""
        channel = self._link.channel
        self._economy, self._ordered = Economy(self._speed), 0.0
        return Options(
            delta, unit, optimize, channel.round_trip, channel.capabilities, self._economy
        )

    def send(self, message: Message) -> None:
        if isinstance(message, Digest):
            self._tell_client()
        if isinstance(message, Questions):
            self.asked()
            self._work = (self._economy.ordered - self._ordered) / 1e6
            self._ordered = self._economy.ordered
        elif isinstance(message, Literals | Digest) and self._streaming is None:
            self.asked()
            self._streaming = self._asked
        self._link.send(message)
        if isinstance(message, Literals):
            self._watch_backlog()

    def receive(self) -> Message:
        message = self._link.receive()
        if isinstance(message, AssumedLink) and not self._link.channel.is_server:
            self.assumed = _read(message)
            message = self._link.receive()
        self.answered()
        return message

    def asked(self) -> None:
        """The peer's next message will be the reply to one that is leaving now."""
        self._asked, self._work = self._mark(), None

    def answered(self) -> None:
        if self._asked is not None:
            then, now = self._asked, self._mark()
            size = now.sent - then.sent + now.received - then.received
            self._estimate.exchange(size, now.time - then.time, self._work)
        self._asked = self._streaming = self._backlog = None

    def _speed(self) -> LinkSpeed:
        self.assumed = self._estimate.speed
        return self.assumed

    def _mark(self) -> _Mark:
        channel = self._link.channel
        return _Mark(self._clock(), channel.bytes_sent, channel.bytes_received)

    def _watch_backlog(self) -> None:
        """Called after each message of literals, with all that `send` may have waited for."""
        now, queued = self._mark(), self._link.bytes_queued
        if self._streaming is not None:
            passed = now.sent - self._streaming.sent - BUFFERED_BYTES
            self._estimate.at_least(passed, now.time - self._streaming.time)
        if queued - now.sent < 2 << 20:
            self._backlog = None
        elif self._backlog is None:
            self._backlog = now
        elif now.time - self._backlog.time > TELLING_SECONDS and now.sent > self._backlog.sent:
            self._estimate.about(now.sent - self._backlog.sent, now.time - self._backlog.time)
            self._backlog = now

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
