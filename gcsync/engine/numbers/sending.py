"""The sender's side of a stream of regions, which keeps many of them under way at once.

One message carries the next orders of several regions, and opens further ones. Several messages are
in flight, so that neither side nor the link waits for a round trip.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from gcsync.engine.format.messages import Orders, Replies
from gcsync.engine.machine import Script, expect
from gcsync.engine.numbers.cutting import Stretch
from gcsync.engine.numbers.orders import FieldReader
from gcsync.engine.numbers.plans import NewRegion, Plan, PlanContext
from gcsync.engine.numbers.prices import most_in_flight
from gcsync.engine.numbers.regions import Region
from gcsync.engine.options import Options
from gcsync.engine.ports import Stats
from gcsync.engine.rebuild.assembly import Assembly
from gcsync.engine.rebuild.literals import LiteralWriter
from gcsync.engine.steps.step import require
from gcsync.engine.strings.text import Text
from gcsync.protocol import arrays as wire

_OPENED_AT_ONCE = 3 << 19  # a message opens regions until they have so many bytes
_FULL_MESSAGE = 4 << 20


@dataclass
class _Piece:
    """A region or a message of literals. It has a plan until the receiver has all of it."""

    size: int
    plan: Plan[None] | None = None


class _Flight(NamedTuple):
    """A message whose replies are due."""

    pieces: list[_Piece]
    round_trips: int
    """That have then passed one after another."""


class RegionSender:
    def __init__(
        self, text: Text, stream: LiteralWriter, options: Options, stats: Stats, seed: int
    ) -> None:
        self._text, self._stream = text, stream
        self._context = PlanContext(options, stats, seed)
        self._opened = self._end = 0  # the count of regions so far, and the end of the latest
        self._ahead, self._ahead_bytes = deque[_Piece](), 0  # from the first that is not done
        self._ordered: list[_Piece] = []  # in the next message
        self._flights, self._round_trips = deque[_Flight](), 0

    def run(self, stretches: Iterator[Stretch], assembly: Assembly) -> Script[None]:
        context, stretch = self._context, next(stretches, None)
        while stretch or self._flights or self._ordered:
            opened = 0
            while stretch and opened < _OPENED_AT_ONCE and self._has_room():
                if stretch.region and (stretch.reserved or not context.trend.to_skip):
                    literals = self._open(stretch.region)
                    opened += stretch.region.size
                else:
                    yield from self._send_orders()  # literals must not overtake an OPEN
                    literals = yield from self._send_literals(stretch)
                assembly.feed(literals)
                stretch = stretch.after(len(literals)) or next(stretches, None)
            yield from self._send_orders()
            full = len(self._flights) >= most_in_flight(context.options, context.trend.share)
            if self._flights and (full or not stretch or not self._has_room()):
                yield from self._take_replies()

    def _has_room(self) -> bool:
        while self._ahead and self._ahead[0].plan is None:
            self._ahead_bytes -= self._ahead.popleft().size
        fits = self._ahead_bytes + wire.MAX_REGION_BYTES <= wire.MAX_AHEAD_BYTES
        return fits and len(self._ahead) < wire.MAX_AHEAD_PIECES

    def _add(self, piece: _Piece) -> None:
        self._ahead.append(piece)
        self._ahead_bytes += piece.size

    def _open(self, region: Region) -> memoryview:
        """Open a region and start its plan. Return its literals."""
        self._stream.skip(region.literal_size)
        step, self._end = region.start - self._end, region.start + region.size
        self._context.out.numbers(wire.OPEN, step, region.width.bit_length() - 1, region.count)
        self._opened = number = self._opened + 1
        content = self._text.read(region.start, region.size)
        next(
            plan := NewRegion(self._context, lambda: self._opened - number, region, content).plan()
        )
        self._add(piece := _Piece(region.size, plan))
        self._ordered.append(piece)
        return region.literals(content)

    def _send_literals(self, stretch: Stretch) -> Script[memoryview]:
        message, literals = self._stream.write(stretch.size)
        self._context.trend.to_skip -= bool(stretch.region)
        self._context.stats.literal_bytes += len(literals)
        self._add(_Piece(len(literals)))
        yield message
        return literals

    def _send_orders(self) -> Script[None]:
        if self._ordered:
            overlapped = bool(self._flights) and self._flights[-1].round_trips > self._round_trips
            self._flights.append(_Flight(self._ordered, self._round_trips + 1))
            self._ordered = []
            yield Orders(self._context.out.take(), overlapped)

    def _take_replies(self) -> Script[None]:
        """Resume the plans of the oldest message."""
        replies = FieldReader((yield from expect(Replies)).data)
        pieces, self._round_trips = self._flights.popleft()
        for piece in pieces:
            assert piece.plan is not None
            try:
                piece.plan.send(replies)
            except StopIteration:
                piece.plan = None
            else:
                self._ordered.append(piece)
            if self._context.out.size >= _FULL_MESSAGE:
                yield from self._send_orders()
        require(not replies.left, "replies to orders that were not given")
