"""Steps that repair a segment with a code. A hash of `width` bits checks each result."""

from abc import abstractmethod

import numpy as np
from xxhash import xxh3_64_intdigest

from gcsync.codes.byte_edits import edited
from gcsync.codes.errors import DecodingFailure
from gcsync.engine.codebook import MAX_VT_LENGTH, Code, linear_work
from gcsync.engine.columns import Reader, Writer
from gcsync.engine.orders import MIXED
from gcsync.engine.segments import AMBIGUOUS, LEFT, RIGHT, SETTLED, UNCODED, Rows
from gcsync.engine.steps.step import Step, Unresolved, require

MAX_REPAIRS = 1 << 16  # of one step in one round
MAX_EXTRA_PARITIES = 8
_MOST_DRIFT = 8  # that any VT or GC code can repair


class Repair(Step):
    def prepare(self) -> None:
        require(len(self.length) <= MAX_REPAIRS, "too many repairs for one round")
        self.owner = np.arange(len(self.length))
        self.hit = np.zeros(len(self.length), np.bool_)
        self._ambiguous = np.zeros_like(self.hit)
        self._starts: list[int] = self.rows.start.tolist()
        self._lengths: list[int] = self.length.tolist()
        self.work = sum(map(self._admit, range(len(self.length))))

    def ask(self, questions: Writer) -> None:
        for number, width in enumerate(self.plan.width.tolist()):
            message = self.side.text.symbols(self._starts[number], self._lengths[number])
            code = self._code(number)
            known = len(self._known(number))
            for symbol, bits in zip(code.encode(message)[known:], code.widths[known:], strict=True):
                questions.value(symbol, bits)
            questions.value(self._check(message.data, width), width)

    def answer(self, questions: Reader, answers: Writer) -> None:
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

    def hear(self, answers: Reader) -> None:
        self.hit = answers.flags(len(self.hit))

    def outcome(self) -> Rows:
        self._count(int(np.count_nonzero(self.hit)))
        rows = self.rows.take(self.owner)
        rows.state = np.where(self.hit, SETTLED, np.where(self._ambiguous, AMBIGUOUS, UNCODED))
        rows.pins[self.hit | self._ambiguous], rows.misses[self.hit] = LEFT | RIGHT, 0
        return rows

    @abstractmethod
    def _admit(self, number: int) -> int:
        """The work of this repair, which must be possible."""

    @abstractmethod
    def _code(self, number: int) -> Code: ...

    @abstractmethod
    def _count(self, repairs: int) -> None: ...

    def _known(self, number: int) -> list[int]:
        """The symbols that came in earlier rounds."""
        return []

    def _remember(self, number: int, symbols: list[int]) -> None:
        return

    def _tell_failures(self, answers: Writer) -> None:
        return

    def _repair(self, number: int, code: Code, symbols: list[int], check: int, width: int) -> bool:
        start, shift = self._starts[number], int(self.rows.left[number])
        length = self._lengths[number] + int(self.drift[number])
        inside = 0 <= start + shift <= start + shift + length <= self.side.old_size
        if not inside or abs(self.drift[number]) > _MOST_DRIFT:
            return False
        received = self.side.text.symbols(start + shift, length)
        edits = code.decode(received, symbols)
        if width and self._check(edited(received, edits), width) != check:
            return False
        self.side.patches.add(start, self._lengths[number], shift, edits)
        return True

    def _check(self, message: bytes | memoryview, width: int) -> int:
        return xxh3_64_intdigest(message, self.seed) % (1 << width) if width else 0


class VarshamovTenengolts(Repair):
    def _admit(self, number: int) -> int:
        require(self._lengths[number] <= MAX_VT_LENGTH, "a VT syndrome of too long a segment")
        return linear_work(self._lengths[number] * self.side.alphabet.bits // 16)

    def _code(self, number: int) -> Code:
        return self.side.alphabet.codes.vt(self._lengths[number])

    def _count(self, repairs: int) -> None:
        self.side.stats.vt += repairs


class GuessAndCheck(Repair):
    """For `amount` edits. While the decoder finds more than one candidate, it says so."""

    def hear(self, answers: Reader) -> None:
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

    def _count(self, repairs: int) -> None:
        self.side.stats.gc += repairs

    def _remember(self, number: int, symbols: list[int]) -> None:
        if self._ambiguous[number]:
            form = self._form(number)
            later = Unresolved(form.delta, form.mixed, form.extra + 1, symbols)
            self.side.unresolved[self._starts[number]] = later

    def _tell_failures(self, answers: Writer) -> None:
        answers.flags(self._ambiguous[~self.hit])


class Parity(GuessAndCheck):
    """One more parity for a segment whose decoding was ambiguous."""

    def prepare(self) -> None:
        require((self.rows.state == AMBIGUOUS).all(), "a parity that was not asked for")
        self._forms = [self.side.unresolved[start] for start in self.rows.start.tolist()]
        require(max(form.extra for form in self._forms) <= MAX_EXTRA_PARITIES, "too many parities")
        super().prepare()

    def _form(self, number: int) -> Unresolved:
        return self._forms[number]

    def _known(self, number: int) -> list[int]:
        return self._forms[number].symbols.copy()

    def _count(self, repairs: int) -> None:
        super()._count(repairs)
        self.side.stats.extra_parities += len(self._forms)
