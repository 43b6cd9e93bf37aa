"""The receiver's side of a stream of regions: it carries out the orders, and replies to each."""

import math
from collections import deque
from collections.abc import Iterator

from xxhash import xxh3_64_intdigest

import gcsync.numpy64 as np
from gcsync.codes import DecodingFailure
from gcsync.codes.bins import Patterns
from gcsync.codes.fitting import TELLING_MOVES, fit, likely_type
from gcsync.codes.guessing import GuessDecoder, checks, in_pieces, part_count
from gcsync.engine.arrays import Flags
from gcsync.engine.format.messages import Literals, Orders, Replies
from gcsync.engine.format.segments import Table
from gcsync.engine.machine import Script, out_of_place
from gcsync.engine.numbers import orders
from gcsync.engine.numbers.alignment import Aligner
from gcsync.engine.numbers.finding import Finder, NumberSample
from gcsync.engine.numbers.orders import CostEstimate, FieldReader, FieldWriter
from gcsync.engine.numbers.regions import Region
from gcsync.engine.ports import Stats
from gcsync.engine.rebuild import planes
from gcsync.engine.rebuild.assembly import Assembly
from gcsync.engine.rebuild.layout import Layout
from gcsync.engine.rebuild.literals import LiteralReader
from gcsync.engine.steps.step import require
from gcsync.errors import ProtocolError
from gcsync.protocol import arrays as wire
from gcsync.protocol.codec import Message

_POPULATION = 2048  # old numbers from which the sizes of a region's numbers are judged


