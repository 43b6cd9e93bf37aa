import pytest

from gcsync.files.listing.entries import FILE, FOLDER
from gcsync.files.twoway import three_way
from gcsync.files.twoway.differences import Trees
from gcsync.files.twoway.three_way import PlanTerms, SyncSide, SyncStep
from gcsync.files.twoway.versions import UNKNOWN, EntryVersion

LOCAL, REMOTE = SyncSide
A, B, C = (EntryVersion(FILE | 0o644, 1, 5, content) for content in (b"A", b"B", b"C"))
D = EntryVersion(FOLDER | 0o755)
RUNNABLE = FILE | 0o755
PRIVATE = A._replace(mode=FILE | 0o600)


def plan_both_ways(agreed, local, remote, **terms):
    return three_way.plan_both_ways(Trees(local, remote, agreed), PlanTerms(**terms))


def plan(*versions):
    return plan_both_ways(*({} if v is None else {b"f": v} for v in versions))


@pytest.mark.parametrize(
    ("agreed", "local", "remote", "side", "target"),
    [
        (None, A, None, REMOTE, A),
        (A, B, A, REMOTE, B),
        (A, A, B._replace(time=0), LOCAL, B._replace(time=0)),
        (A, None, A, REMOTE, None),
        (A, None, B, LOCAL, B),
        (A, None, A._replace(time=9), REMOTE, None),
        (A, None, A._replace(mode=RUNNABLE), LOCAL, A._replace(mode=RUNNABLE)),
        (A, B, A._replace(mode=RUNNABLE), REMOTE, B._replace(mode=RUNNABLE)),
        (A, B, A._replace(time=9), REMOTE, B),
        (A, B._replace(time=9), B._replace(time=7), LOCAL, B._replace(time=7)),
        (A, D, A, REMOTE, D),
        (None, PRIVATE, A, REMOTE, PRIVATE),
        (None, A, PRIVATE, LOCAL, PRIVATE),
        (A, PRIVATE, A._replace(mode=RUNNABLE), REMOTE, PRIVATE),
        (A, B._replace(mode=RUNNABLE), PRIVATE, REMOTE, B._replace(mode=PRIVATE.mode)),
    ],
)
def test_one_step(agreed, local, remote, side, target):
    made = plan(agreed, local, remote)
    assert made.steps[b"f"][:2] == (side, target)
    assert not made.conflicts


@pytest.mark.parametrize(
    ("agreed", "local", "remote", "side"),
    [(A, B, C, LOCAL), (None, A, B, LOCAL), (A, D, B, REMOTE), (None, A, D, LOCAL)],
)
def test_conflicts(agreed, local, remote, side):
    made = plan(agreed, local, remote)
    assert (made.conflicts, made.steps) == ({b"f": side}, {})


@pytest.mark.parametrize("both", [B, None])
def test_equal_changes_are_only_remembered(both):
    made = plan(A, both, both)
    assert (made.settled, made.steps, made.conflicts) == ({b"f": both}, {}, {})


def test_an_edit_keeps_its_deleted_folder_but_not_its_neighbours():
    agreed = {b"d": D, b"d/edited": A, b"d/other": A}
    assert plan_both_ways(agreed, {}, agreed | {b"d/edited": B}).steps == {
        b"d": SyncStep(LOCAL, D, D),
        b"d/edited": SyncStep(LOCAL, B, B),
        b"d/other": SyncStep(REMOTE, None, None),
    }


def test_what_cannot_be_read_or_is_excluded_is_not_taken_for_deleted():
    agreed = {b"d": D, b"d/f": A, b"ignored": A}
    made = plan_both_ways(agreed, {b"d": UNKNOWN}, agreed, hides=lambda _, p, __: p == b"ignored")
    assert (made.settled, made.steps, made.conflicts) == ({b"ignored": None}, {}, {})


def test_a_file_waits_for_the_deletions_that_make_room_for_it():
    agreed = {b"d": D, b"d/f": A}
    made = plan_both_ways(agreed, {b"d": B, b"new": C}, agreed)
    assert made.withhold(made.deletions(REMOTE)) == [b"d", b"d/f"]
    assert list(made.steps) == [b"new"]
