"""What each kind of change costs. The bounds leave room for tuning, and no more."""

import random
import struct

import pytest
import zstandard

from gcsync.engine.format.orders import Order
from gcsync.protocol.engine import GC
from tests.support.engine import prose, slipped, sync, sync_files, with_byte_edits
from tests.support.mending import Ordered

MIB = 1 << 20


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def test_an_identical_file_costs_a_round():
    run = sync(noise(MIB), noise(MIB))
    assert (run.stats.rounds, run.stats.literal_bytes) == (1, 0)
    assert run.bytes < 120


def test_one_lost_byte_costs_one_syndrome():
    old = noise(200_000)
    run = sync(old, old[:777] + old[778:])
    assert (run.stats.rounds, run.stats.vt) == (1, 1)


def test_each_code_saves_on_scattered_edits():
    rng = random.Random(0)
    old = prose(rng, MIB)
    new = with_byte_edits(rng, old, 150)
    none, vt, gc = (sync(old, new, delta=delta) for delta in range(3))
    assert [(run.stats.vt > 0, run.stats.gc > 0) for run in (none, vt, gc)] == [
        (False, False),
        (True, False),
        (True, True),
    ]
    assert gc.bytes < vt.bytes < none.bytes
    assert 2 * gc.bytes < none.bytes


def test_deleted_bits_cost_little_either_way_round():
    one = noise(125_000)
    other = slipped(random.Random(0), one, 96)
    assert sync(one, other, unit="bit").bytes < 1500
    assert sync(other, one, unit="bit").bytes < 1500


def test_moved_pieces_are_found():
    pieces = [noise(100_000 + seed, seed) for seed in range(12)]
    old = b"".join(pieces)
    random.Random(0).shuffle(pieces)
    assert sync(old, b"".join(pieces)).bytes < 6000


def test_content_that_the_old_file_holds_twice_is_found():
    moved = noise(300_000)
    assert sync(noise(MIB, 1) + moved + moved, moved).bytes < 4000


@pytest.mark.parametrize("size", [2000, 20_000, 200_000])
def test_swapped_files_are_found(size):
    files = [noise(size, 1), noise(size, 2)]
    run = sync_files(files, files[::-1])
    assert run.files == files[::-1]
    assert run.bytes < 600 + size // 50


@pytest.mark.parametrize(("old_size", "size"), [(3, MIB), (MIB, MIB), (4 * MIB + 9, 4 * MIB)])
def test_an_unrelated_file_is_given_up(old_size, size):
    assert sync(noise(old_size, 1), noise(size)).bytes < size + 200 + old_size // 700


def test_a_shared_header_does_not_prolong_the_search():
    header = noise(5000, 2)
    assert sync(header + noise(100_000, 1), header + noise(100_000)).bytes < 100_800


@pytest.mark.parametrize("filler", [b"\0", b"\xff"])
def test_islands_in_a_long_run_are_followed(filler):
    rng = random.Random(0)
    parts = [filler * rng.randrange(400_000) + noise(9000, seed) for seed in range(30)]
    old = b"".join(parts)
    assert sync(old, old[:MIB] + filler * 4096 + old[MIB:]).bytes < 1500
    rng.shuffle(parts)
    assert sync(old, b"".join(parts)).bytes < 6000


def test_a_repetitive_log_costs_less_than_compressing_it():
    rng = random.Random(0)
    lines = [f"worker {number} passed its health check\n".encode() for number in range(4)]
    log = rng.choices(lines, (90, 6, 3, 1), k=100_000)
    old = b"".join(log)
    for _ in range(40):
        log.insert(rng.randrange(len(log)), b"retrying\n")
    new = b"".join(log)
    assert sync(old, new).bytes < len(zstandard.compress(new, 9)) / 3


def test_a_long_round_trip_trades_bytes_for_rounds():
    rng = random.Random(0)
    old = prose(rng, MIB)
    new = with_byte_edits(rng, old, 20)
    far, thrifty = sync(old, new, round_trip=0.1), sync(old, new, optimize="bytes")
    assert far.stats.rounds < thrifty.stats.rounds
    assert far.bytes > thrifty.bytes


def test_literals_keep_their_history_from_message_to_message():
    block = noise(300_000)
    assert sync(b"", block * 10).bytes < 1.1 * len(block)


def test_the_thrifty_mode_takes_xz_where_that_is_smaller():
    rng = random.Random(0)
    table = b"".join(struct.pack("<IH58x", 3 * n, rng.randrange(9)) for n in range(5_000))
    run = sync(b"", table + noise(MIB) + bytes(MIB), optimize="bytes")
    assert run.bytes < MIB + 0.8 * len(zstandard.compress(table, 19))


def test_literals_may_change_from_text_to_noise_and_back():
    words = prose(random.Random(0), 200_000) * 6
    run = sync(words[:100_000], words + noise(2 * MIB) + words[::-1])
    assert run.bytes < 2.3 * MIB


@pytest.mark.parametrize(("edits", "share"), [(380, 0.02), (600, 0.5)])
def test_a_crowded_table_is_spent_on_settling_content(monkeypatch, edits, share):
    monkeypatch.setattr("gcsync.engine.policy.tuning.MOST_SEGMENTS", 1024)
    monkeypatch.setattr("gcsync.engine.policy.tuning.LEAST_ROOM", 64)
    old = noise(3 * MIB)
    run = sync(old, with_byte_edits(random.Random(0), old, edits), delta=0)
    assert run.bytes < share * len(old)
    assert run.stats.rounds < 70


def test_gc_settles_a_segment_that_turns_out_to_be_intact():
    text = prose(random.Random(9), 200)
    run = sync(text, text, policy=Ordered(Order(GC, 12, 2)))
    assert (run.stats.gc, run.stats.literal_bytes) == (1, 0)
