import csv
import io
import json
import math
import subprocess
import sys

import numpy as np
import pytest

from gcsync.cli.app import run
from gcsync.engine import MemorySource, MemoryTarget, Options, Receiver, Sender
from gcsync.engine.format.messages import Answers, Opening, Questions
from gcsync.experiments.compare import PROTOCOLS, Setting, damage, measure
from gcsync.experiments.exchange import converse, exchange
from gcsync.protocol.engine import GC, NEAR, VT

BIT = Options(unit="bit")


class Recording:
    def __init__(self, policy):
        self.policy, self.plans = policy, []

    def plan(self, rounds):
        self.plans.append(self.policy.plan(rounds))
        return self.plans[-1]


def source(bits):
    return MemorySource(bits.tobytes())


def some_bits(count, seed=0):
    return np.random.default_rng(seed).integers(2, size=count, dtype=np.uint8)


def compare(capsys, arguments):
    with pytest.raises(SystemExit) as end:
        run(["compare", *arguments.split()])
    return end.value.code, *capsys.readouterr()


@pytest.mark.parametrize("deletions", [100, 300])
def test_the_papers_figures_are_met_and_beaten(deletions):
    vt, gc, tuned = measure(Setting(), [deletions], runs=3)
    assert vt.bits == pytest.approx(vt.paper_bits, rel=0.12)
    assert gc.bits <= gc.paper_bits
    assert gc.rounds <= 1.2 * gc.paper_rounds
    assert tuned.bound_bits < tuned.bits <= 0.7 * gc.paper_bits
    assert tuned.rounds <= 0.7 * gc.paper_rounds
    assert tuned.bound_bits == pytest.approx(math.log2(math.comb(10**6, deletions)))
    assert vt.wrong == gc.wrong == tuned.wrong == 0


def test_one_deletion_costs_a_syndrome_and_a_flag():
    for row in measure(Setting(bits=1000), [1], runs=2):
        assert (row.rounds, row.bits, row.bits_margin) == (1, 10 + 1, 0)


@pytest.mark.parametrize(
    ("protocol", "kinds", "bits"),
    [
        ("sync-vt", [[NEAR], [VT, VT]], (25 + 2) + 2 * (9 + 1)),
        ("sync-gc", [[GC]], 3 * 10 + 1),
    ],
)
def test_the_example_of_the_specs(protocol, kinds, bits):
    new, policy = some_bits(1000), Recording(Setting(bits=1000).policy(protocol, 2))
    old = np.delete(new, [100, 900])
    tally = exchange(source(old), source(new), BIT, 0, policy=policy, packed=False)
    assert [plan.kind.tolist() for plan in policy.plans] == kinds
    assert (tally.round_bits, tally.exact) == (bits, True)


def test_an_ambiguous_repair_gets_one_more_parity():
    rng, costs = np.random.default_rng(0), set()
    for seed in range(150):
        new, policy = some_bits(16, seed), Setting(bits=16).policy("sync-gc", 2)
        tally = exchange(
            source(damage(new, 2, 0, rng)), source(new), BIT, 0, policy=policy, packed=False
        )
        costs.add((tally.stats.extra_parities, tally.stats.rounds, tally.round_bits, tally.exact))
    assert costs == {(0, 1, 3 * 4 + 1, True), (1, 2, 3 * 4 + 2 + 4 + 1, True)}


@pytest.mark.parametrize("insertions", [0, 10])
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_orders_follow_from_the_answers(protocol, insertions):
    """So they need not be counted: given the same answers, any string gets the same orders."""
    size, setting = 20_000, Setting(20_000, insertions)
    new = some_bits(size)
    old = damage(new, 40, insertions, np.random.default_rng(1))
    policies = [Recording(setting.policy(protocol, 40)) for _ in range(2)]
    real, blind = (
        Sender(source(bits), [size], BIT, 0, policy=policy, packed=False)
        for bits, policy in zip([new, np.zeros_like(new)], policies, strict=True)
    )
    receiver = Receiver(
        source(old), [size], [(0, len(old))], MemoryTarget([size]), 0, "bit", packed=False
    )
    blind.poll()
    asking = True
    for _, message, _ in converse(real, receiver):
        if asking and isinstance(message, Opening | Answers):
            blind.receive(message)
            asking = isinstance(blind.poll(), Questions)
            blind.poll()
    orders, blind_orders = ([plan.fields.tolist() for plan in p.plans] for p in policies)
    assert len(blind_orders) > 2
    assert blind_orders == orders


