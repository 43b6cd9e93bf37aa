"""What all steps have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from gcsync.engine.alphabets import Alphabet
from gcsync.engine.arrays import Flags, Ints, Words
from gcsync.engine.columns import Reader, Writer
from gcsync.engine.landmarks import Index
from gcsync.engine.layout import Patches
from gcsync.engine.orders import Plan
from gcsync.engine.ports import Stats
from gcsync.engine.segments import Rows, Table
from gcsync.engine.text import Text
from gcsync.errors import ProtocolError

MAX_TESTS = 1 << 18  # of one step in one round
WORK_PER_TEST = 256  # in units of hashing or searching one symbol


@dataclass
class Unresolved:
    """A GC repair that awaits another parity."""

    delta: int
    mixed: bool
    extra: int = 0
    symbols: list[int] = field(default_factory=list)


@dataclass
class Side:
    """What one side keeps from round to round of a pass."""

    text: Text
    """The new string for the sender, the old one for the receiver."""
    alphabet: Alphabet
    old_size: int
    seed: int
    stats: Stats
    unresolved: dict[int, Unresolved] = field(default_factory=dict)
    """By the segment's start."""
    index_form: tuple[int, int, int] | None = None
    index: Index | None = None
    patches: Patches = field(default_factory=Patches)


class Step(ABC):
    """The sender calls `ask` and `hear`, the receiver `answer`; then both take `outcome`."""

    work: int
    """What answering costs at most, in units of hashing or searching one symbol."""
    owner: Ints
    """For each test, the number of its segment within this step."""
    hit: Flags
    """For each test, once it is answered."""

    def __init__(self, side: Side, table: Table, index: Ints, plan: Plan, seed: int) -> None:
        self.side, self.index, self.plan, self.seed = side, index, plan, seed
        self.rows, self.length = table.rows.take(index), table.length[index]
        self.firm, self.drift = table.firm[index], table.drift[index]
        self.prepare()

    @abstractmethod
    def prepare(self) -> None:
        """Lay out the tests and set `work`, or raise `ProtocolError` for an impossible order."""

    @abstractmethod
    def ask(self, questions: Writer) -> None: ...

    @abstractmethod
    def answer(self, questions: Reader, answers: Writer) -> None: ...

    @abstractmethod
    def hear(self, answers: Reader) -> None: ...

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
