"""MEND and SIFT, ordered by hand. `sync` checks that every copy is exact."""

import random

import numpy as np
import pytest

from gcsync.engine import Options
from gcsync.engine.format.columns import ColumnWriter
from gcsync.engine.format.messages import Questions
from gcsync.engine.format.orders import Menu, Order, RoundPlan
from gcsync.engine.guess import decoder
from gcsync.engine.steps.mending.columns import write_bytes, write_counts
from gcsync.errors import ProtocolError
from gcsync.protocol.engine import CHECK, FINAL
from gcsync.protocol.mending import MEND, SIFT
from gcsync.protocol.versions import ALL, NONE
from tests.support.engine import machines, sync, sync_files
from tests.support.mending import Ordered, substituted

OLD = random.Random(0).randbytes(25_500)
FEW = Order(MEND, 24, 7, span=8)


def mended(old, new, *orders):
    return sync(old, new, capabilities=ALL, policy=Ordered(*orders))


def test_later_syndromes_add_to_the_earlier_ones():
    new = substituted(OLD, 0.03)
    assert mended(OLD, new, FEW, FEW).stats.repairs["mended"] < 20
    run = mended(OLD, new, *[FEW] * 5)
    assert (run.stats.repairs["mended"], run.stats.literal_bytes, run.passes) == (100, 0, 1)


@pytest.mark.parametrize("lost, gained", [(0, 3), (4, 0), (2, 5), (5, 5), (30, 1)])
@pytest.mark.parametrize("at", [1, 100, 190])
def test_one_edit_is_mended_wherever_the_shift_changes(at, lost, gained):
    start = 500 + at
    new = OLD[:start] + bytes(gained) + OLD[start + lost : 1500 + lost - gained]
    checks = Order(CHECK, 30, 6, 1, mode=FINAL)
    run = mended(OLD[: 1500 + lost - gained], new, checks, *[FEW._replace(amount=8)] * 4)
    assert (run.stats.repairs["mended"], run.stats.literal_bytes, run.passes) == (1, 0, 1)


@pytest.fixture
def credulous(monkeypatch):
    """A decoder that keeps no syndrome to check its results, so that most are false."""
    monkeypatch.setattr(decoder, "_NEEDED", 2 * np.arange(100))
    return substituted(OLD, 0.02)


def test_hashes_catch_false_decodings(credulous):
    run = mended(OLD, credulous, *[FEW._replace(amount=2)] * 14)
    assert (run.stats.repairs["mended"], run.passes) == (100, 1)


def test_the_digest_catches_those_that_pass_their_hashes(credulous):
    assert mended(OLD, credulous, *[Order(MEND, 0, 2)] * 6).passes > 1


def test_a_file_that_is_only_mended_is_written():
    class Lazy:
        def __init__(self):
            self.files = [bytearray(), bytearray()]

        def keep(self, index):
            return True

        def write(self, index, offset, data):
            self.files[index][offset:] = data

    new = OLD[:700] + b"?" + OLD[701:]
    policy = Ordered(FEW, FEW)
    run = sync_files([OLD, OLD], [OLD, new], policy=policy, target=Lazy(), capabilities=ALL)
    assert (run.files, run.passes) == ([b"", new], 1)


@pytest.mark.parametrize("old", [b"x", OLD[:100], OLD[:255], OLD[:300], OLD[40:600]])
def test_blocks_past_the_ends_of_the_old_string(old):
    assert mended(old, OLD[:600], Order(SIFT, 0, 9, 9, 9), FEW, FEW, FEW).passes == 1


def test_sifting_leaves_only_the_cells_that_differ():
    new = bytearray(OLD)
    for cell in 0, 17, 18, 99:
        new[255 * cell + 9] ^= 1
    run = mended(OLD, bytes(new), Order(SIFT, 0, 100, 7, 50), Order(CHECK, 30, 1))
    assert run.stats.literal_bytes == 4 * 255


def test_a_sheet_with_too_many_changes_stays_open():
    new = substituted(OLD[:12_750], 0.01) + OLD[12_750:]
    run = mended(OLD, new, Order(SIFT, 0, 100, 7, 50), Order(CHECK, 30, 1))
    assert run.stats.literal_bytes == 12_750


def receiver_of(old, capabilities=ALL, unit="byte"):
    receiver = machines([old], [old], Options(unit=unit, capabilities=capabilities))[1]
    while receiver.poll():
        pass
    return receiver


def ask(receiver, order, counts=(), before=0, menu=None):
    out, plan = ColumnWriter(), RoundPlan.waiting(1)
    plan.give(np.array([0]), order)
    (menu or Menu()).write(out, plan)
    counts = np.array(counts, np.int64)
    write_counts(out, np.full(len(counts), before), counts)
    write_bytes(out, np.arange((counts - before).sum()).astype(np.uint8))
    receiver.receive(Questions(out.pack()))
    receiver.poll()
    receiver.poll()


@pytest.mark.parametrize(
    "size, order, counts, complaint",
    [
        (255, Order(MEND, 0, 7), [8], "more syndromes than a block may have"),
        (255, Order(MEND, 0, 4096), [129], "malformed"),
        (255 * 131_073, Order(MEND, 0, 1), [1] * 131_073, "too many blocks to mend"),
        (255 * 262_145, Order(MEND, 0, 1), [], "too many blocks to mend in one round"),
        (255, Order(SIFT, 0, 1, 129, 9), [], "impossible order to sift"),
        (255, Order(SIFT, 0, 1, 9, 256), [], "impossible order to sift"),
        (255, Order(SIFT, 0, 1, 9, 0), [], "impossible order to sift"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sender_cannot_pass_the_limits(size, order, counts, complaint):
    with pytest.raises(ProtocolError, match=complaint):
        ask(receiver_of(bytes(size)), order, counts)


@pytest.mark.parametrize("order", [FEW, Order(SIFT, 0, 1, 9, 9)])
@pytest.mark.parametrize("settings", [{"capabilities": NONE}, {"unit": "bit"}])
def test_the_steps_need_the_capability_and_bytes(order, settings):
    with pytest.raises(ProtocolError, match=r"did not agree|mend bits|order to sift"):
        ask(receiver_of(OLD[:20], **settings), order, [3])


def test_decoding_draws_on_the_work_of_the_pass(monkeypatch):
    monkeypatch.setattr("gcsync.engine.rounds.WORK_PER_PASS", 0)
    receiver, menu, most = receiver_of(OLD[:255]), Menu(), Order(MEND, 0, 128)
    with pytest.raises(ProtocolError, match="too much work"):
        for before in [0] + [128] * 5:
            ask(receiver, most, [128], before, menu)
