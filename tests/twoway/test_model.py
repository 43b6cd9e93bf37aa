"""Seeded histories through the model, and proof that the model notices a wrong planner."""

import pytest

from gcsync.files.listing.entries import FILE, FOLDER
from gcsync.files.twoway import reconcile, three_way
from gcsync.files.twoway.three_way import SyncSide, SyncStep, recover
from gcsync.files.twoway.versions import EntryVersion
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
        (
            reconcile,
            "recover",
            lambda begun, agreed, local, remote: {},
            "needless conflict|its way",
        ),
    ],
    ids=["a deletion beats an edit", "a cut run is forgotten"],
)
def test_the_model_notices(monkeypatch, module, name, wrong, complaint):
    monkeypatch.setattr(module, name, wrong)
    with pytest.raises(AssertionError, match=complaint):
        for seed in SEEDS:
            run_history(seed)


def test_a_version_that_a_cut_run_may_have_removed_is_not_taken_for_deleted():
    """It was moved away and back, while the other side's user replaced what had taken its name."""
    old, folder, new = (
        EntryVersion(FILE, 1, 0, b"old"),
        EntryVersion(FOLDER),
        EntryVersion(FILE, 1, 0, b"new"),
    )
    begun = {b"t/a": SyncStep(SyncSide.REMOTE, folder, folder)}
    for remote in {b"t/a": new}, {}:
        assert recover(begun, {b"t/a": old}, {b"t/a": old}, remote) == {b"t/a": None}
    assert recover(begun, {b"t/a": old}, {b"t/a": old}, {b"t/a": old}) == {}
