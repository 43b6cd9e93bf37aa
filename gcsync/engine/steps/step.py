"""What all steps have in common.

A step is one kind of question. To add one, see docs/engine.md.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Ints, Words
from gcsync.engine.format.alphabets import Alphabet
from gcsync.engine.format.columns import ColumnReader, ColumnWriter
from gcsync.engine.format.orders import RoundPlan
from gcsync.engine.format.segments import Rows, Table
from gcsync.engine.ports import Stats
from gcsync.engine.rebuild.layout import Patches
from gcsync.engine.strings.text import Text
from gcsync.errors import ProtocolError
from gcsync.protocol.versions import NONE, Capability

M = TypeVar("M")


@dataclass
class Side:
    """What one side keeps from round to round of a pass."""

    text: Text
    """The new string for the sender, the old one for the receiver."""
    alphabet: Alphabet
    old_size: int
    seed: int
    stats: Stats
    capabilities: Capability = NONE
    patches: Patches = field(default_factory=Patches)
    """The receiver's repairs."""
    _memories: dict[type, Any] = field(default_factory=dict)

    def memory(self, kind: type[M]) -> M:
        """What a step keeps between rounds: the one `kind()` of this side, made on first use."""
        if kind not in self._memories:
            self._memories[kind] = kind()
        memory: M = self._memories[kind]
        return memory


class Step(ABC):
    """The sender calls `ask` and `hear`, the receiver `answer`; then both take `outcome`."""

    KIND: ClassVar[int]
    NEEDS: ClassVar[Capability] = NONE
    """A peer that orders this step on a connection without these is refused."""

    work: int
    """What answering costs at most, in units of hashing or searching one symbol."""
    owner: Ints
    """For each test, the number of its segment within this step."""
    hit: Flags
    """For each test, once it is answered."""

    def __init__(self, side: Side, table: Table, index: Ints, plan: RoundPlan, seed: int) -> None:
        self.side, self.index, self.plan, self.seed = side, index, plan, seed
        self.rows, self.length = table.rows.take(index), table.length[index]
        self.firm, self.drift = table.firm[index], table.drift[index]
        self.slice_start = table.start
        self.prepare()

    @abstractmethod
    def prepare(self) -> None:
        """Lay out the tests and set `work`, or raise `ProtocolError` for an impossible order."""

    @abstractmethod
    def ask(self, questions: ColumnWriter) -> None: ...

    @abstractmethod
    def answer(self, questions: ColumnReader, answers: ColumnWriter) -> None: ...

    @abstractmethod
    def hear(self, answers: ColumnReader) -> None: ...

    @abstractmethod
    def outcome(self) -> Rows:
        """The segments that replace this step's."""

    def pieces(self, least: Ints) -> Ints:
        """Into how many pieces each segment is cut."""
        pieces: Ints = np.maximum(
            np.minimum(self.length // np.maximum(least, 1), self.plan.amount), 1
        )
        return pieces

    def cut(self, owner: Ints, rank: Ints, pieces: Ints) -> Ints:
        """Where piece `rank` of a segment starts."""
        whole, rest = np.divmod(self.length, pieces)
        starts: Ints = (
            self.rows.start[owner] + rank * whole[owner] + rank * rest[owner] // pieces[owner]
        )
        return starts

    def old_hashes(self, starts: Ints, lengths: Ints) -> tuple[Flags, Words]:
        """Which of the ranges lie within the old string, and their hashes."""
        inside = (starts >= 0) & (starts + lengths <= self.side.old_size)
        hashes = np.zeros(len(starts), np.uint64)
        hashes[inside] = self.side.text.hashes(starts[inside], lengths[inside], self.seed)
        return inside, hashes


def require(condition: bool | np.bool_, what: str) -> None:
    if not condition:
        raise ProtocolError(f"The peer sent {what}.")
