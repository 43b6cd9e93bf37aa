"""Steps that repair a segment with a code. A hash of `width` bits checks each result."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

from xxhash import xxh3_64_intdigest

import gcsync.numpy64 as np
from gcsync.codes.byte_edits import edited
from gcsync.codes.errors import DecodingFailure
from gcsync.engine.format.codebook import Code, vt_work
from gcsync.engine.format.columns import ColumnReader, ColumnWriter
from gcsync.engine.format.segments import LEFT, RIGHT, Rows
from gcsync.engine.steps.step import Step, require
from gcsync.protocol.engine import (
    AMBIGUOUS,
    GC,
    MAX_BIT_GC_DELTA,
    MAX_EXTRA_PARITIES,
    MAX_REPAIRS,
    MAX_VT_LENGTH,
    MIXED,
    PARITY,
    SETTLED,
    UNCODED,
    VT,
)


@dataclass
class Unresolved:
    """A GC repair that awaits another parity."""

    delta: int
    mixed: bool
    extra: int = 0
    symbols: list[int] = field(default_factory=list)


class UnresolvedRepairs(dict[int, Unresolved]):
    """By the start of their segments."""


class Repair(Step):
    COUNTED_AS: ClassVar[str]

    def prepare(self) -> None:
        require(len(self.length) <= MAX_REPAIRS, "too many repairs for one round")
        self.owner = np.arange(len(self.length))
        self.hit = np.zeros(len(self.length), np.bool_)
        self._ambiguous = np.zeros_like(self.hit)
        self._starts: list[int] = self.rows.start.tolist()
        self._lengths: list[int] = self.length.tolist()
        self.work = sum(map(self._admit, range(len(self.length))))

    def ask(self, questions: ColumnWriter) -> None:
        for number, width in enumerate(self.plan.width.tolist()):
            message = self.side.text.symbols(self._starts[number], self._lengths[number])
            code = self._code(number)
            known = len(self._known(number))
            for symbol, bits in zip(code.encode(message)[known:], code.widths[known:], strict=True):
                questions.value(symbol, bits)
            questions.value(self._check(message.data, width), width)

    def answer(self, questions: ColumnReader, answers: ColumnWriter) -> None:
        for number, width in enumerate(self.plan.width.tolist()):
            code, symbols = self._code(number), self._known(number)
            symbols += [questions.value(bits) for bits in code.widths[len(symbols) :]]
            check = questions.value(width)
            try:
                self.hit[number] = self._repair(number, code, symbols, check, width)
            except DecodingFailure as failure:
                self._ambiguous[number] = failure.ambiguous
            self._remember(number, symbols)
        answers.flags(self.hit)
        self._tell_failures(answers)

    def hear(self, answers: ColumnReader) -> None:
        self.hit = answers.flags(len(self.hit))

    def outcome(self) -> Rows:
        self.side.stats.repairs[self.COUNTED_AS] += int(np.count_nonzero(self.hit))
        rows = self.rows.take(self.owner)
        rows.state = np.where(self.hit, SETTLED, np.where(self._ambiguous, AMBIGUOUS, UNCODED))
        rows.pins[self.hit | self._ambiguous], rows.misses[self.hit] = LEFT | RIGHT, 0
        return rows

    @abstractmethod
    def _admit(self, number: int) -> int:
        """The work of this repair, which must be possible."""

    @abstractmethod
    def _code(self, number: int) -> Code: ...

    def _known(self, number: int) -> list[int]:
        """The symbols that came in earlier rounds."""
        return []

    def _remember(self, number: int, symbols: list[int]) -> None:
        return

    def _tell_failures(self, answers: ColumnWriter) -> None:
        return

    def _repair(self, number: int, code: Code, symbols: list[int], check: int, width: int) -> bool:
        start, shift = self._starts[number], int(self.rows.left[number])
        length = self._lengths[number] + int(self.drift[number])
        inside = 0 <= start + shift <= start + shift + length <= self.side.old_size
        if not inside or abs(self.drift[number]) > MAX_BIT_GC_DELTA:
            return False
        received = self.side.text.symbols(start + shift, length)
        # Decoding an intact segment would try every byte as a moved one, which is slow.
        seems_intact = width and self._check(received.data, width) == check
        if seems_intact and not self.drift[number] and code.encode(received) == symbols:
            return True
        edits = code.decode(received, symbols)
        if width and self._check(edited(received, edits), width) != check:
            return False
        self.side.patches.add(start, self._lengths[number], shift, edits)
        return True

    def _check(self, message: bytes | memoryview, width: int) -> int:
        return xxh3_64_intdigest(message, self.seed) % (1 << width) if width else 0


class VarshamovTenengolts(Repair):
    KIND = VT
    COUNTED_AS = "vt"

    def _admit(self, number: int) -> int:
        require(self._lengths[number] <= MAX_VT_LENGTH, "a VT syndrome of too long a segment")
        return vt_work(self._lengths[number] * self.side.alphabet.bits)

    def _code(self, number: int) -> Code:
        return self.side.alphabet.codes.vt(self._lengths[number])


class GuessAndCheck(Repair):
    """For `amount` edits. While the decoder finds more than one candidate, it says so."""

    KIND = GC
    COUNTED_AS = "gc"

    def hear(self, answers: ColumnReader) -> None:
        super().hear(answers)
        self._ambiguous[~self.hit] = answers.flags(int(np.count_nonzero(~self.hit)))
        for number in np.flatnonzero(self._ambiguous).tolist():
            self._remember(number, [0] * len(self._code(number).widths))

    def _form(self, number: int) -> Unresolved:
        return Unresolved(int(self.plan.amount[number]), bool(self.plan.mode[number] & MIXED))

    def _admit(self, number: int) -> int:
        form = self._form(number)
        work = self.side.alphabet.codes.gc_work(self._lengths[number], form.delta, form.mixed)
        require(work is not None, "GC parities that cannot be decoded at a bearable cost")
        return work or 0

    def _code(self, number: int) -> Code:
        form = self._form(number)
        return self.side.alphabet.codes.gc(
            self._lengths[number], form.delta, form.mixed, form.extra
        )

    def _remember(self, number: int, symbols: list[int]) -> None:
        if self._ambiguous[number]:
            form = self._form(number)
            later = Unresolved(form.delta, form.mixed, form.extra + 1, symbols)
            self.side.memory(UnresolvedRepairs)[self._starts[number]] = later

    def _tell_failures(self, answers: ColumnWriter) -> None:
        answers.flags(self._ambiguous[~self.hit])


class Parity(GuessAndCheck):
    """One more parity for a segment whose decoding was ambiguous."""

    KIND = PARITY

    def prepare(self) -> None:
        unresolved, starts = self.side.memory(UnresolvedRepairs), self.rows.start.tolist()
        asked_for = (self.rows.state == AMBIGUOUS).all() and all(s in unresolved for s in starts)
        require(asked_for, "a parity that was not asked for")
        self._forms = [unresolved[start] for start in starts]
        require(max(form.extra for form in self._forms) <= MAX_EXTRA_PARITIES, "too many parities")
        super().prepare()

    def _form(self, number: int) -> Unresolved:
        return self._forms[number]

    def _known(self, number: int) -> list[int]:
        return self._forms[number].symbols.copy()

    def outcome(self) -> Rows:
        self.side.stats.repairs["extra_parities"] += len(self._forms)
        return super().outcome()
