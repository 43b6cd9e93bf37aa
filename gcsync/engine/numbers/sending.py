"""The sender's side of a stream of regions, which keeps many of them under way at once.

Each region has a *plan*: a generator that writes orders, and is resumed with the reply to them.
One message carries the next orders of several plans, and opens further regions. Several messages
are in flight, so that neither side nor the link waits for a round trip.
"""

import math
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeAlias

from xxhash import xxh3_64_intdigest

import gcsync.numpy64 as np
from gcsync.codes import prints
from gcsync.codes.bins import Patterns, common_zeros, patterns
from gcsync.codes.guessing import GuessEncoder, Schedule, checks, in_pieces
from gcsync.engine.arrays import Flags, rows_at
from gcsync.engine.format.messages import Orders, Replies
from gcsync.engine.machine import Script, expect
from gcsync.engine.numbers import orders
from gcsync.engine.numbers.cutting import Stretch
from gcsync.engine.numbers.orders import Estimate, FieldReader, FieldWriter
from gcsync.engine.numbers.prices import is_hasty, most_in_flight, worth_guessing
from gcsync.engine.numbers.regions import Region
from gcsync.engine.options import Options
from gcsync.engine.ports import Stats
from gcsync.engine.rebuild import planes
from gcsync.engine.rebuild.assembly import Assembly
from gcsync.engine.rebuild.literals import LiteralWriter
from gcsync.engine.steps.step import require
from gcsync.engine.strings.text import Text
from gcsync.protocol import arrays as wire

_Plan: TypeAlias = Generator[None, FieldReader, None]

_OPENED_AT_ONCE = 3 << 19  # a message opens regions until they have so many bytes
_SMALL_SAMPLE, _LARGE_SAMPLE = 2, 8  # numbers of each probe
_SAMPLES_PER_REGION = 50  # a region costs at least so many times its large sample
_COARSE_CELL = 4096
_ZERO_SAMPLE = 128
_TELLING_ZEROS = 4
_MOST_SKIPPED = 16  # regions that go as literals, between samples of arrays that prove unrelated


@dataclass
class _Piece:
    """A stretch that the receiver may not have assembled yet."""

    size: int
    done: bool


