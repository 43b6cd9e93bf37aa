"""A Guess & Check code for one burst: a run of bytes was replaced by a run of another length.

Deal the message into `span` columns. A burst of at most `span` bytes has one byte in each, so for
any guess of its place the column sums fill it in. A linear hash checks all guesses at once.
"""

import numpy as np

from gcsync.codes.byte_edits import Bytes, Edit
from gcsync.codes.errors import DecodingFailure
from gcsync.codes.field import Words


class BurstCode:
    """For messages of `k` bytes of which at most `span` in a row are new; any number may be lost.

    `weights` are at least `k` random words, of whose weighted sum the top `width` bits are sent.
    """

    def __init__(self, k: int, span: int, weights: Words, width: int) -> None:
        self.k, self.span = k, min(span, k)
        self._weights, self._unsent = weights[:k], np.uint64(64 - width)

    def columns(self, u: Bytes) -> Bytes:
        sums: Bytes = self._dealt(u).sum(axis=0, dtype=np.uint8)
        return sums

    def hash(self, u: Bytes) -> int:
        return int((self._weights * u).sum() >> self._unsent)

    def edits(self, y: Bytes, columns: Bytes, hashed: int) -> list[Edit]:
        """The first guess that fits. One that is wrong fits with probability 2^-width."""
        k, span = self.k, self.span
        kept = k - span
        if len(y) < kept:
            raise DecodingFailure("more bytes are missing than the burst can hold")
        head, tail = np.zeros(k, np.uint8), np.zeros(k, np.uint8)
        head[:kept], tail[span:] = y[:kept], y[len(y) - kept :]
        filling = head
        if span:
            # What each byte must be if the burst covers it: its column's sum less all the others.
            heads, tails = self._dealt(head), self._dealt(tail)
            balance = heads - tails
            others = balance.cumsum(axis=0, dtype=np.uint8) - heads
            filling = (columns - tails.sum(axis=0, dtype=np.uint8) - others).ravel()[:k]
        before, within, after = (self._running(part) for part in (head, filling, tail))
        sums = before[: kept + 1] + within[span:] - within[: kept + 1] + after[-1:] - after[span:]
        for at in np.flatnonzero(sums >> self._unsent == hashed)[:1].tolist():
            return [Edit(at, len(y) - kept, filling[at : at + span].tobytes())]
        raise DecodingFailure("no single burst fits")

    def _dealt(self, data: Bytes) -> Bytes:
        rows = -(-self.k // self.span) if self.span else 0
        table = np.zeros(rows * self.span, np.uint8)
        table[: self.k] = data[: len(table)]
        return table.reshape(rows, self.span)

    def _running(self, data: Bytes) -> Words:
        sums = np.zeros(self.k + 1, np.uint64)
        np.cumsum(self._weights * data, out=sums[1:])
        return sums
