"""The packed messages. Damaged ones are tried in tests/fuzz."""

import pytest

from gcsync.files.ledger import Outcome
from gcsync.transfer import messages as m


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
