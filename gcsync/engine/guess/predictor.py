"""The guess of a block: the old string at some shift, with the changes that have been learned.

Only the receiver guesses, so all of this can be improved without a change to the protocol. A bad
guess costs syndromes and nothing else.
"""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Ints, Symbols
from gcsync.engine.guess import arm64
from gcsync.engine.guess.addresses import Addresses
from gcsync.engine.guess.fields import MARGIN, ROW, Surroundings
from gcsync.engine.guess.learner import Learner
from gcsync.engine.guess.names import Names
from gcsync.engine.strings.blocks import first_bytes, padded_rows
from gcsync.engine.strings.text import Text
from gcsync.protocol.mending import MAX_MENDED_LENGTH
from gcsync.values import value

KINDS = (Addresses(), Names(), arm64.Branches(), arm64.Pages(), arm64.Offsets())
LEAST_SHARE = 0.018  # fields that a kind must foresee for each wrong byte, to be worth its time
FEWEST_SAMPLED = 6  # at a time: fewer do not pay for the calls
SAMPLED = 128  # the blocks that all kinds learn from; later ones ever more rarely

_BLOCK = np.s_[:, MARGIN : MARGIN + MAX_MENDED_LENGTH]


@value
class Guess:
    rows: Symbols
    copies: Symbols
    """The old string's own bytes. Zeros follow each block in both."""
    length: Ints
    old: Surroundings


class Predictor:
    def __init__(self) -> None:
        self._learners = [Learner(kind) for kind in KINDS]
        self._wrong = np.zeros(len(KINDS))
        """The wrong bytes in the blocks that each has learned from."""
        self._blocks = 0

    def guess(self, text: Text, start: Ints, length: Ints, shift: Ints) -> Guess:
        place = start + shift - MARGIN
        rows = padded_rows(text, place, ROW)
        old, changes = Surroundings(rows.ravel(), place, shift), np.zeros(rows.size, np.uint8)
        for number, learner in enumerate(self._learners):
            learner.refresh()
            if self._useful(number):
                at, change = learner.predict(old)
                for byte in range(4):
                    changes[at + byte] |= (change >> 8 * byte).astype(np.uint8)
        kept = first_bytes(length)
        copies = rows[_BLOCK] & kept
        return Guess(copies ^ changes.reshape(rows.shape)[_BLOCK] & kept, copies, length, old)

    def learn(self, guess: Guess, rows: Ints, content: Symbols) -> None:
        """These rows of a guess have turned out to be `content`."""
        if not len(rows):
            return
        sampled = (self._blocks + np.arange(len(rows))) % (1 + self._blocks // SAMPLED) == 0
        sampled &= np.count_nonzero(sampled) >= FEWEST_SAMPLED
        self._blocks += len(rows)
        surprising = (content != guess.rows[rows]).any(axis=1) & ~sampled
        useful = [number for number in range(len(KINDS)) if self._useful(number)]
        for chosen, numbers in (sampled, range(len(KINDS))), (surprising, useful):
            if chosen.any() and numbers:
                these = rows[chosen]
                differences = np.zeros((len(these), ROW), np.uint8)
                differences[_BLOCK] = content[chosen] ^ guess.copies[these]
                known = guess.old.take(these), guess.length[these], differences.ravel()
                for number in numbers:
                    self._learners[number].learn(*known, widely=chosen is sampled)
                self._wrong[numbers] += np.count_nonzero(differences)

    def _useful(self, number: int) -> bool:
        return bool(self._learners[number].gain > LEAST_SHARE * self._wrong[number])
