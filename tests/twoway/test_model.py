"""Seeded histories through the model, and proof that the model notices a wrong planner."""

import pytest

from gcsync.files.twoway import reconcile, three_way
from tests.twoway.model import run_history

SEEDS = range(300)


def test_histories_converge_and_lose_nothing():
    worlds = [run_history(seed) for seed in SEEDS]
    assert sum(world.cuts for world in worlds) > 300
    assert sum(world.conflicts for world in worlds) > 100


@pytest.mark.parametrize(
    ("module", "name", "wrong", "complaint"),
    [
        (three_way, "_is_edited", lambda agreed, version: agreed is None, "lost"),
        (reconcile, "recover", lambda begun, local, remote: {}, "needless conflict|its way"),
    ],
    ids=["a deletion beats an edit", "a cut run is forgotten"],
)
def test_the_model_notices(monkeypatch, module, name, wrong, complaint):
    monkeypatch.setattr(module, name, wrong)
    with pytest.raises(AssertionError, match=complaint):
        for seed in SEEDS:
            run_history(seed)
