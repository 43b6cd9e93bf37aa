"""Steps that split a segment at anchors, each of which the receiver finds in the old string."""

from abc import abstractmethod
from dataclasses import dataclass

import gcsync.numpy64 as np
from gcsync.engine.arrays import (
    Flags,
    Floats,
    Ints,
    Symbols,
    Words,
    bit_lengths,
    expand,
    firsts,
    latest,
    low_bits,
)
from gcsync.engine.format import anchor_hash
from gcsync.engine.format.alphabets import BYTES
from gcsync.engine.format.columns import ColumnReader, ColumnWriter
from gcsync.engine.format.landmarks import next_landmarks
from gcsync.engine.format.segments import LEFT, RIGHT, Rows
from gcsync.engine.search import windows
from gcsync.engine.search.index import LandmarkIndex
from gcsync.engine.steps.step import Step, require
from gcsync.engine.strings.runs import run_lengths
from gcsync.protocol.engine import (
    BETWEEN,
    FAR,
    FRESH,
    MAX_ANCHORS,
    MAX_FAR_WIDTH,
    MAX_LANDMARKS,
    MAX_MISSES,
    MAX_WORK_PER_PLACE,
    NEAR,
    NO_CUT,
    UNIQUE,
    WORK_PER_ANCHOR_SYMBOL,
    WORK_PER_INDEXED_SYMBOL,
    WORK_PER_LANDMARK,
    WORK_PER_TEST,
)

_BATCH = 1 << 20  # symbols of anchors that are held at once
_LONG_SPANS = 32
_MOST_DOUBTFUL = 0.8  # of the finds; beyond that, repeats are all there is