def test_a_wrong_guess_is_repaired_and_paid_for():
    """Short center bits among dense deletions are at times found in the wrong place."""
    row = measure(Setting(bits=2000, center_bits=8), [100], runs=5)[0]
    assert (row.wrong, row.repaired > 0, row.literal_bits > 0) == (0, True, True)
    assert row.bits > row.literal_bits + row.hash_bits * row.repaired / row.runs


@pytest.mark.parametrize(
    ("setting", "deletions"),
    [
        (Setting(bits=1), [0, 1]),
        (Setting(bits=300), [2, 150, 300]),
        (Setting(bits=5000, insertions=20), [0, 20]),
        (Setting(bits=3000, delta=0, center_bits=56), [5]),
        (Setting(bits=3000, delta=4), [20]),
    ],
)
def test_any_setting_ends_in_an_exact_copy(setting, deletions):
    rows = measure(setting, deletions, runs=1)
    assert [(row.wrong, row.paper_bits) for row in rows] == [(0, None)] * 3 * len(deletions)


def test_the_channel_makes_as_many_edits_as_it_is_told():
    rng, ones = np.random.default_rng(0), np.ones(50, np.uint8)
    assert len(damage(ones, 7, 3, rng)) == 46
    assert {tuple(damage(ones[:1], 0, 1, rng)) for _ in range(40)} == {(0, 1), (1, 0), (1, 1)}


def test_rows_depend_on_the_seed_and_not_on_jobs_or_other_rows():
    setting, shares = Setting(bits=5000), []
    rows = measure(setting, [3, 9], 3, jobs=2, progress=shares.append)[3:]
    assert rows == measure(setting, [9], 3) != measure(setting, [9], 3, seed=1)
    assert shares == [done / 6 for done in range(1, 7)]


def test_json_and_a_plot(tmp_path):
    arguments = "compare --bits 20000 --runs 1 --jobs 1 --json --plot table.svg"
    command = [sys.executable, "-m", "gcsync", *arguments.split()]
    result = subprocess.run(command, capture_output=True, cwd=tmp_path, check=True)
    rows = json.loads(result.stdout)
    assert [(row["deletions"], row["protocol"], row["runs"], row["wrong"]) for row in rows] == [
        (d, protocol, 1, 0) for d in (100, 150, 200, 250, 300) for protocol in PROTOCOLS
    ]
    assert "20,000 random bits" in (tmp_path / "table.svg").read_text()


def test_the_table_and_csv_show_the_paper_beside_the_measurement(capsys):
    _, table, _ = compare(capsys, "--deletions 100 --runs 1")
    _, text, _ = compare(capsys, "--deletions 100 --runs 1 --csv")
    row = list(csv.DictReader(io.StringIO(text)))[1]
    rounds, bits = f"{float(row['rounds']):.2f}", f"{float(row['bits']):,.0f}"
    cells = ["100", "sync-gc", rounds, "10.15", bits, "4,901", "1,468"]
    assert table.splitlines()[2].split()[:7] == cells


@pytest.mark.parametrize(
    ("arguments", "code", "reason"),
    [
        ("--runs 0", 2, "runs must be from 1"),
        ("--jobs 0", 2, "jobs must be at least 1"),
        ("--seed -1", 2, "seed must be at least 0"),
        ("--bits 0", 2, "bits must be from 1"),
        ("--bits 50", 2, "deletions must be from 0 to 50, not 100"),
        ("--insertions -1", 2, "insertions must be from 0"),
        ("--center-bits 7", 2, "center-bits must be from 8 to 56"),
        ("--delta 5", 2, "more than the decoder can afford"),
        ("--json --csv", 2, "Choose one"),
        ("--plot table.txt", 2, ".png"),
        ("--plot nowhere/table.png", 6, "no folder nowhere"),
        ("--unit bit", 2, "--unit needs two files"),
        ("old", 2, "Give two files"),
        ("old new --center-bits 9", 2, "--center-bits is for the paper's"),
    ],
)
def test_an_impossible_request_is_one_sentence(capsys, arguments, code, reason):
    status, out, error = compare(capsys, arguments)
    assert (status, out, error.count("\n")) == (code, "", 1)
    assert reason in error
