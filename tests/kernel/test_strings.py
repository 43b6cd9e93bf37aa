"""Hashes, copies, runs and anchors: the kernel gives what numpy and the xxhash library give."""

import pytest
from xxhash import xxh3_64_intdigest

import gcsync.numpy64 as np
from gcsync.engine import MemorySource
from gcsync.engine.arrays import low_bits, rows_at
from gcsync.engine.format import anchor_hash
from gcsync.engine.format.alphabets import BYTES
from gcsync.engine.format.landmarks import landmarks
from gcsync.engine.search import windows
from gcsync.engine.strings.blocks import block_rows
from gcsync.engine.strings.runs import run_lengths
from gcsync.engine.strings.text import Text, hash_ranges
from tests.support.kernel import same_at_every_level


def mixed_content(rng):
    """Random bytes, runs of one byte, and a short repeat."""
    parts = [rng.bytes(9000), bytes(5000), rng.bytes(7) * 900, b"\xff" * 70, rng.bytes(3000)]
    return np.frombuffer(b"".join(parts), np.uint8)


def text_of(data, loaded):
    text = Text(MemorySource(data.tobytes()), lambda: None)
    if loaded:
        text.load()
    return text


@pytest.mark.parametrize("seed", [0, 1, 2**32 + 5, 2**64 - 1])
def test_hashes_of_every_short_length_are_xxh3(seed, kernel_level):
    data, lengths = np.random.default_rng(1).bytes(1200), np.arange(1100)
    starts = (1200 - lengths) * (lengths % 2)
    expected = [xxh3_64_intdigest(data[s:][:n], seed) for s, n in zip(starts, lengths, strict=True)]
    assert hash_ranges(memoryview(data), starts, lengths, seed).tolist() == expected


@pytest.mark.parametrize("loaded", [False, True])
def test_ranges_in_any_order_over_several_batches(loaded, kernel_level, monkeypatch):
    monkeypatch.setattr("gcsync.engine.strings.text.CHUNK", 2048)
    monkeypatch.setattr("gcsync.engine.strings.text._BETWEEN_TICKS", 2048)
    rng = np.random.default_rng(2)
    data = mixed_content(rng)
    text, lengths = text_of(data, loaded), rng.integers(1, 256, 400)
    starts = rng.integers(len(data) - lengths + 1)
    starts[:200].sort()
    lengths = np.minimum(lengths, len(data) - starts)
    parts = [data[s:][:n].tobytes() for s, n in zip(starts, lengths, strict=True)]
    assert text.joined(starts, lengths) == b"".join(parts)
    assert text.views(starts, lengths) == parts
    assert text.hashes(starts, lengths, 7).tolist() == [xxh3_64_intdigest(p, 7) for p in parts]
    assert block_rows(text, starts, lengths).tobytes() == b"".join(
        part.ljust(255, b"\0") for part in parts
    )
    rests = [data[start:].tobytes() for start in starts]
    runs = [len(rest) - len(rest.lstrip(rest[:1])) for rest in rests]
    assert run_lengths(text, starts, len(data) - starts).tolist() == runs


@pytest.mark.parametrize("span", [16, 48, 80, 1024, 4096])
def test_anchor_hashes_and_landmarks(span):
    rng = np.random.default_rng(span)
    data = mixed_content(rng)
    count = len(data) - span + 1
    for places in rng.integers(count, size=50), np.flatnonzero(rng.random(count) < 0.3):
        same_at_every_level(anchor_hash.at, data, places, span, 2**63 + span)
    for rarity in 0, 1, 5, 8, 10:
        assert len(same_at_every_level(landmarks, data, count - rarity, span, rarity))


@pytest.mark.parametrize("span", [16, 48, 1024])
@pytest.mark.parametrize("loaded", [False, True])
def test_window_search(span, loaded):
    rng = np.random.default_rng(span)
    data = mixed_content(rng)
    places = rng.integers(len(data) - span, size=20)
    widths = rng.choice(np.array([0, 3, 8, 9, 30, 56]), 20)
    anchors = low_bits(BYTES.anchors(rows_at(data, places, span), 5), widths)
    bounds = places - rng.integers(9000, size=20), rng.integers(9001, 20_000, 20)

    def matches():
        batches = windows.search(text_of(data, loaded), BYTES, anchors, widths, bounds, span, 5)
        return np.concatenate([window << 32 | place for window, place in batches])

    assert np.isin(np.arange(20) << 32 | places, same_at_every_level(matches)).all()