class RegionReceiver:
    def __init__(
        self,
        aligner: Aligner,
        table: Table,
        layout: Layout,
        stream: LiteralReader,
        stats: Stats,
        seed: int,
    ) -> None:
        self._aligner, self._table, self._layout = aligner, table, layout
        self._stream, self._stats, self._seed = stream, stats, seed
        self._ahead = deque[tuple[_OldRegion | memoryview, int]]()  # what is not yet assembled
        self._ahead_bytes = 0
        self._end = 0  # of the latest region

    def run(self, message: Message | None, assembly: Assembly) -> Script[None]:
        """Take the rest of the stream. `message` is the next one, if that has come already."""
        numbered: dict[int, _OldRegion] = {}
        opened = 0
        while self._stream.left or self._ahead:
            message = message or (yield None)
            if isinstance(message, Literals):
                literals = self._stream.read(message)
                self._stats.literal_bytes += len(literals)
                self._queue(literals, len(literals))
            elif isinstance(message, Orders):
                data, out = FieldReader(message.data), FieldWriter()
                require(data.left > 0, "a message without orders")
                while data.left:
                    self._layout.text.tick()
                    if (kind := data.number(wire.RANKS)) == wire.OPEN:
                        numbered[opened] = self._open(data)
                        opened += 1
                        continue
                    number = opened - 1 - data.number(wire.MAX_AHEAD_PIECES)
                    require(number in numbered, "an order for a region that is not open")
                    numbered[number].obey(kind, data, out)
                    if numbered[number].done:
                        del numbered[number]
                yield Replies(out.take(), message.overlapped)
            else:
                raise out_of_place(message)
            message = None
            for content in self._finished():
                assembly.feed(content)

    def _open(self, data: FieldReader) -> "_OldRegion":
        start, width = self._end + data.number(self._layout.size), 1 << data.number(3)
        count = data.number(wire.MAX_REGION_BYTES // width, wire.MIN_REGION_BYTES // width)
        self._end = start + count * width
        inside = self._layout.start <= start and self._end <= self._layout.size
        require(inside, "a region outside the slice")
        extent = Region(self._layout, start, count, width)
        offset = self._stream.skip(extent.literal_size)
        is_next = extent.literal_size > 0 and offset == extent.offset
        require(is_next, "a region that does not hold the next literals")
        finder = Finder(self._aligner, self._table, extent)
        region = _OldRegion(extent, finder, self._stats, self._seed)
        self._queue(region, extent.size)
        return region

    def _queue(self, piece: "_OldRegion | memoryview", size: int) -> None:
        self._ahead.append((piece, size))
        self._ahead_bytes += size
        fits = (
            self._ahead_bytes <= wire.MAX_AHEAD_BYTES and len(self._ahead) <= wire.MAX_AHEAD_PIECES
        )
        require(fits, "too much content ahead of an unfinished region")

    def _finished(self) -> Iterator[memoryview]:
        while self._ahead:
            piece, size = self._ahead[0]
            if isinstance(piece, _OldRegion):
                if not piece.done:
                    return
                piece = piece.extent.literals(piece.numbers.view(np.uint8).data)
            self._ahead.popleft()
            self._ahead_bytes -= size
            yield piece


class _OldRegion:
    """`numbers` starts as the old content, and its open numbers become right order by order."""

    def __init__(self, extent: Region, finder: Finder, stats: Stats, seed: int) -> None:
        self.extent, self._finder, self._width = extent, finder, extent.width
        self._stats, self._seed = stats, seed
        self._dtype = np.dtype(f"<u{extent.width}")
        self._open = extent.open_numbers()  # None until some numbers are closed
        self._count = extent.count if self._open is None else int(np.count_nonzero(self._open))
        self._numbers: Patterns | None = None
        self._decoder: GuessDecoder | None = None
        self._fine = memoryview(b"")
        self._suspects: Flags | None = None
        self._orders = 0
        self._located = False

    @property
    def done(self) -> bool:
        return not self._count

    @property
    def numbers(self) -> Patterns:
        if self._numbers is None:
            self._numbers = self._finder.by_hint()
        return self._numbers

    def obey(self, kind: int, data: FieldReader, out: FieldWriter) -> None:
        self._orders += 1
        require(self._orders <= wire.MAX_ORDERS, "too many orders for one region")
        if self._decoder is None:
            require(kind < wire.PARITIES, "an order out of turn")
        else:
            due = wire.PARITIES if self._suspects is None else wire.RANKS
            require(kind in (due, wire.PLAIN), "an order out of turn")
        {
            wire.SAMPLE: self._sample,
            wire.CELLS: self._cells,
            wire.LOCATE: self._locate,
            wire.PLAIN: self._plain,
            wire.BEGIN: self._begin,
            wire.PARITIES: self._parities,
            wire.RANKS: self._ranks,
        }[kind](data, out)

    def _sample(self, data: FieldReader, out: FieldWriter) -> None:
        each, zeros = data.number(wire.PROBE_NUMBERS, 1), data.number(8 * self._width - 2)
        whole = int.from_bytes(data.raw(8), "little")
        hashes = np.frombuffer(data.raw(wire.PROBES), np.uint8)
        places = orders.sampled(self._count, each)
        new = np.frombuffer(data.raw(places.size * self._width), self._dtype).reshape(places.shape)
        sample = NumberSample(new)
        if self._numbers is None:
            in_region = places if self._open is None else np.flatnonzero(self._open)[places]
            self._numbers = self._finder.by_sample(sample, in_region)
        old = self._open_numbers()
        same = xxh3_64_intdigest(old.view(np.uint8).data, self._seed) == whole
        out.numbers(same)
        if same:
            self._count = 0
            return
        pairs, population = old[places], old[:: max(len(old) // _POPULATION, 1) | 1]
        type = likely_type(self._width, population)
        bins, low_bits, wrong, bits = fit(
            type, min(zeros, type.precision - 1), pairs.ravel(), new.ravel(), population
        )
        equal = int(np.count_nonzero(orders.probe_hashes(old, self._seed) == hashes))
        if np.count_nonzero(pairs != new) < 2 * TELLING_MOVES and not low_bits:
            # The probes hold many more numbers than the sample, and so tell a low rate better.
            wrong = -math.log((equal + 0.5) / (wire.PROBES + 0.5)) / wire.PROBE_NUMBERS
        far = sample.far(pairs)
        lost = (far[2:] & far[1:-1] & far[:-2]).any() or far[0] or far[-1]
        CostEstimate(bins, low_bits, wrong, bits, equal, bool(lost)).write(out)

    def _cells(self, data: FieldReader, out: FieldWriter) -> None:
        cell = data.number(wire.MAX_REGION_BYTES, wire.MIN_CELL_NUMBERS)
        own = checks(self._open_numbers(), cell, self._seed)
        equal = own == np.frombuffer(data.raw(own.nbytes), own.dtype)
        out.flags(equal)
        self._close(in_pieces(equal, cell, self._count))

    def _locate(self, data: FieldReader, out: FieldWriter) -> None:
        require(self._open is None and not self._located, "an order to locate a region too late")
        self._located = True
        prints = np.frombuffer(data.raw(8 * len(orders.located_starts(self._count))), "<u8")
        found, self._numbers = self._finder.by_prints(prints)
        out.flags(found)

    def _plain(self, data: FieldReader, out: FieldWriter) -> None:
        cell = data.number(wire.MAX_REGION_BYTES, wire.MIN_CELL_NUMBERS)
        sent = in_pieces(data.flags(-(-self._count // cell)), cell, self._count)
        size = self._width * int(np.count_nonzero(sent))
        content = planes.expand(data.counted(2 * wire.MAX_REGION_BYTES), size)
        self._stats.literal_bytes += size
        self._decoder = self._suspects = None
        self._close(sent, np.frombuffer(content, self._dtype))

    def _begin(self, data: FieldReader, out: FieldWriter) -> None:
        bins = orders.read_bins(data, self._width)
        size = wire.CHECK_BYTES * part_count(self._count)
        expected = np.frombuffer(bytes(data.raw(size)), f"<u{wire.CHECK_BYTES}")
        self._fine = data.counted(self._count * self._width)
        self._decoder = GuessDecoder(bins, self._open_numbers(), expected, self._seed)
        if self._open is None:
            self._numbers = None  # the decoder has all that is needed of them

    def _parities(self, data: FieldReader, out: FieldWriter) -> None:
        assert self._decoder is not None
        blocks = self._decoder.blocks
        low_bits = data.number(8 - blocks.low_bits)
        syndromes = data.number(wire.MAX_BLOCK_SYNDROMES - blocks.syndromes)
        out.flags(blocks.take(low_bits, syndromes, data.raw(blocks.length(low_bits, syndromes))))
        if len(blocks.pending):
            return
        out.flags(failed := self._decoder.end_pass())
        if failed.any():
            self._suspects = self._decoder.suspects(failed)
            orders.write_suspects(out, self._suspects)
        if self._suspects is None:
            self._go_on(failed)

    def _ranks(self, data: FieldReader, out: FieldWriter) -> None:
        assert self._decoder is not None and self._suspects is not None
        size = self._width * int(np.count_nonzero(self._suspects))
        ranks = np.frombuffer(
            planes.expand(data.counted(2 * wire.MAX_REGION_BYTES), size), self._dtype
        )
        out.flags(failed := self._decoder.correct(self._suspects, ranks))
        self._suspects = None
        self._go_on(failed)

    def _go_on(self, failed: Flags) -> None:
        assert self._decoder is not None
        if failed.any():
            if self._decoder.may_go_on:
                self._decoder.begin_further_pass(failed)
            else:
                self._decoder = None
            return
        try:
            numbers = self._decoder.result(self._fine)
        except DecodingFailure:
            raise ProtocolError("The peer sent fine bits that do not fit its numbers.") from None
        self._stats.repairs["numbers"] += self._count
        self._decoder, self._fine = None, memoryview(b"")
        self._close(None, numbers)

    def _open_numbers(self) -> Patterns:
        return self.numbers if self._open is None else self.numbers[self._open]

    def _close(self, closed: Flags | None, values: Patterns | None = None) -> None:
        """Close these of the open numbers, or all. With `values`, they get those."""
        count = self._count if closed is None else int(np.count_nonzero(closed))
        if values is not None and count == self.extent.count:
            self._numbers = values
        elif count:
            if self._open is None:
                self._open = np.ones(self._count, np.bool_)
            where = self._open.copy()
            if closed is not None:
                where[self._open] = closed
            if values is not None:
                self._numbers = np.require(self.numbers, requirements="W")
                self._numbers[where] = values
            self._open &= ~where
        self._count -= count
