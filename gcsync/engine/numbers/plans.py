"""The sender's orders for one region: narrow it to the numbers that moved, and have those guessed.

A *plan* is a generator. It writes orders and yields, and is resumed with the receiver's reply.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

from xxhash import xxh3_64_intdigest

import gcsync.numpy64 as np
from gcsync.codes import prints
from gcsync.codes.bins import Patterns, common_zeros, patterns
from gcsync.codes.guessing import GuessEncoder, Schedule, checks, in_pieces
from gcsync.engine.arrays import Flags, rows_at
from gcsync.engine.numbers import orders
from gcsync.engine.numbers.orders import CostEstimate, FieldReader, FieldWriter
from gcsync.engine.numbers.prices import is_hasty, worth_guessing
from gcsync.engine.numbers.regions import Region
from gcsync.engine.options import Options
from gcsync.engine.ports import Stats
from gcsync.engine.rebuild import planes
from gcsync.engine.steps.step import require
from gcsync.protocol import arrays as wire

_T = TypeVar("_T")
Plan: TypeAlias = Generator[None, FieldReader, _T]

_SMALL_SAMPLE, _LARGE_SAMPLE = 2, 8  # numbers of each probe
_SAMPLES_PER_REGION = 50  # a region costs at least so many times its large sample
_COARSE_CELL = 4096  # numbers, for a region in which nearly all probes are equal
_CHEAP = 0.02  # of a region's size: guessing for less is not compared with compressing
_MARGIN = 0.97  # for estimates are a little low where moves vary widely
_ZERO_SAMPLE = 128
_TELLING_ZEROS = 4
_LAST_ORDERS = wire.PARITIES, wire.RANKS, wire.PLAIN  # that one more step may take
_MOST_SKIPPED = 16  # regions that go as literals, between samples of arrays that prove unrelated


@dataclass
class Trend:
    """What the latest regions suggest of the next."""

    bits: float = 0.0
    """The cost of a number."""
    share: float = 1.0
    """The cost of a region, as a share of the largest region's size."""
    to_skip: int = 0
    """How many regions need not be sampled. That grows while regions prove unrelated."""
    _unrelated: int = 0

    def note(self, cost_bytes: float, *, related: bool) -> None:
        self.share = (self.share + cost_bytes / wire.MAX_REGION_BYTES) / 2
        self._unrelated = 0 if related else self._unrelated + 1
        self.to_skip = min(self._unrelated // 2, _MOST_SKIPPED)


@dataclass
class PlanContext:
    """What the plans of one stream share. `out` collects the next message."""

    options: Options
    stats: Stats
    seed: int
    out: FieldWriter = field(default_factory=FieldWriter)
    trend: Trend = field(default_factory=Trend)


class NewRegion:
    """The sender's open numbers of a region. `name` returns how an order must refer to it now."""

    def __init__(
        self, context: PlanContext, name: Callable[[], int], region: Region, content: memoryview
    ) -> None:
        self._context, self._out, self._name = context, context.out, name
        self._values, self._width = patterns(content, region.width), region.width
        if (chosen := region.open_numbers()) is not None:
            self._values = self._values[chosen]
        self._may_locate, self._may_strip = chosen is None, True
        self._cell = wire.MAX_REGION_BYTES  # of the latest CELLS
        self._each = self._sample_size()
        self._orders = 0

    def plan(self) -> Plan[None]:
        """When this ends, the receiver has all of the region."""
        while len(self._values) and (estimate := (yield from self._sample())):
            self._context.trend.bits = estimate.bits
            if not (yield from self._narrow(estimate)):
                yield from self._finish(estimate)
                return

    def _narrow(self, estimate: CostEstimate) -> Plan[bool]:
        """Take one step that calls for a new sample, or return False. None is taken twice."""
        equal = estimate.equal_probes / wire.PROBES
        # If moves were spread evenly, probes would be equal this often at the most.
        if_even = 0 if estimate.low_bits else math.exp(-wire.PROBE_NUMBERS * estimate.wrong / 2)
        if self._may_locate and estimate.lost:
            yield from self._locate()
        elif self._may_strip and (odd := _odd_cells(self._values)) is not None:
            self._may_strip = False
            self._send_plain(wire.MIN_CELL_NUMBERS, odd)
        elif equal > 0.9 and self._cell > _COARSE_CELL:
            yield from self._compare_cells(_COARSE_CELL)
        elif equal > if_even + 0.1 and self._cell > wire.MIN_CELL_NUMBERS:
            yield from self._compare_cells(wire.MIN_CELL_NUMBERS)
        elif self._each < self._sample_size():
            self._each = _LARGE_SAMPLE
        else:
            return False
        self._may_locate = False
        return True

    def _sample_size(self) -> int:
        large = 8 * self._width * wire.PROBES * _LARGE_SAMPLE
        dear = self._context.trend.bits * len(self._values) > _SAMPLES_PER_REGION * large
        return _LARGE_SAMPLE if dear else _SMALL_SAMPLE

    def _sample(self) -> Plan[CostEstimate | None]:
        """Return the receiver's estimate, or None if it has these very numbers."""
        values, seed, zeros = self._values, self._context.seed, common_zeros(self._values)
        self._order(wire.SAMPLE, self._each, zeros)
        self._out.raw(xxh3_64_intdigest(values.view(np.uint8).data, seed).to_bytes(8, "little"))
        self._out.raw(orders.probe_hashes(values, seed).tobytes())
        self._out.raw(values[orders.sampled(len(values), self._each)].tobytes())
        reply = yield
        if reply.number(1):
            self._context.trend.note(0, related=True)
            return None
        estimate = CostEstimate.read(reply, self._width)
        require(estimate.bins.zeros <= zeros, "bins that would lose bits")
        return estimate

    def _compare_cells(self, cell: int) -> Plan[None]:
        self._cell, hashes = cell, checks(self._values, cell, self._context.seed)
        self._order(wire.CELLS, cell)
        self._out.raw(hashes.tobytes())
        equal = (yield).flags(len(hashes))
        self._values = self._values[~in_pieces(equal, cell, len(self._values))]

    def _locate(self) -> Plan[None]:
        """Have the receiver look for each cell, and send those that it cannot find."""
        size, starts = self._values.nbytes, orders.located_starts(len(self._values))
        data, span = self._values.view(np.uint8).data, wire.SPOT_NUMBERS * self._width
        self._order(wire.LOCATE)
        rows = rows_at(data, self._width * starts, span)
        self._out.raw(prints.of_rows(rows, self._width).tobytes())
        if (lost := ~(yield).flags(len(starts) - 1)).any():
            self._send_plain(wire.LOCATED_NUMBERS, lost)
        if lost.all():
            self._context.trend.note(size, related=False)
            yield

    def _send_plain(self, cell: int, cells: Flags) -> None:
        sent = in_pieces(cells, cell, len(self._values)) if not cells.all() else slice(None)
        values = self._values[sent]
        self._order(wire.PLAIN, cell)
        self._out.flags(cells)
        self._out.counted(planes.compress_any(values.view(np.uint8).data, self._width))
        self._context.stats.literal_bytes += values.nbytes
        self._values = values[:0].copy() if isinstance(sent, slice) else self._values[~sent]

    def _finish(self, estimate: CostEstimate) -> Plan[None]:
        """Send the open numbers by guessing if that pays and succeeds, or else compressed."""
        context, count, size = self._context, len(self._values), self._values.nbytes
        guessed, plain = estimate.bits / 8 * count, float(size)
        if guessed > _CHEAP * size:
            plain *= _MARGIN * planes.least_share(self._values.view(np.uint8).data, self._width)
        context.trend.note(min(guessed, plain), related=guessed < plain)
        worth = worth_guessing(context.options, count, plain - guessed)
        if worth and (yield from self._guess(estimate)):
            context.stats.repairs["numbers"] += count
        else:
            self._send_plain(wire.MAX_REGION_BYTES, np.ones(1, np.bool_))
            yield

    def _guess(self, estimate: CostEstimate) -> Plan[bool]:
        """Return whether the receiver has the numbers in the end."""
        encoder = GuessEncoder(estimate.bins, self._values, self._context.seed)
        parts, hasty = self._begin(encoder, estimate), is_hasty(self._context.options)
        schedule = Schedule(encoder.blocks, estimate.low_bits, estimate.wrong, hasty=hasty)
        while self._orders + len(_LAST_ORDERS) <= wire.MAX_ORDERS:
            blocks, step = encoder.blocks, schedule.next_step()
            self._order(wire.PARITIES, *step)
            self._out.raw(blocks.more(*step))
            reply = yield
            blocks.settle(reply.flags(len(blocks.pending)))
            if len(blocks.pending):
                require(blocks.low_bits < 8, "a request for more than all of a block's bits")
                continue
            if (failed := reply.flags(parts)).any():
                suspects = orders.read_suspects(reply, len(self._values))
                if suspects is not None:
                    ranks = encoder.ranks_of(suspects).view(np.uint8)
                    self._order(wire.RANKS)
                    self._out.counted(planes.compress(ranks.data, self._width))
                    failed = (yield).flags(parts)
            if not failed.any() or not encoder.may_go_on:
                return not failed.any()
            encoder.begin_further_pass(failed)
            schedule = Schedule.for_further_pass(encoder.blocks, encoder.further_passes)
        return False

    def _begin(self, encoder: GuessEncoder, estimate: CostEstimate) -> int:
        """Return the number of parts."""
        hashes, fine = encoder.begin()
        self._order(wire.BEGIN)
        orders.write_bins(self._out, estimate.bins)
        self._out.raw(hashes.tobytes())
        self._out.counted(fine.data)
        return len(hashes)

    def _order(self, kind: int, *fields: int) -> None:
        self._orders += 1
        self._out.numbers(kind, self._name(), *fields)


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
