"""The side that holds the old string. It answers the sender's questions, and builds the result."""

import contextlib
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import gcsync.numpy64 as np
from gcsync.engine.format.alphabets import ALPHABETS
from gcsync.engine.format.messages import (
    Digest,
    Literals,
    Orders,
    Questions,
    Reserve,
    Slice,
    Spots,
    Verdict,
)
from gcsync.engine.format.opening import write_opening
from gcsync.engine.format.segments import Table
from gcsync.engine.machine import Machine, Script, expect, out_of_place
from gcsync.engine.options import Unit
from gcsync.engine.ports import Source, Stats, Target, Tick
from gcsync.engine.rebuild.assembly import Assembly
from gcsync.engine.rebuild.built_files import BuiltFiles
from gcsync.engine.rebuild.layout import Layout
from gcsync.engine.rebuild.literals import LiteralReader
from gcsync.engine.rounds import Rounds, derived_seed
from gcsync.engine.steps import Side
from gcsync.engine.strings.background import reading_ahead
from gcsync.engine.strings.bits import BitSource, BitTarget
from gcsync.engine.strings.text import Text
from gcsync.errors import ProtocolError
from gcsync.protocol.codec import Message
from gcsync.protocol.engine import MAX_PASSES, MAX_SIZE
from gcsync.protocol.versions import NONE, Capability

if TYPE_CHECKING:  # a run without arrays need not load it
    from gcsync.engine.numbers.alignment import Aligner


class Receiver(Machine):
    """Builds files of the given `sizes` in `target`.

    `bases` gives, for each file, the (offset, length) of its old version in `old`, with length
    0 where it has none. All of `old` is searched for content that moved. `seed`, `unit`,
    `capabilities` and `packed` must be the sender's.
    """

    def __init__(
        self,
        old: Source,
        sizes: Sequence[int],
        bases: Sequence[tuple[int, int]],
        target: Target,
        seed: int,
        unit: Unit = "byte",
        *,
        capabilities: Capability = NONE,
        packed: bool = True,
        tick: Tick = lambda: None,
    ) -> None:
        super().__init__(self._run(), Stats())
        scale = 8 if unit == "bit" and packed else 1
        if scale > 1:
            old, target = BitSource(old), BitTarget(target)
        if scale * sum(sizes) >= MAX_SIZE:
            raise ProtocolError("The peer offered more content than one run can hold.")
        self._old, self._seed, self._alphabet = Text(old, tick), seed, ALPHABETS[unit]
        self._capabilities = capabilities
        self._arrays = Capability.ARRAYS in capabilities and unit == "byte"
        offsets, lengths = scale * np.array(bases, np.int64).reshape(-1, 2).T
        self._files = scale * np.array(sizes, np.int64), offsets * (lengths > 0), lengths
        self._result = BuiltFiles(target, self._old, *self._files)

    def _run(self) -> Script[None]:
        yield write_opening(self._old.size, *self._files)
        with contextlib.ExitStack() as threads:
            if self._old.is_worth_a_thread:
                _, offsets, lengths = self._files
                bases = sorted(zip(offsets.tolist(), lengths.tolist(), strict=True))
                threads.enter_context(reading_ahead(self._old, bases))
            yield from self._passes()

    def _passes(self) -> Script[None]:
        old, table = self._old, Table.of_files(*self._files)
        for number in range(MAX_PASSES):
            digest = yield from self._pass(number, old, table)
            match = (yield from expect(Digest)).digest == digest
            old.unload()
            yield Verdict(match)
            if match:
                return
            old, table = Text(self._result, old.tick), Table.of_repair(table.size)
        raise ProtocolError("The result still differs from the digest that the peer sent.")

    def _pass(self, number: int, old: Text, table: Table) -> Script[bytes]:
        """Answer the rounds and build the result, slice by slice. Return its digest."""
        repairing = number > 0

        def write(start: int, window: bytes | memoryview, has_literals: bool) -> None:
            if has_literals or not repairing:
                self._result.write(start, window)

        old.load()
        seed = derived_seed(self._seed, number)
        side = Side(old, self._alphabet, old.size, seed, self.stats, self._capabilities)
        message = None
        if self._arrays and len(table) and not repairing:
            table, message = yield from self._survey(table)
        rounds = Rounds(side, table, repairing)
        assembly = Assembly(self._alphabet.bits, self.stats, write)
        while True:
            message = yield from _answer(rounds, message)
            table = rounds.table
            layout = Layout(table, old, side.patches.take_before(table.size))
            if rounds.is_last_slice:
                break
            yield from self._build(table, layout, assembly, message, repairing)
            rounds.next_slice()
            message = None
        del rounds, side  # with the index, before the decompressor takes its memory
        yield from self._build(table, layout, assembly, message, repairing)
        return assembly.digest()

    def _survey(self, table: Table) -> Script[tuple[Table, Message | None]]:
        """Return the table with any arrays reserved, and the next message if that has come."""
        message = yield None
        if not isinstance(message, Spots | Reserve):
            return table, message
        from gcsync.engine.numbers import survey

        return (yield from survey.answer(message, self._aligner, table, self._seed))

    @cached_property
    def _aligner(self) -> "Aligner":
        from gcsync.engine.numbers.alignment import Aligner

        return Aligner(self._old)

    def _build(
        self,
        table: Table,
        layout: Layout,
        assembly: Assembly,
        message: Message | None,
        repairing: bool,
    ) -> Script[None]:
        """`message` has come already, and should hold the first literals."""
        if repairing:
            self._result.release_changed(layout)
        else:
            self._result.keep_unchanged(layout)
        stream = LiteralReader(layout, self._alphabet, self._arrays)
        assembly.begin(layout)
        while stream.left:
            message = message or (yield None)
            if isinstance(message, Orders) and self._arrays and not repairing:
                from gcsync.engine.numbers.receiving import RegionReceiver

                seed = derived_seed(self._seed, 0)
                regions = RegionReceiver(self._aligner, table, layout, stream, self.stats, seed)
                yield from regions.run(message, assembly)
                break
            if not isinstance(message, Literals):
                raise out_of_place(message)
            literals, message = stream.read(message), None
            self.stats.literal_bytes += -(-len(literals) * self._alphabet.bits // 8)
            assembly.feed(literals)
        assembly.feed()  # without literals this is at once, while the sender makes its digest


def _answer(rounds: Rounds, message: Message | None) -> Script[Message | None]:
    """Return the message that follows the last round, or None as soon as all is settled.

    `message` is the next one, if that has come already.
    """
    while len(rounds.agenda):
        message = message or (yield None)
        if isinstance(message, Slice):
            rounds.narrow(message)
        elif isinstance(message, Questions):
            yield rounds.answer(message)
            rounds.conclude()
        else:
            return message
        message = None
    return None
