"""Reed-Solomon syndromes: exhaustively when small, at random near capacity, and against galois."""

import itertools

import numpy as np
import pytest

from gcsync.codes import DecodingFailure, GCCode, ReedSolomonCode, gf256, locate
from gcsync.errors import UsageError


def random_blocks(rng, count, k):
    return rng.integers(256, size=(count, k), dtype=np.uint8)


def with_errors(rng, blocks, counts):
    wrong = rng.random(blocks.shape).argsort(axis=1) < np.reshape(counts, (-1, 1))
    return blocks ^ wrong * rng.integers(1, 256, size=blocks.shape, dtype=np.uint8)


def test_syndromes_are_the_papers_parities():
    message = np.random.default_rng(0).bytes(200)
    parities = GCCode(1600, 1, ell=8).parities(np.unpackbits(np.frombuffer(message, np.uint8)), 21)
    assert list(ReedSolomonCode(200).syndromes(message, 21)) == list(parities)
    assert list(ReedSolomonCode(200).syndromes(message, 14, first=7)) == list(parities)[7:]


def test_every_one_or_two_errors_in_a_small_block():
    code, pairs = ReedSolomonCode(3), np.array(list(itertools.product(range(256), repeat=2)))
    guesses = np.concatenate([np.insert(pairs, place, 0, axis=1) for place in range(3)])
    blocks, repaired = code.repair_many(
        guesses.astype(np.uint8), np.zeros((len(guesses), 4), np.uint8)
    )
    assert repaired.all() and not blocks.any()


@pytest.mark.parametrize(
    ("k", "count"), [(1, 2), (9, 0), (40, 7), (248, 16), (255, 33), (255, 255)]
)
def test_any_errors_up_to_capacity(k, count):
    rng, code = np.random.default_rng(count), ReedSolomonCode(k)
    blocks = random_blocks(rng, 300, k)
    guesses = with_errors(rng, blocks, np.arange(300) % (count // 2 + 1))
    results, repaired = code.repair_many(guesses, code.syndromes_of_many(blocks, count))
    assert repaired.all() and np.array_equal(results, blocks)


def test_the_same_results_as_galois_within_and_past_capacity(galois_field, kernel_level):
    import galois  # which takes a second, so not in each process that collects the tests

    rng, code = np.random.default_rng(1), ReedSolomonCode(255)
    theirs = galois.ReedSolomon(255, 249, field=galois_field(8), c=0)
    words = np.array(theirs.encode(theirs.field(random_blocks(rng, 35, 249))))
    assert not code.syndromes_of_many(words[:, ::-1], 6).any()  # galois puts high powers first
    received = with_errors(rng, words, np.arange(35) % 7)
    decoded, errors = theirs.decode(theirs.field(received), output="codeword", errors=True)
    blocks, repaired = code.repair_many(received[:, ::-1], np.zeros((35, 6), np.uint8))
    assert np.array_equal(repaired, errors >= 0)
    assert np.array_equal(blocks[:, ::-1], np.array(decoded)[repaired])
    wrongly = (blocks[:, ::-1] != words[repaired]).any(axis=1)
    assert wrongly.any() and not repaired.all()


def test_spare_syndromes_refuse_what_would_be_decoded_wrongly():
    rng, code = np.random.default_rng(2), ReedSolomonCode(255)
    blocks = random_blocks(rng, 500, 255)
    guesses, sums = with_errors(rng, blocks, 9), code.syndromes_of_many(blocks, 7)
    assert 200 < code.repair_many(guesses, sums[:, :4])[1].sum() < 300  # one in 2!
    assert not code.repair_many(guesses, sums, spare=3)[1].any()
    with pytest.raises(DecodingFailure, match="within 2 wrong bytes"):
        code.repair(guesses[0], sums[0], spare=3)


@pytest.mark.parametrize("length", [1, 4, 13])
def test_a_burst_at_every_place(length):
    rng, errors = np.random.default_rng(length), np.zeros((100 - length + 1, 100), np.uint8)
    for start, row in enumerate(errors):
        row[start : start + length] = rng.integers(256, size=length)
    found = locate.bursts(gf256.syndromes(errors, 0, length + 4), 100, length)
    assert np.array_equal(found.patterns, errors)
    noise = random_blocks(rng, 200, length + 4)
    assert not len(locate.bursts(noise, 100, length).blocks)


@pytest.mark.parametrize(("lost", "gained"), [(3, 0), (0, 5), (9, 2), (1, 4)])
def test_one_edit_at_every_place(lost, gained):
    rng = np.random.default_rng(lost)
    old, k = rng.bytes(60), 60 - lost + gained
    news = [old[:at] + rng.bytes(gained) + old[at + lost :] for at in range(60 - lost + 1)]
    blocks = np.frombuffer(b"".join(news), np.uint8).reshape(-1, k)
    left, right = (np.frombuffer(g, np.uint8) for g in (old.ljust(k)[:k], old.rjust(k)[-k:]))
    changes = np.tile(left ^ right, (len(blocks), 1))
    found, _ = locate.switched_bursts(gf256.syndromes(blocks ^ right, 0, 9), changes, 5)
    assert np.array_equal(found.patterns ^ right, blocks)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda code: ReedSolomonCode(256), "from 1 to 255"),
        (lambda code: code.syndromes(b"abc", 2), "has 3 bytes"),
        (lambda code: code.syndromes(b"abcd", 250, first=6), "255 syndromes, not 256"),
        (lambda code: code.repair(b"abcd", b"ab", spare=3), "cannot be spare"),
        (lambda code: code.syndromes_of_many(np.zeros((2, 4)), 2), "uint8"),
        (lambda code: code.syndromes_of_many(np.zeros((2, 5), np.uint8), 2), "4 bytes a row"),
        (lambda code: code.repair_many(*np.split(np.zeros((3, 4), np.uint8), [1])), "1 guesses"),
    ],
)
def test_bad_arguments_name_their_cause(call, cause):
    with pytest.raises(UsageError, match=cause):
        call(ReedSolomonCode(4))
