"""A string with more edits than the table has rows is finished slice by slice."""

import random

import numpy as np
import pytest

from gcsync.engine import MemoryTarget, Options
from gcsync.engine.format.messages import Slice
from gcsync.engine.policy import tuning
from gcsync.errors import ProtocolError
from gcsync.protocol.engine import MIN_SLICE
from gcsync.protocol.versions import ALL, NONE, Capability
from tests.support.engine import (
    ShortHashes,
    edited,
    machines,
    some_text,
    sync,
    sync_files,
    with_byte_edits,
)


@pytest.fixture
def small_table(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_SEGMENTS", 1536)
    monkeypatch.setattr(tuning, "LEAST_ROOM", 96)
    monkeypatch.setattr(tuning, "MANY_OPEN_SEGMENTS", 96)
    monkeypatch.setattr("gcsync.engine.rounds.MAX_SEGMENTS", 2048)
    for module in "rounds", "policy.slices":
        monkeypatch.setattr(f"gcsync.engine.{module}.MIN_SLICE", 4096)


def slices(run):
    return sum(frame[1] == Slice.KIND for frame in run.frames)


def test_there_is_no_cliff_where_the_table_is_full(small_table):
    rng = random.Random(0)
    old = rng.randbytes(2 << 20)
    new = with_byte_edits(rng, old, 2000)
    sliced, whole = sync(old, new, capabilities=Capability.SLICES), sync(old, new)
    assert slices(sliced) > 5 and not slices(whole)
    assert sliced.bytes < 50 * 2000 and whole.bytes > len(new) / 3
    assert 0.9 * len(new) < sliced.stats.settled_bytes < len(new)


class Keeping(MemoryTarget):
    def __init__(self, olds, news):
        super().__init__(list(map(len, news)))
        self._olds = olds

    def keep(self, index):
        self.files[index][:] = self._olds[index]
        return True


@pytest.mark.parametrize("seed", range(8))
def test_files_are_exact_wherever_slices_end(monkeypatch, small_table, seed):
    """Through repairs, unchanged files and collisions."""
    rng = random.Random(seed)

    def anywhere(rounds):
        starts = rounds.table.rows.start
        starts = starts[starts >= rounds.table.start + 4096].tolist()
        return rng.choice(starts) if starts and rng.random() < 0.6 else None

    monkeypatch.setattr("gcsync.engine.sender.slice_end", anywhere)
    olds = [some_text(rng, rng.choice([900, 30_000])) for _ in range(8)]
    changes = (lambda old: old), (lambda old: with_byte_edits(rng, edited(rng, old, 2) + b".", 30))
    news = [changes[number % 2](old) for number, old in enumerate(olds)]
    policy = ShortHashes(Options(capabilities=ALL), 5) if seed % 2 else None
    run = sync_files(olds, news, seed, policy, Keeping(olds, news), capabilities=ALL)
    assert run.files == news and slices(run)


@pytest.mark.parametrize(
    ("capabilities", "end", "complaint"),
    [
        (NONE, MIN_SLICE + 10, "none is allowed"),
        (ALL, MIN_SLICE + 11, "within a segment"),
        (ALL, 1 << 60, "within a segment"),
        (ALL, 10, "too short"),
        (ALL, 0, "too short"),
    ],
)
def test_an_impossible_slice_is_refused(capabilities, end, complaint):
    news = [bytes(size) for size in np.diff([0, 10, MIN_SLICE + 10, MIN_SLICE + 50])]
    _, receiver, _ = machines([b"old"] * 3, news, Options(capabilities=capabilities))
    assert receiver.poll() and not receiver.poll()
    receiver.receive(Slice(end))
    with pytest.raises(ProtocolError, match=complaint):
        receiver.poll()
