"""The guess of a block at a given shift."""

from dataclasses import dataclass

from gcsync.engine.arrays import Ints, Symbols
from gcsync.engine.strings.blocks import block_rows
from gcsync.engine.strings.text import Text


@dataclass
class Guess:
    copies: Symbols
    rows: Symbols


class Predictor:
    def guess(self, old: Text, start: Ints, length: Ints, shift: Ints) -> Guess:
        copies = block_rows(old, start + shift, length)
        return Guess(copies, copies)

    def learn(self, guess: Guess, rows: Ints, content: Symbols) -> None:
        pass
