"""The side that holds the new string. It leads the rounds, by what its policy chooses."""

import contextlib
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future

import gcsync.numpy64 as np
from gcsync.engine.format.alphabets import ALPHABETS
from gcsync.engine.format.messages import Answers, Digest, Opening, Slice, Verdict
from gcsync.engine.format.opening import read_opening
from gcsync.engine.format.segments import Table
from gcsync.engine.machine import Machine, Script, expect
from gcsync.engine.numbers.forms import LEAST_UNRESERVED_BYTES, glance
from gcsync.engine.numbers.prices import worth_trying
from gcsync.engine.options import Options
from gcsync.engine.policy import CollisionPolicy, Policy, default_policy, literal_effort, slice_end
from gcsync.engine.ports import Source, Stats, Tick
from gcsync.engine.rebuild.assembly import Assembly
from gcsync.engine.rebuild.layout import Layout
from gcsync.engine.rebuild.literals import LiteralWriter
from gcsync.engine.rounds import Rounds, derived_seed
from gcsync.engine.steps import Side
from gcsync.engine.strings.background import early_digest
from gcsync.engine.strings.bits import BitSource
from gcsync.engine.strings.text import Text
from gcsync.errors import ProtocolError
from gcsync.protocol.arrays import MIN_REGION_BYTES, RESERVED
from gcsync.protocol.engine import MAX_PASSES
from gcsync.protocol.versions import Capability


class Sender(Machine):
    """Sends `new`: files of the given `sizes`, end to end. Both sides use one 64-bit `seed`.

    With the unit "bit" and not `packed`, each byte of the strings holds one bit, so that they can
    have any length. A `policy` takes the place of the default one in the first pass.
    """

    def __init__(
        self,
        new: Source,
        sizes: Sequence[int],
        options: Options,
        seed: int,
        *,
        policy: Policy | None = None,
        packed: bool = True,
        tick: Tick = lambda: None,
    ) -> None:
        super().__init__(self._run(), Stats())
        self.bits = Counter[str]()
        """Within the rounds, both ways: `orders`, `questions` and `answers`."""
        scale = 8 if options.unit == "bit" and packed else 1
        self._new = Text(BitSource(new) if scale > 1 else new, tick)
        self._sizes = scale * np.array(sizes, np.int64)
        self._options, self._seed, self._alphabet = options, seed, ALPHABETS[options.unit]
        self._policy = policy or default_policy(options)
        self._arrays = Capability.ARRAYS in options.capabilities and options.unit == "byte"
        self._guesses = self._arrays and options.delta > 0 and policy is None

    def _run(self) -> Script[None]:
        new = self._new
        opening = yield from expect(Opening)
        if opening.old_size:  # or it is read only once, and the receiver can write meanwhile
            new.load()
        table = Table.of_files(self._sizes, *read_opening(opening, self._sizes))
        old_size, policy = opening.old_size, self._policy
        if old_size and self._guesses:
            table = yield from self._survey(table, old_size)
        for number in range(MAX_PASSES):
            seed, capabilities = derived_seed(self._seed, number), self._options.capabilities
            side = Side(new, self._alphabet, old_size, seed, self.stats, capabilities)
            rounds = Rounds(side, table, number > 0)
            takes_chances = old_size > 0 and number < MAX_PASSES - 1
            # If the string changes after an early digest has read it, the verdict is false. The
            # next pass then hashes the very literals that it sends.
            is_early = number == 0 and 2 * old_size >= new.size and new.is_worth_a_thread
            is_early &= not (table.rows.state == RESERVED).any()  # arrays are read only once
            with early_digest(new) if is_early else contextlib.nullcontext() as digest:
                yield from self._pass(rounds, policy if takes_chances else None, digest)
            if (yield from expect(Verdict)).match:
                new.unload()
                return
            table, old_size, policy = Table.of_repair(new.size), new.size, CollisionPolicy()
        raise ProtocolError("The peer's result differs although all of the content was sent.")

    def _survey(self, table: Table, old_size: int) -> Script[Table]:
        """Return the table with those arrays reserved whose numbers have moved a little."""
        new, sizes = self._new, self._sizes
        if seen := glance(new, sizes.cumsum() - sizes, sizes):
            from gcsync.engine.numbers import survey

            if ranges := (
                yield from survey.ask(new, sizes, seen, old_size, self._options, self._seed)
            ):
                return survey.reserved(table, ranges)
        return table

    def _pass(
        self, rounds: Rounds, policy: Policy | None, digest: Future[bytes] | None
    ) -> Script[None]:
        """Without a policy there are no rounds, and everything is a literal.

        Without a `digest` under way, the string is hashed as its literals are sent.
        """
        assembly = Assembly(self._alphabet.bits, self.stats, hashing=digest is None)
        while True:
            if policy:
                yield from _compare(rounds, policy)
            yield from self._send_literals(rounds, assembly)
            if rounds.is_last_slice:
                break
            rounds.next_slice()
        self.bits.update(rounds.bits)
        yield Digest(digest.result() if digest else assembly.digest())

    def _send_literals(self, rounds: Rounds, assembly: Assembly) -> Script[None]:
        layout = Layout(rounds.table, self._new, None)
        bits, effort = self._alphabet.bits, literal_effort(self._options, layout.literal_size)
        stream = LiteralWriter(layout, self._alphabet, effort, self._arrays)
        assembly.begin(layout)
        if self._has_regions(rounds, layout):
            from gcsync.engine.numbers.cutting import stretches
            from gcsync.engine.numbers.sending import RegionSender

            regions = RegionSender(self._new, stream, self._options, self.stats, rounds.side.seed)
            yield from regions.run(stretches(rounds.table, layout), assembly)
        while stream.left:
            message, literals = stream.write(stream.left)
            self.stats.literal_bytes += -(-len(literals) * bits // 8)
            yield message
            assembly.feed(literals)
        assembly.feed()

    def _has_regions(self, rounds: Rounds, layout: Layout) -> bool:
        """Whether some of the literals are arrays that may have an old version."""
        if not self._guesses or rounds.repairing or not rounds.side.old_size:
            return False
        if (rounds.table.rows.state == RESERVED).any():
            return True
        if layout.literal_size < 2 * MIN_REGION_BYTES:
            return False
        starts, lengths = layout.gap_clusters()
        long = lengths >= LEAST_UNRESERVED_BYTES
        pays = worth_trying(self._options, min(int(lengths[long].sum()), layout.literal_size))
        return pays and bool(glance(self._new, starts[long], lengths[long]))


def _compare(rounds: Rounds, policy: Policy) -> Script[None]:
    while len(rounds.agenda):
        if rounds.may_slice and (end := slice_end(rounds)):
            rounds.narrow(Slice(end))
            yield Slice(end)
        if (questions := rounds.ask(policy.plan(rounds))) is None:
            return
        yield questions
        rounds.hear((yield from expect(Answers)))
        rounds.conclude()