class RegionSender:
    def __init__(
        self, text: Text, stream: LiteralWriter, options: Options, stats: Stats, seed: int
    ) -> None:
        self._text, self._stream, self._options = text, stream, options
        self._stats, self._seed = stats, seed
        self._out, self._opened = FieldWriter(), 0
        self._end = 0  # of the latest region
        self._ahead, self._ahead_bytes = deque[_Piece](), 0
        self._bits = 0.0  # of a number in the latest region
        self._cost = 1.0  # of the latest regions on the wire, as a share of a full region
        self._unrelated = self._to_skip = 0

    def run(self, stretches: Generator[Stretch, None, None], assembly: Assembly) -> Script[None]:
        flights = deque[tuple[int, list[tuple[_Plan, _Piece]]]]()
        round_trips = 0  # in a row, up to the latest reply
        waiting: list[tuple[_Plan, _Piece]] = []  # for the reply to the next message
        stretch = next(stretches, None)
        while stretch or flights or self._out:
            opened = 0
            while stretch and opened < _OPENED_AT_ONCE and self._has_room():
                if (region := stretch.region) and (stretch.reserved or not self._to_skip):
                    content = self._text.read(region.start, region.size)
                    next(plan := self._plan(self._open(region), region, content))
                    content = region.literals(content)
                    waiting.append((plan, piece := _Piece(region.size, done=False)))
                    stretch = next(stretches, None)
                elif opened:
                    break  # literals must not overtake the order that opens a region
                else:
                    message, content = self._stream.write(stretch.size)
                    self._stats.literal_bytes += len(content)
                    yield message
                    piece = _Piece(len(content), done=True)
                    stretch = stretch.after(len(content))
                    if stretch is None:
                        self._to_skip = max(self._to_skip - 1, 0)
                        stretch = next(stretches, None)
                opened += piece.size * (not piece.done)
                self._ahead.append(piece)
                self._ahead_bytes += piece.size
                self._forget_assembled()
                assembly.feed(content)
            if self._out:
                yield Orders(self._out.take(), bool(flights) and flights[-1][0] > round_trips)
                flights.append((round_trips + 1, waiting))
                waiting = []
            may_open = stretch and self._has_room()
            if flights and (
                len(flights) >= most_in_flight(self._options, self._cost) or not may_open
            ):
                data = FieldReader((yield from expect(Replies)).data)
                round_trips, answered = flights.popleft()
                waiting = [entry for entry in answered if _resume(*entry, data)]
                require(not data.left, "replies to orders that were not given")
                self._forget_assembled()

    def _has_room(self) -> bool:
        fits = self._ahead_bytes + wire.MAX_REGION_BYTES <= wire.MAX_AHEAD_BYTES
        return fits and len(self._ahead) < wire.MAX_AHEAD_PIECES

    def _forget_assembled(self) -> None:
        while self._ahead and self._ahead[0].done:
            self._ahead_bytes -= self._ahead.popleft().size

    def _order(self, kind: int, region: int, *fields: int) -> None:
        self._out.numbers(kind, self._opened - 1 - region, *fields)

    def _open(self, region: Region) -> int:
        """Order the region opened, and return its number."""
        self._stream.skip(region.literal_size)
        step, self._end = region.start - self._end, region.start + region.size
        self._out.numbers(wire.OPEN, step, region.width.bit_length() - 1, region.count)
        self._opened += 1
        return self._opened - 1

    def _plan(self, region: int, extent: Region, content: memoryview) -> _Plan:
        """Narrow a region to the numbers that have moved, and have those guessed if that pays."""
        values, chosen = patterns(content, extent.width), extent.open_numbers()
        values, may_locate = (values, True) if chosen is None else (values[chosen], False)
        del content, chosen
        each, cells = self._sample_size(values), wire.MAX_REGION_BYTES
        while estimate := (yield from self._sample(region, values, each)):
            self._bits, equal = estimate.bits, estimate.equal_probes / wire.PROBES
            # If moves were spread evenly, probes would be equal this often at the most.
            even = math.exp(-wire.PROBE_NUMBERS * estimate.wrong / 2) * (not estimate.low_bits)
            if may_locate and estimate.lost:
                closed = yield from self._locate(region, values)
            elif (odd := _odd_cells(values)) is not None:
                closed = in_pieces(odd, wire.MIN_CELL_NUMBERS, len(values))
                self._plain(region, values[closed], wire.MIN_CELL_NUMBERS, odd)
            elif equal > 0.9 and cells > _COARSE_CELL:
                closed = yield from self._cells(region, values, cells := _COARSE_CELL)
            elif equal > even + 0.1 and cells > wire.MIN_CELL_NUMBERS:
                closed = yield from self._cells(region, values, cells := wire.MIN_CELL_NUMBERS)
            elif each < self._sample_size(values):
                each = _LARGE_SAMPLE
                continue
            else:
                yield from self._finish(region, values, estimate)
                return
            if closed.all():
                if may_locate and estimate.lost:
                    self._note(related=False)
                    yield  # the receiver has the region only once it has replied
                return
            values, may_locate = values[~closed] if closed.any() else values, False

    def _sample_size(self, values: Patterns) -> int:
        large = 8 * values.itemsize * wire.PROBES * _LARGE_SAMPLE
        dear = self._bits * len(values) > _SAMPLES_PER_REGION * large
        return _LARGE_SAMPLE if dear else _SMALL_SAMPLE

    def _sample(
        self, region: int, values: Patterns, each: int
    ) -> Generator[None, FieldReader, Estimate | None]:
        """Return the receiver's estimate, or None if it has these very numbers."""
        self._order(wire.SAMPLE, region, each, common_zeros(values))
        whole = xxh3_64_intdigest(values.view(np.uint8).data, self._seed)
        self._out.raw(whole.to_bytes(8, "little"))
        self._out.raw(orders.probe_hashes(values, self._seed).tobytes())
        self._out.raw(values[orders.sampled(len(values), each)].tobytes())
        data = yield
        if data.number(1):
            self._cost /= 2
            return None
        estimate = Estimate.read(data, values.itemsize)
        require(estimate.bins.zeros <= common_zeros(values), "bins that would lose bits")
        return estimate

    def _cells(
        self, region: int, values: Patterns, cell: int
    ) -> Generator[None, FieldReader, Flags]:
        """Return which numbers the receiver has already."""
        self._order(wire.CELLS, region, cell)
        self._out.raw((hashes := checks(values, cell, self._seed)).tobytes())
        return in_pieces((yield).flags(len(hashes)), cell, len(values))

    def _locate(self, region: int, values: Patterns) -> Generator[None, FieldReader, Flags]:
        """Send the cells that the receiver cannot find, and return which numbers those hold."""
        starts, width = orders.located_starts(len(values)), values.itemsize
        rows = rows_at(values.view(np.uint8).data, width * starts, wire.SPOT_NUMBERS * width)
        self._order(wire.LOCATE, region)
        self._out.raw(prints.of_rows(rows, width).tobytes())
        lost = ~(yield).flags(len(starts) - 1)
        numbers = in_pieces(lost, wire.LOCATED_NUMBERS, len(values))
        if lost.any():
            self._plain(region, values[numbers], wire.LOCATED_NUMBERS, lost)
        return numbers

    def _plain(self, region: int, values: Patterns, cell: int, sent: Flags) -> None:
        self._order(wire.PLAIN, region, cell)
        self._out.flags(sent)
        self._out.counted(planes.compress_any(values.view(np.uint8).data, values.itemsize))
        self._stats.literal_bytes += values.nbytes

    def _finish(self, region: int, values: Patterns, estimate: Estimate) -> _Plan:
        width = values.itemsize
        cost = estimate.bits / (8 * width)
        plain = 1.0 if cost < 0.02 else planes.least_share(values.view(np.uint8).data, width)
        self._note(related=cost < plain)
        self._cost = (self._cost + min(cost, plain) * values.nbytes / wire.MAX_REGION_BYTES) / 2
        worth = worth_guessing(self._options, len(values), (plain - cost) * values.nbytes)
        if worth and (yield from self._guess(region, values, estimate)):
            self._stats.repairs["numbers"] += len(values)
            return
        self._plain(region, values, wire.MAX_REGION_BYTES, np.ones(1, np.bool_))
        yield

    def _guess(
        self, region: int, values: Patterns, estimate: Estimate
    ) -> Generator[None, FieldReader, bool]:
        """Return whether the receiver has the numbers in the end."""
        encoder = GuessEncoder(estimate.bins, values, self._seed)
        hashes, fine = encoder.begin()
        self._order(wire.BEGIN, region)
        orders.write_bins(self._out, estimate.bins)
        self._out.raw(hashes.tobytes())
        self._out.counted(fine.data)
        del fine
        hasty = is_hasty(self._options)
        schedule = Schedule(encoder.blocks, estimate.low_bits, estimate.wrong, hasty=hasty)
        while True:
            blocks, step = encoder.blocks, schedule.next_step()
            self._order(wire.PARITIES, region, *step)
            self._out.raw(blocks.more(*step))
            data = yield
            blocks.settle(data.flags(len(blocks.pending)))
            if len(blocks.pending):
                require(blocks.low_bits < 8, "a request for more than all of a block's bits")
                continue
            failed = data.flags(len(hashes))
            if failed.any() and (suspects := orders.read_suspects(data, len(values))) is not None:
                self._order(wire.RANKS, region)
                ranks = encoder.ranks_of(suspects).view(np.uint8)
                self._out.counted(planes.compress(ranks.data, values.itemsize))
                failed = (yield).flags(len(hashes))
            if not failed.any() or not encoder.may_go_on:
                return not failed.any()
            encoder.begin_further_pass(failed)
            schedule = Schedule.for_further_pass(encoder.blocks, encoder.further_passes)

    def _note(self, *, related: bool) -> None:
        """Sample ever fewer regions while they prove unrelated to the old ones."""
        self._unrelated = 0 if related else self._unrelated + 1
        self._to_skip = min(self._unrelated // 2, _MOST_SKIPPED)


def _odd_cells(values: Patterns) -> Flags | None:
    """Return the few cells, if there are such, that keep the others from sharing low zero bits.

    Floats that were widened end in zeros, but the headers between their tensors do not.
    """
    sample = values[:: len(values) // _ZERO_SAMPLE + 1]
    sample = sample[sample != 0]
    if len(sample) < _ZERO_SAMPLE // 4:
        return None
    lowest = np.sort(sample & -sample)[len(sample) // 8]
    if lowest < 1 << _TELLING_ZEROS:
        return None
    starts = np.arange(0, len(values), wire.MIN_CELL_NUMBERS)
    odd: Flags = np.bitwise_or.reduceat(values, starts) & lowest - 1 != 0
    return odd if 0 < np.count_nonzero(odd) <= len(odd) // 8 else None


def _resume(plan: _Plan, piece: _Piece, data: FieldReader) -> bool:
    """Give a plan its reply, and return whether it goes on."""
    try:
        plan.send(data)
    except StopIteration:
        piece.done = True
    return not piece.done
