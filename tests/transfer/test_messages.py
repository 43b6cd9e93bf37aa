"""Any frame parses, or raises the one protocol error."""

import random

import pytest
import zstandard

from gcsync.errors import ProtocolError
from gcsync.files.ledger import Outcome
from gcsync.messages import decode, encode
from gcsync.transfer import messages as m
from tests.support.mutations import mutated

RECORDS = [(Outcome.FAILED, b"a/\xff", "why"), (Outcome.CREATED, b"b/", "")]
SAMPLES = [
    m.Failure(6, "No."),
    m.Push(b"a/b", b"in", True, True, True, True, 3, b"*.o", True),
    m.Pull(b"a/b", b"c", b"*.o", 1, True, True),
    m.Inline(b"\xa4\x83\x02", b"\x05", b"\x00"),
    m.Summary(bytes(32), 2, 4, 6, 2, 9, 0),
    m.Want.of([1, 5, 300], 7),
    m.Want.of(range(1000), 0),
    m.Dropped(1, "why"),
    m.FileDigests(bytes(32)),
    *m.Notes.of(RECORDS),
    m.Done(1, 2, 3, 4),
]


def parse(frame):
    message = decode(frame, m.TRANSFER_MESSAGES)
    if isinstance(message, m.Want):
        entries = message.entries()
        assert entries == sorted(set(entries))
    elif isinstance(message, m.Notes):
        assert all(path and why.isprintable() for _, path, why in message.records())
    return message


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: type(sample).__name__)
def test_a_damaged_frame_parses_or_is_refused(sample):
    frame, rng, refusals = encode(sample), random.Random(0), 0
    assert parse(frame) == sample
    for _ in range(1500):
        try:
            parse(mutated(frame, rng))
        except ProtocolError:
            refusals += 1
    assert 0 < refusals < 1500


def test_damaged_notes_parse_or_are_refused():
    rng, refusals = random.Random(0), 0
    for _ in range(1500):
        try:
            parse(encode(m.Notes(zstandard.compress(mutated(b"\x05a\0why\0\x01b\0\0", rng)))))
        except ProtocolError:
            refusals += 1
    assert 0 < refusals < 1500


def test_batches_and_notes_survive_the_trip():
    for entries in [0], [1, 5, 300], list(range(7, 65_543)):
        assert m.Want.of(entries, 0).entries() == entries
    records = [(Outcome.FAILED, b"%0100d" % n, "why") for n in range(20_000)]
    notes = list(m.Notes.of(records))
    assert len(notes) == 3
    assert [record for part in notes for record in part.records()] == records


@pytest.mark.parametrize("text", ["\u00e9" * 600, "x" + "\u00e9" * 600, "\x1b" * 600])
def test_a_long_reason_is_cut_to_what_the_peer_takes(text):
    [notes] = m.Notes.of([(Outcome.FAILED, b"a", text)])
    [(_, _, why)] = notes.records()
    assert len(why) >= 512
