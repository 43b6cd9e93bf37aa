"""The main kinds of transfer with the kernel and without it, and what the sides say of theirs."""

import gzip
import random

import numpy as np
import pytest

from gcsync import kernel
from gcsync.engine.format.messages import Speed
from gcsync.errors import ProtocolError
from gcsync.protocol.codec import encode
from gcsync.protocol.versions import Capability
from gcsync.transfer import link_speed, session
from tests.support.channels import speaking
from tests.support.engine import prose, with_byte_edits
from tests.support.kernel import needs_kernel
from tests.support.mending import substituted
from tests.support.transfers import wire

RNG = random.Random(0)
TEXT, NOISE = prose(RNG, 150_000), RNG.randbytes(1 << 20)
PAIRS = {
    "typos": (TEXT, with_byte_edits(RNG, TEXT, 40)),
    "moved": (NOISE[:300_000], NOISE[200_000:300_000] + NOISE[:200_000]),
    "substituted": (NOISE[-300_000:], substituted(NOISE[-300_000:], 0.01)),
    "packed.gz": (gzip.compress(TEXT, mtime=0), gzip.compress(b"new" + TEXT, mtime=0)),
}


def with_a_large_file(sync):
    (sync.target / "file").write_bytes(NOISE)
    (sync.source / "file").write_bytes(NOISE + b"more")


def test_a_tree_of_every_kind_of_change(sync, kernel_level):
    for side, folder in enumerate([sync.target / "tree", sync.source / "tree"]):
        folder.mkdir()
        for name, versions in PAIRS.items():
            (folder / name).write_bytes(versions[side])
    result = sync.exactly(optimize="balanced", checksum=True)
    assert result.repairs.vt and result.repairs.mended and wire(result) < 50_000


@pytest.fixture
def priced(monkeypatch):
    """The speeds of the two sides, whenever the sender has asked for them."""
    seen, sides = [], link_speed.LinkMeter._sides
    monkeypatch.setattr(
        link_speed.LinkMeter, "_sides", lambda meter: seen.append(sides(meter)) or seen[-1]
    )
    return seen


def test_the_sender_prices_what_the_receiver_says_of_itself(sync, priced):
    with_a_large_file(sync)
    sync.exactly("file", tap=lambda said: [Speed(False, 7)] if isinstance(said, Speed) else None)
    own, peer = priced[-1]
    assert (own.has_kernel, peer) == (kernel.enabled(), Speed(False, 7))


def test_an_older_peer_is_taken_to_have_no_kernel(sync, priced):
    with_a_large_file(sync)
    with speaking(without=Capability.SPEED):
        sync.exactly("file")
    assert priced[-1][1] == Speed(has_kernel=False)


@pytest.mark.parametrize("frames", [[Speed(), Speed()], [encode(Speed(True, 2))[:-1] + b"\0"]])
def test_a_second_or_an_impossible_speed_is_refused(push, frames):
    with_a_large_file(push)
    with pytest.raises(ProtocolError):
        push("file", tap=lambda message: frames if isinstance(message, Speed) else None)
    assert (push.target / "file").read_bytes() == NOISE


def test_a_long_job_without_the_kernel_says_so_once(sync, monkeypatch):
    with kernel.using("numpy"):
        with_a_large_file(sync)
        monkeypatch.setattr(session, "LONG_SEARCH_SECONDS", 1e6)
        assert sync.exactly("file").notices == ()
        with_a_large_file(sync)
        monkeypatch.setattr(session, "LONG_SEARCH_SECONDS", 0)
        (notice,) = sync.exactly("file").notices
    assert "compiled kernel, which is not in use on this machine and on 127.0.0.1" in notice


def test_a_long_job_on_an_array_says_so_too(push, monkeypatch):
    monkeypatch.setattr(session, "LONG_SEARCH_SECONDS", 0)
    rng = np.random.default_rng(0)
    weights = rng.normal(0, 0.02, 1 << 19)
    weights.astype("<f4").tofile(push.target / "file")
    (weights + rng.normal(0, 1e-6, len(weights))).astype("<f4").tofile(push.source / "file")
    with kernel.using("numpy"):
        result = push.exactly("file", optimize="balanced")
    assert result.repairs.numbers and "compiled kernel" in result.notices[0]


@needs_kernel
def test_a_long_job_with_the_kernel_says_nothing(sync, monkeypatch):
    monkeypatch.setattr(session, "LONG_SEARCH_SECONDS", 0)
    with_a_large_file(sync)
    with kernel.using(kernel.levels()[-1]):
        assert sync.exactly("file").notices == ()
