"""Seeded histories through the model, and proof that the model notices a wrong planner."""

import collections

import pytest

from gcsync.files.listing.entries import FILE, FOLDER
from gcsync.files.twoway import doubts, reconcile, three_way
from gcsync.files.twoway.differences import Trees
from gcsync.files.twoway.three_way import PlanTerms, SyncSide, SyncStep, recover
from gcsync.files.twoway.versions import EntryVersion
from tests.twoway import model
from tests.twoway.model import run_history

SEEDS = [*range(150), 17814, 19932]  # in these two, a cut precedes a new mtime on a stick


def test_histories_converge_and_keep_the_promises():
    total = sum(map(run_history, SEEDS), collections.Counter())
    assert total["cuts"] > 150 and total["conflicts"] > 50
    assert total["stops"] and total["rules in conflict"] and total["new spellings"]


@pytest.mark.parametrize(
    ("module", "name", "wrong", "complaint"),
    [
        (three_way, "_is_edited", lambda agreed, version: agreed is None, "lost"),
        (reconcile, "recover", lambda *arguments: {}, "needless conflict|its way"),
        (doubts, "_fault", lambda known, disk, pair: None, "lost"),
        (reconcile, "fill_in", lambda trees, *others: trees, "widened|more was done"),
        (model, "ignore_files_in_use", lambda *arguments: (), "deletion lifted"),
        (
            reconcile,
            "PlanTerms",
            lambda hides, _, *rest: PlanTerms(hides, (), *rest),
            "conflict lifted",
        ),
    ],
    ids=[
        "a deletion beats an edit",
        "a cut run is forgotten",
        "any disk is the same one",
        "made-up modes are believed",
        "any ignore file is deleted",
        "an ignore file steps aside",
    ],
)
def test_the_model_notices(monkeypatch, module, name, wrong, complaint):
    monkeypatch.setattr(module, name, wrong)
    with pytest.raises(AssertionError, match=complaint):
        for seed in range(2000):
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
        assert recover(begun, Trees({b"t/a": old}, remote, {b"t/a": old}), max) == {b"t/a": None}
    assert recover(begun, Trees(*[{b"t/a": old}] * 3), max) == {}