class Anchors(Step):
    """An anchor starts each piece of a segment but the first. Where it is found becomes a pin."""

    shift: Ints
    chance: Floats
    """For each anchor, how many matches are to be expected in unrelated text."""
    sent: Ints
    """The anchors that were asked about."""
    coverage: Floats
    """For each anchor, the share of the old string that is searched."""
    in_run: Flags
    """For the sender: the anchors that had nowhere to go."""
    _mode: Ints

    def prepare(self) -> None:
        plan = self.plan
        require(self.side.alphabet.allows(plan.span), "anchors of an impossible length")
        self._pieces = self.pieces(np.maximum(plan.least, plan.span))
        require((self._pieces - 1).sum() <= MAX_ANCHORS, "too many anchors for one round")
        self.owner, rank = expand(self._pieces - 1)
        self._rank, self._spans = rank + 1, plan.span[self.owner]
        self.place = self.cut(self.owner, self._rank, self._pieces)
        self.spacing = (self.length // self._pieces)[self.owner]
        self._room = self.spacing - self._spans + 1
        self.left, self.right = self.rows.left[self.owner], self.rows.right[self.owner]
        self.hit, self.shift = np.zeros(len(rank), np.bool_), self.left.copy()
        self.sent = np.arange(len(rank))

    def hear(self, answers: ColumnReader) -> None:
        self.hit[self.sent] = answers.flags(len(self.sent))
        hits = np.flatnonzero(self.hit)
        anew, choice = firsts(self.owner[hits]), self._has_choice(hits)
        from_right = np.zeros(len(hits), np.bool_)
        from_right[choice] = answers.flags(int(np.count_nonzero(choice)))
        steps = answers.integers(len(hits)) + self._expected_steps(hits)
        totals, base = steps.cumsum(), latest(anew | from_right)
        bases = np.where(from_right, self.right[hits], self.left[hits])
        self.shift[hits] = (bases + steps - totals)[base] + totals
        found = self.place[hits] + self.shift[hits]
        inside = (found >= 0) & (found < self.side.old_size)
        require(inside.all(), "an anchor's place outside its old content")

    def outcome(self) -> Rows:
        cuts = self.hit | (self._mode & NO_CUT == 0)
        counts = np.bincount(self.owner[cuts], minlength=len(self.length)) + 1
        parent, rank = expand(counts)
        rows, after = self.rows.take(parent), np.flatnonzero(rank)
        rows.pins &= (rank == 0) * LEFT | (rank == counts[parent] - 1) * RIGHT
        rows.start[after] = self.place[cuts]
        rows.state[counts[parent] > 1] = FRESH
        rows.misses = np.minimum(rows.misses + 1, MAX_MISSES)
        after = after[self.hit[cuts]]
        rows.left[after] = rows.right[after - 1] = self.shift[self.hit]
        rows.pins[after] |= LEFT
        rows.pins[after - 1] |= RIGHT
        rows.misses[after] = rows.misses[after - 1] = 0
        return rows

    @abstractmethod
    def _anchor(self, rows: Symbols) -> Words: ...

    def _past_runs(self) -> Ints:
        """How far each anchor must move to leave a run of one byte; -1 if it has no room to."""
        lengths = run_lengths(self.side.text, self.place, self._room + self._spans - 1)
        distances = np.where(2 * lengths > self._spans, np.minimum(lengths, self._room - 1), 0)
        self.in_run = lengths == self._room + self._spans - 1
        return np.where(self.in_run, -1, distances)

    def _move(self, distances: Ints) -> None:
        """An anchor whose distance is -1 is not sent."""
        fitting = (distances >= -1) & (distances < self._room)
        require(fitting.all(), "an anchor outside its piece")
        self.sent = np.flatnonzero(distances >= 0)
        self.place[self.sent] += distances[self.sent]

    def _take(self, tests: Ints, places: Ints) -> Words:
        """The anchors at these places of this side's own string."""
        anchors, spans = np.zeros(len(tests), np.uint64), self._spans[tests]
        for span in set(self.plan.span.tolist()):
            same = np.flatnonzero(spans == span)
            for first in range(0, len(same), _BATCH // span):
                batch = same[first : first + _BATCH // span]
                anchors[batch] = self._anchor(self.side.text.rows(places[batch], span))
        return anchors

    def _try_hints(self, tests: Ints, anchors: Words, widths: Ints) -> None:
        for hints in self.left, self.right:
            places = self.place[tests] + hints[tests]
            inside = (places >= 0) & (places + self._spans[tests] <= self.side.old_size)
            tried = tests[inside & ~self.hit[tests]]
            mine = self._take(tried, self.place[tried] + hints[tried])
            hits = tried[low_bits(mine, widths[tried]) == anchors[tried]]
            self.hit[hits], self.shift[hits] = True, hints[hits]
            tests = tests[self.left[tests] != self.right[tests]]

    def _tell(self, answers: ColumnWriter) -> None:
        """Each shift as a step from the one before it in its segment, or from the right hint."""
        answers.flags(self.hit[self.sent])
        hits = np.flatnonzero(self.hit)
        shifts, choice = self.shift[hits], self._has_choice(hits)
        before = np.where(firsts(self.owner[hits]), self.left[hits], np.roll(shifts, 1))
        from_right = choice & (
            np.abs(shifts - self.right[hits]) < np.abs(shifts - before) // 2 + (shifts != before)
        )
        answers.flags(from_right[choice])
        bases = np.where(from_right, self.right[hits], before)
        answers.integers(shifts - bases - self._expected_steps(hits))

    def _has_choice(self, hits: Ints) -> Flags:
        choice: Flags = (self.left != self.right)[hits] & (self._mode[hits] & BETWEEN == 0)
        return choice

    def _expected_steps(self, hits: Ints) -> Ints:
        """Between the hints, the drift is expected to build up evenly."""
        owner, rank = self.owner[hits], self._rank[hits]
        passed, pieces = rank - np.where(firsts(owner), 0, np.roll(rank, 1)), self._pieces[owner]
        steps = (self.drift[owner] * passed + pieces // 2) // pieces
        return np.where(self._mode[hits] & BETWEEN, steps, 0)


class Near(Anchors):
    """The receiver searches 2^(`reach` - 1) places on either side of each hint."""

    KIND = NEAR

    def prepare(self) -> None:
        super().prepare()
        self._mode = self.plan.mode[self.owner]
        skew = self.rows.misses[self.owner] * self._spans % self._room  # not the same anchor again
        skew *= self._mode & NO_CUT != 0
        self.place += skew
        self._room -= skew
        reach = (1 << self.plan.reach >> 1)[self.owner]
        low, high = np.minimum(self.left, self.right), np.maximum(self.left, self.right)
        joined = (self._mode & BETWEEN != 0) | (high - low <= 2 * reach)
        self._firsts = low - reach, high - reach
        self._counts = 2 * reach + 1 + (high - low) * joined, (2 * reach + 1) * ~joined
        places = self._counts[0] + self._counts[1]
        wanted = bit_lengths(places - 1) + self.plan.width[self.owner]
        self._widths = self.side.alphabet.widths(self._spans, wanted)
        self.chance = np.minimum(places, self.side.old_size) * 0.5**self._widths
        self.coverage = np.minimum(places / max(self.side.old_size, 1), 1)
        narrowness = np.maximum(8 - self._widths, 0)  # the sieve then lets more through
        costs = np.minimum(1 + (self._spans << narrowness >> 8), MAX_WORK_PER_PLACE)
        costs *= np.minimum(places, self.side.old_size)
        per_anchor = WORK_PER_TEST + WORK_PER_ANCHOR_SYMBOL * int(self.plan.span.max())
        self.work = int(costs.sum(dtype=float)) + per_anchor * len(places)

    def ask(self, questions: ColumnWriter) -> None:
        if self.side.alphabet is BYTES:
            distances = self._past_runs()
            questions.integers(distances)
            self._move(distances)
        questions.values(self._take(self.sent, self.place[self.sent]), self._widths[self.sent])

    def answer(self, questions: ColumnReader, answers: ColumnWriter) -> None:
        if self.side.alphabet is BYTES:
            self._move(questions.integers(len(self.owner)))
        anchors, unique = np.zeros(len(self.owner), np.uint64), self._mode & UNIQUE != 0
        anchors[self.sent] = questions.values(self._widths[self.sent])
        self._try_hints(self.sent[~unique[self.sent]], anchors, self._widths)
        matches = np.zeros(len(anchors), np.int64)
        nearest = np.full(len(anchors), np.iinfo(np.int64).max)
        rest = self.sent[~self.hit[self.sent]]
        for span in set(self._spans[rest].tolist()):
            chosen = rest[self._spans[rest] == span]
            tests = np.repeat(chosen, 2)
            starts, counts = (
                np.stack(p, axis=1)[chosen].ravel() for p in (self._firsts, self._counts)
            )
            for window, places in windows.search(
                self.side.text,
                self.side.alphabet,
                anchors[tests],
                self._widths[tests],
                (self.place[tests] + starts, counts),
                span,
                self.seed,
            ):
                test = tests[window]
                shifts = places - self.place[test]
                away = np.minimum(abs(shifts - self.left[test]), abs(shifts - self.right[test]))
                np.add.at(matches, test, 1)
                np.minimum.at(nearest, test, away)
                best = away == nearest[test]
                self.shift[test[best]] = shifts[best]
        self.hit |= np.where(unique, matches == 1, matches > 0)
        self._tell(answers)

    def _anchor(self, rows: Symbols) -> Words:
        return self.side.alphabet.anchors(rows, self.seed)


@dataclass
class KeptIndex:
    """The receiver's index serves until far anchors of another span, rarity or width come."""

    form: tuple[int, int, int] | None = None
    index: LandmarkIndex | None = None


class Far(Anchors):
    """Each anchor moves up to the next landmark, and the receiver looks it up in its index."""

    KIND = FAR

    def prepare(self) -> None:
        super().prepare()
        side, plan = self.side, self.plan
        self._mode = np.zeros_like(self.owner)
        self._span, self._rarity, margin = int(plan.span[0]), int(plan.reach[0]), int(plan.width[0])
        alike = (plan.span == self._span) & (plan.reach == self._rarity) & (plan.width == margin)
        require(alike.all() and side.alphabet is BYTES, "far anchors of an impossible form")
        expected = side.old_size >> self._rarity
        require(expected <= MAX_LANDMARKS, "far anchors that need too large an index")
        width = min(expected.bit_length() + margin, MAX_FAR_WIDTH)
        self._form, self._widths = (
            (self._span, self._rarity, width),
            np.full_like(self.owner, width),
        )
        self.chance = expected * 0.5**self._widths
        self.coverage = np.ones(len(self.owner))
        self.work = (WORK_PER_TEST + WORK_PER_ANCHOR_SYMBOL * self._span) * len(self.owner)
        self._kept = side.memory(KeptIndex)
        if self._kept.form != self._form:
            hashing = min(expected * self._span, MAX_WORK_PER_PLACE * side.old_size)
            sieving = WORK_PER_INDEXED_SYMBOL * side.old_size
            self.work += sieving + hashing + WORK_PER_LANDMARK * expected

    def ask(self, questions: ColumnWriter) -> None:
        self._kept.form = self._form
        distances = self._past_runs()
        if len(movable := np.flatnonzero(distances >= 0)):
            past = distances[movable]
            starts, room = self.place[movable] + past, self._room[movable] - past
            ahead = next_landmarks(self.side.text, starts, room, *self._form[:2])
            distances[movable] = np.where(ahead < 0, -1, past + ahead)
        self._move(distances)
        questions.flags(distances >= 0)
        questions.numbers(distances[self.sent])
        questions.values(self._take(self.sent, self.place[self.sent]), self._form[2])

    def answer(self, questions: ColumnReader, answers: ColumnWriter) -> None:
        side, kept, distances = self.side, self._kept, np.full(len(self.owner), -1)
        marked = questions.flags(len(self.owner))
        distances[marked] = questions.numbers(int(np.count_nonzero(marked)))
        self._move(distances)
        anchors = np.zeros(len(self.owner), np.uint64)
        anchors[self.sent] = questions.values(self._widths[self.sent])
        self._try_hints(self.sent, anchors, self._widths)
        if kept.form != self._form:
            kept.form, kept.index = self._form, None
        if len(rest := self.sent[~self.hit[self.sent]]):
            kept.index = kept.index or LandmarkIndex(side.text, *self._form, side.seed)
            self._look_up(kept.index, rest, anchors[rest])
        self._tell(answers)

    def _look_up(self, index: LandmarkIndex, tests: Ints, anchors: Words) -> None:
        """The wrong copy of a repeat misleads a long segment, so sure finds are preferred."""
        found, places = index.nearest(anchors, (self.place + self.left)[tests])
        doubtful = index.repeated(anchors) & (self.spacing[tests] > _LONG_SPANS * self._span)
        if np.count_nonzero(doubtful) < _MOST_DOUBTFUL * np.count_nonzero(found):
            found &= ~doubtful
        self.hit[tests], self.shift[tests] = found, places - self.place[tests]

    def _anchor(self, rows: Symbols) -> Words:
        return anchor_hash.of_rows(rows, self.side.seed)
