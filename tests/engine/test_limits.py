"""Whatever a policy plans, the sender writes only rounds that the receiver accepts."""

import random

import numpy as np
import pytest

from gcsync.engine import Options
from gcsync.engine.format.orders import Order, RoundPlan
from gcsync.engine.policy import default_policy
from gcsync.engine.steps import STEPS
from gcsync.protocol.engine import CHECK, FINAL, MAX_AMOUNT, MAX_RUNS
from gcsync.protocol.versions import ALL
from tests.support.engine import edited, mixed_pair, some_text, sync

SMALL_LIMITS = {
    "runs": {"rounds.MAX_RUNS": 4, "format.orders.MAX_RUNS": 4},
    "rounds": {"rounds.MAX_ROUNDS": 7},
    "segments": {"rounds.MAX_SEGMENTS": 300},
    "blocks": {"steps.checks.MAX_BLOCKS": 40},
    "anchors": {"steps.anchors.MAX_ANCHORS": 30},
    "landmarks": {"steps.anchors.MAX_LANDMARKS": 10},
    "repairs": {"steps.repairs.MAX_REPAIRS": 2},
    "work": {"rounds.WORK_PER_PASS": 1 << 24, "rounds.WORK_PER_SYMBOL": 0},
}


class Watched:
    def __init__(self, policy):
        self._policy, self._rounds, self._held_back = policy, None, False

    def plan(self, rounds):
        self._rounds, self._held_back = rounds, self._held_back or rounds.held_back
        return self._policy.plan(rounds)

    @property
    def met_a_limit(self):
        return self._held_back or self._rounds.held_back or not self._rounds.rounds_left


@pytest.mark.parametrize("limit", SMALL_LIMITS)
def test_the_policy_meets_each_limit_on_mixed_content(monkeypatch, limit):
    """The limit is made small, and the policy is not told."""
    rng = random.Random(limit)
    old, new = mixed_pair(rng, 1 << 19)
    monkeypatch.setattr("gcsync.engine.policy.for_bytes._CLOSING_ROUNDS", 0)
    monkeypatch.setattr("gcsync.engine.policy.for_bytes._CLOSING_WORK", 0)
    for name, value in SMALL_LIMITS[limit].items():
        monkeypatch.setattr(f"gcsync.engine.{name}", value)
    policy = Watched(default_policy(Options()))
    sync(old, new, policy=policy)
    assert policy.met_a_limit


@pytest.mark.parametrize("optimize", ["auto", "balanced"])
def test_large_mixed_content(optimize):
    old, new = mixed_pair(random.Random(optimize), 8 << 20)
    run = sync(old, new, optimize=optimize, capabilities=ALL)
    assert run.stats.settled_bytes > len(new) / 2


class Alternating:
    """Cuts the string finely, and then orders more runs than a round may hold."""

    def plan(self, rounds):
        plan = RoundPlan.waiting(len(rounds.agenda))
        if rounds.number < 3:
            plan.give(
                slice(None), Order(CHECK, 30, (MAX_AMOUNT, 4, 1)[rounds.number], 1, mode=FINAL)
            )
        if rounds.number == 2:
            plan.width[::2] += 1
        return plan


def test_more_runs_of_orders_than_a_round_holds():
    rng, policy = random.Random(0), Watched(Alternating())
    sync(rng.randbytes(16 * MAX_RUNS), rng.randbytes(16 * MAX_RUNS), policy=policy)
    assert policy.met_a_limit


class Wild:
    """Orders any step with any settings, possible or not."""

    def __init__(self, rng):
        self._rng = rng

    def plan(self, rounds):
        rng, plan = self._rng, RoundPlan.waiting(len(rounds.agenda))
        for _ in range(rng.randint(1, 3) * (rounds.number < 12)):
            fields = (
                [20, 40, 56, 56, 57],
                [0, 1, 2, 2, 5, 5, 9, 4097],
                [0, 1, 40, 40, 1 << 48],
                [0, 16, 16, 32, 48, 4096],
                [0, 1, 6, 6, 48],
                range(8),
            )
            order = Order(rng.choice([*STEPS, 200]), *map(rng.choice, fields))
            plan.give(np.arange(rng.randrange(len(plan.kind)), len(plan.kind)), order)
        if rounds.number < 12:
            plan.give(np.array([0]), Order(CHECK, 30, 3, 20))
        return plan


@pytest.mark.parametrize("unit", ["byte", "bit"])
def test_any_plan_at_all(unit):
    rounds = 0
    for seed in range(12):
        rng = random.Random(seed)
        old = some_text(rng, 3000 if unit == "byte" else 60)
        run = sync(old, edited(rng, old, 4), unit=unit, policy=Wild(rng), capabilities=ALL)
        rounds += run.stats.rounds
    assert rounds > 50
