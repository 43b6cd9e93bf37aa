"""The side that holds the new string. Its policy makes every choice."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from gcsync.engine.format.alphabets import ALPHABETS
from gcsync.engine.format.messages import Answers, Digest, Opening, Verdict
from gcsync.engine.format.opening import read_opening
from gcsync.engine.format.segments import Table
from gcsync.engine.machine import Machine, Script, expect
from gcsync.engine.options import Options
from gcsync.engine.policy import CollisionPolicy, Policy, default_policy, literal_effort
from gcsync.engine.ports import Source, Stats, Tick
from gcsync.engine.rebuild.assembly import Assembly
from gcsync.engine.rebuild.layout import Layout
from gcsync.engine.rebuild.literals import LiteralWriter
from gcsync.engine.rounds import Rounds, derived_seed
from gcsync.engine.steps import Side
from gcsync.engine.strings.bits import BitSource
from gcsync.engine.strings.text import Text
from gcsync.errors import ProtocolError
from gcsync.protocol.engine import MAX_PASSES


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

    def _run(self) -> Script[None]:
        new = self._new
        new.load()
        opening = yield from expect(Opening)
        table = Table.of_files(self._sizes, *read_opening(opening, self._sizes))
        old_size, policy = opening.old_size, self._policy
        for number in range(MAX_PASSES):
            seed, capabilities = derived_seed(self._seed, number), self._options.capabilities
            side = Side(new, self._alphabet, old_size, seed, self.stats, capabilities)
            if old_size and number < MAX_PASSES - 1:  # the last pass takes no chances
                table = yield from self._compare(Rounds(side, table, number > 0), policy)
            yield from self._complete(Layout(table, new, None))
            if (yield from expect(Verdict)).match:
                return
            table, old_size, policy = Table.of_repair(new.size), new.size, CollisionPolicy()
        raise ProtocolError("The peer's result differs although all of the content was sent.")

    def _compare(self, rounds: Rounds, policy: Policy) -> Script[Table]:
        while len(rounds.agenda) and (questions := rounds.ask(policy.plan(rounds))):
            yield questions
            rounds.hear((yield from expect(Answers)))
            rounds.conclude()
        self.bits.update(rounds.bits)
        return rounds.table

    def _complete(self, layout: Layout) -> Script[None]:
        bits, effort = self._alphabet.bits, literal_effort(self._options, layout.literal_size)
        stream = LiteralWriter(layout, self._alphabet, effort)
        assembly = Assembly(layout, bits, self.stats)
        while stream.left:
            message, literals = stream.write()
            self.stats.literal_bytes += -(-len(literals) * bits // 8)
            yield message
            assembly.feed(literals)
        yield Digest(assembly.digest())
