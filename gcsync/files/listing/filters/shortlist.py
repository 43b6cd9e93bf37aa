"""Narrows a long list of patterns down to the few that may match a path.

A pattern such as `*x123*.o` matches only paths that hold its literal text, here `x123` and `.o`.
Each pattern is filed under one short piece of that text, the piece that the fewest other patterns
use. The pieces of a path then lead to the patterns that are worth trying. So a path costs about
the same under 15,000 patterns as under 50, and most patterns are never compiled.
"""

import collections
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_PIECE_BYTES = 4
_FEW = 64  # patterns, up to which a search for each one's text is quicker than cutting pieces


class FixedParts(NamedTuple):
    """What a path must hold to match one pattern."""

    texts: Sequence[bytes]
    in_name: bool
    """Whether the texts must be in the last step of the path."""


class Shortlist:
    def __init__(self, patterns: Iterable[FixedParts]) -> None:
        numbered = list(enumerate(patterns))
        self._names = _TextIndex([(n, texts) for n, (texts, in_name) in numbered if in_name])
        self._paths = _TextIndex([(n, texts) for n, (texts, in_name) in numbered if not in_name])

    def candidates(self, path: bytes) -> list[int]:
        """Return the numbers of the patterns that may match, in rising order."""
        found = self._names.find(path[path.rfind(b"/") + 1 :]) + self._paths.find(path)
        found.sort()
        return found


class _TextIndex:
    def __init__(self, patterns: list[tuple[int, Sequence[bytes]]]) -> None:
        self._searched: list[tuple[int, bytes]] = []
        self._filed = collections.defaultdict[bytes, list[tuple[int, bytes]]](list)
        uses = collections.Counter(piece for _, texts in patterns for piece in _pieces(texts))
        for number, texts in patterns:
            longest = max(texts, key=len, default=b"")
            if longest and len(patterns) > _FEW:
                self._filed[min(_pieces(texts), key=uses.__getitem__)].append((number, longest))
            else:
                self._searched.append((number, longest))
        self._lengths = set(map(len, self._filed))

    def find(self, subject: bytes) -> list[int]:
        found = [number for number, text in self._searched if text in subject]
        if self._filed:
            pieces = {subject[at : at + n] for n in self._lengths for at in range(len(subject))}
            for piece in pieces & self._filed.keys():
                found += [number for number, text in self._filed[piece] if text in subject]
        return found


def _pieces(texts: Sequence[bytes]) -> list[bytes]:
    """The longer texts come first, since a piece of those is less likely to be in a path."""
    return [
        text[at : at + _PIECE_BYTES]
        for text in sorted(texts, key=len, reverse=True)
        for at in range(max(1, len(text) - _PIECE_BYTES + 1))
    ]
