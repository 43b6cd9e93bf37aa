"""What a search costs, known before it starts, and the bound past which it is refused.

Work is counted in *entries*: 64-bit words that the decoder makes and sorts. `MAX_GC_ENTRIES`
bounds memory and `MAX_GC_SEARCH` time. They belong to the protocol, since a receiver refuses an
order that is past them.
"""

from bisect import bisect_left
from math import comb

from gcsync.codes.bits import as_int
from gcsync.codes.errors import WorkLimitError
from gcsync.protocol.engine import GC_ENTRIES_PER_EDIT, MAX_GC_ENTRIES, MAX_GC_SEARCH

MAX_DELTA = 32


def decoding_work(k: int, delta: int, *, mixed: bool = False) -> int:
    """An upper estimate of the entries sorted to repair `delta` edits in `k` bits."""
    k, delta = as_int(k, "k", 0), as_int(delta, "delta", 0, MAX_DELTA)
    return _work(k, delta, _worst_drift(delta, mixed))


def affordable(k: int, delta: int, *, mixed: bool = False) -> bool:
    """Whether repairing `delta` edits in `k` bits is within the bound."""
    k, delta = as_int(k, "k", 0), as_int(delta, "delta", 0)
    return delta <= MAX_DELTA and _within(k, delta, _worst_drift(delta, mixed))


def require_affordable(k: int, edits: int, drift: int) -> None:
    if not _within(k, edits, drift):
        longest = bisect_left(
            range(1, MAX_GC_ENTRIES), True, key=lambda n: not _within(n, edits, drift)
        )
        shorter = f"a message of at most {longest:,} bits or " if longest else ""
        raise WorkLimitError(
            f"repairing {edits} edits in {k:,} bits is past the bound on work and memory; "
            f"use {shorter}a smaller delta"
        )


def _within(k: int, edits: int, drift: int) -> bool:
    return _entries(k, edits) <= MAX_GC_ENTRIES and _work(k, edits, drift) <= MAX_GC_SEARCH


def _worst_drift(delta: int, mixed: bool) -> int:
    return 0 if mixed else delta


def _entries(k: int, edits: int) -> int:
    return sum(comb(k + half, half) for half in (edits // 2, edits - edits // 2))


def _work(k: int, edits: int, drift: int) -> int:
    """One join for each order of `edits` edits that changes the length by `drift`."""
    drift = abs(drift)
    patterns = sum(
        comb(edits, pairs) * comb(edits - pairs, pairs + drift)
        for pairs in range((edits - drift) // 2 + 1)
    )
    return patterns * (_entries(k, edits) + edits * GC_ENTRIES_PER_EDIT)
