"""The paper's Table II: the rounds and bits of Sync-VT and Sync-GC, and of our own policy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import lgamma, log
from statistics import fmean

import gcsync.numpy64 as np
from gcsync.codes.bits import Bits, as_int
from gcsync.engine import MemorySource, Options
from gcsync.engine.policy import Policy
from gcsync.experiments.exchange import Tally, exchange
from gcsync.experiments.parallel import run_all
from gcsync.experiments.policies import CenterBits, Task, Tuned
from gcsync.experiments.statistics import mean_interval
from gcsync.protocol.engine import MAX_WIDTH

PROTOCOLS = ("sync-vt", "sync-gc", "tuned")
MAX_BITS = 1 << 26  # each job holds a few copies, at a byte a bit
MAX_EDITS = 30_000  # of each kind: one round can then repair every segment
MAX_RUNS = 100_000
HASH_BITS = 256

# Rounds and bits by deletions, each the mean of 1,000 runs, as the paper prints them.
_PAPER = {
    "sync-vt": {
        100: (14.52, 5145.29), 150: (16.45, 7735.32), 200: (17.97, 10240.60),
        250: (18.93, 12785.20), 300: (20.29, 15318.20),
    },
    "sync-gc": {
        100: (10.15, 4900.88), 150: (10.48, 7199.20), 200: (10.88, 9332.68),
        250: (11.33, 11415.90), 300: (11.70, 13397.80),
    },
}  # fmt: skip


@dataclass(frozen=True)
class Setting:
    """All but the number of deletions. The defaults are the paper's."""

    bits: int = 1_000_000
    insertions: int = 0
    delta: int = 2
    center_bits: int = 25

    def __post_init__(self) -> None:
        as_int(self.bits, "bits", 1, MAX_BITS)
        as_int(self.insertions, "insertions", 0, MAX_EDITS)
        as_int(self.center_bits, "center-bits", 8, MAX_WIDTH)
        Options(self.delta, "bit")

    def policy(self, protocol: str, deletions: int) -> Policy:
        task = Task(self.bits, deletions, self.insertions)
        if protocol == "tuned":
            return Tuned(task)
        return CenterBits(task, 1 if protocol == "sync-vt" else self.delta, self.center_bits)

    def in_paper(self, protocol: str, deletions: int) -> tuple[float, float] | None:
        """The paper's rounds and bits, if it ran this very experiment."""
        alike = self == Setting(delta=self.delta if protocol == "sync-vt" else Setting.delta)
        return _PAPER.get(protocol, {}).get(deletions) if alike else None


@dataclass(frozen=True)
class ProtocolRow:
    """Means over the runs of one protocol. The fields are those of `--json` and `--csv`."""

    deletions: int
    insertions: int
    protocol: str
    runs: int
    rounds: float
    rounds_margin: float | None
    bits: float
    bits_margin: float | None
    wrong: int
    repaired: int
    literal_bits: float
    order_bits: float
    framing_bits: float
    hash_bits: int
    bound_bits: float | None
    paper_rounds: float | None
    paper_bits: float | None


@dataclass(frozen=True)
class _Run:
    setting: Setting
    deletions: int
    seed: int
    number: int


def measure(
    setting: Setting,
    deletions: Sequence[int],
    runs: int,
    seed: int = 0,
    jobs: int = 1,
    progress: Callable[[float], None] = lambda share: None,
) -> list[ProtocolRow]:
    """A row for each count and protocol. It depends on `seed`, but not on `jobs` or other rows."""
    as_int(runs, "runs", 1, MAX_RUNS)
    as_int(seed, "seed", 0)
    as_int(jobs, "jobs", 1)
    most = min(setting.bits, MAX_EDITS)
    cells: dict[int, list[list[Tally]]] = {as_int(d, "deletions", 0, most): [] for d in deletions}
    tasks = [_Run(setting, d, seed, number) for number in range(runs) for d in cells]
    results = run_all(_run, tasks, min(jobs, len(tasks)))
    for done, (task, tallies) in enumerate(zip(tasks, results, strict=True), 1):
        cells[task.deletions].append(tallies)
        progress(done / len(tasks))
    return [
        _summarize(setting, d, protocol, tallies)
        for d, cell in cells.items()
        for protocol, tallies in zip(PROTOCOLS, zip(*cell, strict=True), strict=True)
    ]


def damage(original: Bits, deletions: int, insertions: int, rng: np.random.Generator) -> Bits:
    """Delete bits, then insert random ones, all at uniformly random places."""
    rest = np.delete(original, rng.choice(len(original), deletions, replace=False))
    places = np.sort(rng.choice(len(rest) + insertions, insertions, replace=False))
    return np.insert(rest, places - np.arange(insertions), rng.integers(2, size=insertions))


def _run(run: _Run) -> list[Tally]:
    """Every protocol meets the same pair of strings."""
    setting, rng = run.setting, np.random.default_rng([run.seed, run.deletions, run.number])
    original = np.unpackbits(rng.integers(256, size=-(-setting.bits // 8), dtype=np.uint8))
    original = original[: setting.bits]
    old = MemorySource(damage(original, run.deletions, setting.insertions, rng).tobytes())
    new, seed = MemorySource(original.tobytes()), int(rng.integers(1 << 63))
    policies = [setting.policy(protocol, run.deletions) for protocol in PROTOCOLS]
    return [
        exchange(old, new, Options(unit="bit"), seed, policy=policy, packed=False)
        for policy in policies
    ]


def _rounds(tally: Tally) -> int:
    """Every turn of the sender, but for a last one that holds the final hash alone."""
    return tally.turns - (not tally.ends_with_literals)


def _bits(tally: Tally) -> int:
    """A hash that did not match is part of the price of a wrong guess."""
    return tally.round_bits + tally.literal_bits + HASH_BITS * (tally.passes - 1)


def _bound(setting: Setting, deletions: int) -> float | None:
    """log2 C(n, d), for edits of one kind."""
    if deletions and setting.insertions:
        return None
    n, d = setting.bits + setting.insertions, deletions + setting.insertions
    return (lgamma(n + 1) - lgamma(d + 1) - lgamma(n - d + 1)) / log(2)


def _summarize(
    setting: Setting, deletions: int, protocol: str, tallies: Sequence[Tally]
) -> ProtocolRow:
    rounds, rounds_margin = mean_interval(list(map(_rounds, tallies)))
    bits, bits_margin = mean_interval(list(map(_bits, tallies)))
    framing = (8 * (t.sent + t.received) - _bits(t) - t.order_bits - HASH_BITS for t in tallies)
    paper = setting.in_paper(protocol, deletions)
    return ProtocolRow(
        deletions=deletions,
        insertions=setting.insertions,
        protocol=protocol,
        runs=len(tallies),
        rounds=rounds,
        rounds_margin=rounds_margin,
        bits=bits,
        bits_margin=bits_margin,
        wrong=sum(not tally.exact for tally in tallies),
        repaired=sum(tally.passes > 1 for tally in tallies),
        literal_bits=fmean(tally.literal_bits for tally in tallies),
        order_bits=fmean(tally.order_bits for tally in tallies),
        framing_bits=fmean(framing),
        hash_bits=HASH_BITS,
        bound_bits=_bound(setting, deletions),
        paper_rounds=paper[0] if paper else None,
        paper_bits=paper[1] if paper else None,
    )
