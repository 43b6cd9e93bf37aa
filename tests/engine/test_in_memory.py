"""The public sender and receiver, which take and give bytes."""

import random
import re
from pathlib import Path

import numpy as np
import pytest

import gcsync
from tests.support.engine import with_byte_edits

OLD = random.Random(0).randbytes(50_000)
NEW = with_byte_edits(random.Random(1), OLD, 10)


def transcript(sender, receiver, step=1 << 30):
    def fed(side, data):
        said.append(data)
        return b"".join(side.feed(data[at : at + step]) for at in range(0, len(data), step))

    data, said = sender.start(), []
    while not sender.done:
        data = fed(sender, fed(receiver, data))
    assert receiver.done and not data
    return b"".join(said)


@pytest.mark.parametrize(("old", "new"), [(OLD, NEW), (b"", NEW), (OLD, b""), (b"", b"")], ids=len)
@pytest.mark.parametrize("options", [{}, {"unit": "bit", "delta": 1}, {"optimize": "bytes"}])
def test_the_receiver_gets_the_new_version(old, new, options):
    receiver = gcsync.DeltaReceiver(old)
    said = transcript(gcsync.DeltaSender(new, **options), receiver)
    assert receiver.result == new and (len(said) < len(NEW) / 10 or not old)


def test_the_seed_decides_the_bytes_however_they_are_cut():
    def run(seed, step):
        return transcript(gcsync.DeltaSender(NEW, seed=seed), gcsync.DeltaReceiver(OLD), step)

    assert run(7, 1) == run(7, 1000) != run(8, 1000)


def test_the_greeting():
    greeting = gcsync.DeltaSender(b"abc", seed=2).start()
    assert greeting[:7] == bytes.fromhex("00000011 95 00 01")
    assert greeting.endswith(bytes.fromhex("03 c408 0000000000000002"))


def test_an_array_is_taken_as_its_bytes():
    receiver, numbers = gcsync.DeltaReceiver(bytearray(8)), np.arange(9, dtype="f4")
    transcript(gcsync.DeltaSender(numbers), receiver)
    assert receiver.result == numbers.tobytes()


def test_what_is_refused():
    with pytest.raises(gcsync.UsageError, match="must be bytes"):
        gcsync.DeltaSender("text")
    receiver = gcsync.DeltaReceiver(OLD, max_size=len(NEW) - 1)
    for data in gcsync.DeltaSender(NEW).start(), b"":
        with pytest.raises(gcsync.ProtocolError, match="the limit is"):
            receiver.feed(data)
    with pytest.raises(gcsync.UsageError, match="no result"):
        _ = receiver.result


def test_the_example_of_the_manual():
    pages = (page.read_text() for page in (Path(__file__).parents[2] / "docs").glob("*.md"))
    [example] = re.findall(r"```python\n([^`]*DeltaSender[^`]*)```", "".join(pages))
    exec(example, names := {})
    assert names["receiver"].done
