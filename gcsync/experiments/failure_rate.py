"""The paper's Table I: how often a GC codeword with delta random edits cannot be decoded."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum

import gcsync.numpy64 as np
from gcsync.codes import GCCode
from gcsync.codes.bits import Bits, as_int
from gcsync.codes.work import decoding_work, require_affordable
from gcsync.experiments.parallel import run_all
from gcsync.experiments.statistics import mean_interval, proportion_interval

# (k, delta): rate and failure probability in 10,000 runs with deletions, as the paper prints them.
_PAPER = {
    (256, 2): (0.78, 1.3e-3), (256, 3): (0.67, 4.0e-4), (256, 4): (0.56, 0.0),
    (512, 2): (0.86, 3.0e-4), (512, 3): (0.78, 0.0), (512, 4): (0.69, 0.0),
    (1024, 2): (0.92, 2.0e-4), (1024, 3): (0.86, 0.0), (1024, 4): (0.80, 0.0),
}  # fmt: skip

_BATCH_WORK = 1 << 23  # about a tenth of a second: progress moves, and Ctrl-C is soon obeyed


class Edits(StrEnum):
    DELETIONS = "deletions"
    INSERTIONS = "insertions"
    MIXED = "mixed"


_KINDS = (Edits.DELETIONS.value, Edits.INSERTIONS.value, "substitutions")  # what MIXED draws from


@dataclass(frozen=True)
class FailureRow:
    """One cell of the table. The fields are those of `--json` and `--csv`."""

    k: int
    delta: int
    c: int
    ell: int
    edits: Edits
    rate: float
    runs: int
    failures: int
    wrong: int
    longest_list: int
    failure_rate: float
    failure_rate_low: float
    failure_rate_high: float
    decode_ms: float
    decode_ms_margin: float | None
    paper_rate: float | None
    paper_failure_rate: float | None


@dataclass(frozen=True)
class _Batch:
    cell: int
    code: GCCode
    edits: Edits
    seed: int
    runs: range


@dataclass(frozen=True)
class _Outcome:
    candidates: int
    found: bool
    milliseconds: float


def measure(
    codes: Sequence[GCCode],
    edits: Edits,
    runs: int,
    seed: int = 0,
    jobs: int = 1,
    progress: Callable[[float], None] = lambda share: None,
) -> list[FailureRow]:
    """One row for each code. The counts depend on `seed`, but not on `jobs` or the other codes."""
    as_int(runs, "runs", 1)
    as_int(seed, "seed", 0)
    as_int(jobs, "jobs", 1)
    mixed = edits is Edits.MIXED
    costs = [decoding_work(code.k, code.delta, mixed=mixed) for code in codes]
    batches = []
    for cell, code in enumerate(codes):
        require_affordable(code.k, code.delta, 0 if mixed else code.delta)
        size = max(1, _BATCH_WORK // costs[cell])
        for first in range(0, runs, size):
            batches.append(_Batch(cell, code, edits, seed, range(first, min(first + size, runs))))

    outcomes: list[list[_Outcome]] = [[] for _ in codes]
    done = 0
    for batch, results in zip(batches, run_all(_run_batch, batches, jobs), strict=True):
        outcomes[batch.cell] += results
        done += len(results) * costs[batch.cell]
        progress(done / (runs * sum(costs)))
    return [_summarize(code, edits, cell) for code, cell in zip(codes, outcomes, strict=True)]


def damage(bits: Bits, count: int, edits: Edits, rng: np.random.Generator) -> Bits:
    """Make `count` edits, one after another, each at a uniformly random place."""
    for _ in range(count):
        kind = rng.choice(_KINDS) if edits is Edits.MIXED else edits
        if kind == Edits.INSERTIONS:
            bits = np.insert(bits, rng.integers(len(bits) + 1), rng.integers(2))
        elif kind == Edits.DELETIONS:
            bits = np.delete(bits, rng.integers(len(bits)))
        else:
            bits = bits.copy()
            bits[rng.integers(len(bits))] ^= 1
    return bits


def _run_batch(batch: _Batch) -> list[_Outcome]:
    code, outcomes = batch.code, []
    for run in batch.runs:
        rng = np.random.default_rng([batch.seed, code.k, code.delta, run])
        message = rng.integers(2, size=code.k, dtype=np.uint8)
        received = damage(code.encode(message), code.delta, batch.edits, rng)
        started = time.thread_time()
        candidates = code.list_decode(received, mixed=batch.edits is Edits.MIXED)
        elapsed = time.thread_time() - started
        found = any(np.array_equal(candidate, message) for candidate in candidates)
        outcomes.append(_Outcome(len(candidates), found, 1000 * elapsed))
    return outcomes


def _summarize(code: GCCode, edits: Edits, outcomes: Sequence[_Outcome]) -> FailureRow:
    failures = sum(outcome.candidates != 1 for outcome in outcomes)
    low, high = proportion_interval(failures, len(outcomes))
    decode_ms, margin = mean_interval([outcome.milliseconds for outcome in outcomes])
    as_in_paper = edits is Edits.DELETIONS and code.c == code.delta + 1 and 1 << code.ell == code.k
    paper = _PAPER.get((code.k, code.delta)) if as_in_paper else None
    return FailureRow(
        k=code.k,
        delta=code.delta,
        c=code.c,
        ell=code.ell,
        edits=edits,
        rate=code.rate,
        runs=len(outcomes),
        failures=failures,
        wrong=sum(not outcome.found for outcome in outcomes),
        longest_list=max(outcome.candidates for outcome in outcomes),
        failure_rate=failures / len(outcomes),
        failure_rate_low=low,
        failure_rate_high=high,
        decode_ms=decode_ms,
        decode_ms_margin=margin,
        paper_rate=paper[0] if paper else None,
        paper_failure_rate=paper[1] if paper else None,
    )
