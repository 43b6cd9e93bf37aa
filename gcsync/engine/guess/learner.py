"""Learns how the fields of one kind have changed, from the blocks that were mended so far."""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Floats, Ints, Symbols, count_below
from gcsync.engine.guess.fields import (
    CONTEXTS,
    EVERYWHERE,
    MARGIN,
    ROW,
    Kind,
    Reading,
    Surroundings,
    words_at,
)
from gcsync.values import value

LEAST_CHANGED = 0.04  # fields are remembered in the contexts where this share of them changes
LEAST_GAIN = 2  # a context is believed once it would have mended so many more than it spoiled
LEAST_EXPLAINED = 0.15  # and this share of its changes
GROWTH = 1.3  # the moves are sorted again when there are so many times more examples
MOST_EXAMPLES = 1 << 17
_EVERY = np.ones(CONTEXTS, np.bool_)


@value
class _Moves:
    """One reading's known moves, by key."""

    keys: Ints
    moves: Ints

    def nearest(self, keys: Ints, reach: int) -> tuple[Ints, Flags]:
        above = np.minimum(count_below(self.keys, keys), len(self.keys) - 1)
        below = np.maximum(above - 1, 0)
        chosen = np.where(keys - self.keys[below] < self.keys[above] - keys, below, above)
        return self.moves[chosen], np.abs(self.keys[chosen] - keys) < reach


class Learner:
    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.gain = 0.0
        """The changes among the examples that would have been foreseen, less fields spoiled."""
        self._seen, self._changed = np.zeros((2, CONTEXTS), np.int64)
        self._lively: Flags = ~_EVERY
        self._examples: list[Ints] = []
        """Rows: context, whether changed, and each reading's key and move."""
        self._sorted = self._unsorted = 0
        self._readings = np.full(CONTEXTS, -1, np.int8)
        """The one that each context is believed in."""
        self._known: list[_Moves] = []

    def predict(self, old: Surroundings) -> tuple[Ints, Ints]:
        """Where words are expected to change, and the bits that are."""
        places, changes = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        fields = self.kind.find(old, self._readings >= 0)
        readings = self._readings[fields.context]
        for number, known in enumerate(self._known):
            if len(known.keys):
                reading, these = (
                    self.kind.READINGS[number],
                    fields.take(np.flatnonzero(readings == number)),
                )
                moves, near = known.nearest(reading.keys(these), reading.REACH)
                change = (reading.moved(these, moves) ^ these.word) * near
                places.append(these.at[change != 0])
                changes.append(change[change != 0])
        return np.concatenate(places), np.concatenate(changes)

    def learn(self, old: Surroundings, lengths: Ints, differences: Symbols, widely: bool) -> None:
        """From blocks that are known now. Unless `widely`, a kind may pass over quiet contexts."""
        fields = self.kind.find(old, _EVERY if widely else self._lively)
        row, column = np.divmod(fields.at, ROW)
        within = (column > MARGIN) & (column + 4 <= MARGIN + lengths[row])
        fields = fields.take(np.flatnonzero(within))
        changed = self.kind.changed(fields, differences)
        np.add.at(self._seen, fields.context, 1)
        np.add.at(self._changed, fields.context[changed], 1)
        self._lively = self._changed > LEAST_CHANGED * self._seen
        kept = np.flatnonzero(self._lively[fields.context])
        fields, changed = fields.take(kept), changed[kept]
        change = words_at(differences, fields.at)
        new, columns = fields.word ^ change * changed, [fields.context, changed]
        for reading in self.kind.READINGS:
            columns += [reading.keys(fields), reading.moves(fields, new)]
        self._examples.append(np.stack(columns))
        self._unsorted += len(kept)

    def refresh(self) -> None:
        """Decide anew which contexts to believe, if enough has been learned since the last time."""
        if self._unsorted <= (GROWTH - 1) * self._sorted + LEAST_GAIN:
            return
        examples = np.concatenate(self._examples, axis=1)[:, -MOST_EXAMPLES:]
        examples = examples.compress(self._lively[examples[0]], axis=1)
        self._examples, self._sorted, self._unsorted = [examples], examples.shape[1], 0
        ranked = [
            examples[[0, 1, row, row + 1]].take(np.argsort(examples[row]), axis=1)
            for row in range(2, len(examples), 2)
        ]
        changes = np.bincount(examples[0], examples[1], CONTEXTS)
        gains = np.stack([_gains(r, e) for r, e in zip(self.kind.READINGS, ranked, strict=True)])
        believed = gains.max(axis=0) >= np.maximum(LEAST_GAIN, LEAST_EXPLAINED * changes)
        self._readings = np.where(believed, gains.argmax(axis=0), -1).astype(np.int8)
        self.gain = float(gains.max(axis=0)[believed].sum())
        self._known = []
        for number, (context, _, keys, moves) in enumerate(ranked):
            own = np.flatnonzero(self._readings[context] == number)
            self._known.append(_Moves(keys[own], moves[own]))


def _gains(reading: Reading, ranked: Ints) -> Floats:
    """By context: the fields that their nearest neighbours would mend, less those spoiled."""
    context, changed, keys, moves = ranked
    gaps, same = np.full(len(keys) + 1, EVERYWHERE), np.zeros(len(keys) + 1, np.bool_)
    gaps[1:-1], same[1:-1] = np.diff(keys), moves[1:] == moves[:-1]
    right = np.where(gaps[:-1] <= gaps[1:], same[:-1], same[1:])
    near = np.minimum(gaps[:-1], gaps[1:]) < reading.REACH
    return np.bincount(context, near * (right + changed - 1), CONTEXTS).astype(np.float64)
