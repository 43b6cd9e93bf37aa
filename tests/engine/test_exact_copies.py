"""Whatever the edits and the settings, the result is the new string."""

import random

import pytest

from gcsync.engine import MemoryTarget, Options
from gcsync.engine.rebuild import assembly, built_files
from gcsync.engine.strings import text
from tests.support.engine import ShortHashes, edited, slipped, some_text, sync, sync_files


def settings(rng):
    return {
        "delta": rng.choice([0, 1, 2, 2]),
        "optimize": rng.choice(["balanced", "bytes"]),
        "round_trip": rng.choice([0, 0, 0.1]),
    }


def a_pair(rng):
    old = some_text(rng, rng.choice([0, 1, 17, 300, 5000, 60_000, 60_000]))
    return old, edited(rng, old, rng.choice([0, 1, 2, 8, 40]))[:100_000]


@pytest.fixture(params=["in memory", "in chunks"])
def reading(request, monkeypatch):
    """Small strings take the paths of huge ones too."""
    if request.param == "in chunks":
        monkeypatch.setattr(text, "RESIDENT_SIZE", -1)
        monkeypatch.setattr(text, "CHUNK", 4096)
        monkeypatch.setattr(assembly, "WINDOW", 4096)
        monkeypatch.setattr(built_files, "WINDOW", 4096)


@pytest.mark.parametrize("seed", range(40))
def test_edit_scripts(seed, reading):
    rng = random.Random(seed)
    assert sync(*a_pair(rng), seed=seed, **settings(rng)).passes == 1


@pytest.mark.parametrize("seed", range(20))
def test_slipped_bits(seed, reading):
    rng = random.Random(seed)
    one = some_text(rng, rng.choice([100, 3000, 20_000])) + b"end of it"
    other = slipped(rng, one, *rng.choices([0, 0, 1, 2, 3, 20], k=3))
    old, new = rng.sample([one, edited(rng, other, rng.choice([0, 0, 2]))], 2)
    assert sync(old, new, unit="bit", delta=rng.randint(0, 4), seed=seed).passes == 1


@pytest.mark.parametrize("unit", ["byte", "bit"])
def test_hashes_of_a_few_bits_collide_and_are_repaired(unit, reading):
    repaired = 0
    for seed in range(12):
        rng = random.Random(seed)
        policy = ShortHashes(Options(unit=unit), rng.randint(0, 3))
        old = some_text(rng, 30_000)
        repaired += sync(old, edited(rng, old, 10), unit=unit, seed=seed, policy=policy).passes > 1
    assert repaired >= 3


def test_a_collision_does_not_cost_the_file_again():
    old = random.Random(0).randbytes(1_000_000)
    new = old[:400_000] + b"x" + old[400_001:]
    run = sync(old, new, policy=ShortHashes(Options(), 0))
    assert run.passes == 2
    assert run.bytes < 1000


class Keeping(MemoryTarget):
    def __init__(self, sizes):
        super().__init__(sizes)
        self.kept = set()

    def keep(self, index):
        self.kept.add(index)
        return True

    def write(self, index, offset, data):
        assert offset <= len(self.files[index])
        self.kept.discard(index)
        super().write(index, offset, data)


@pytest.mark.parametrize("width", [0, 2, 56])
@pytest.mark.parametrize("seed", range(6))
def test_many_files_share_a_run(seed, width, reading):
    rng = random.Random(seed)
    olds = [some_text(rng, rng.choice([0, 5, 400, 9000])) for _ in range(30)]
    news = [
        rng.choice([old, old, old, old[::-1], edited(rng, old, 2), rng.choice(olds)])
        for old in olds[:25]
    ]
    target = Keeping(list(map(len, news)))
    run = sync_files(olds, news, seed, ShortHashes(Options(), width), target)
    assert [olds[i] if i in target.kept else file for i, file in enumerate(run.files)] == news


def test_unchanged_files_are_kept():
    rng = random.Random(0)
    olds = [rng.randbytes(5000) for _ in range(4)]
    news, target = [olds[0], olds[1][::-1], olds[2], olds[2]], Keeping([5000] * 4)
    sync_files(olds, news, target=target)
    assert target.kept == {0, 2}


def test_no_files_and_empty_files():
    assert sync_files([], []).files == []
    assert sync_files([b"old", b""], [b"", b""]).files == [b"", b""]
