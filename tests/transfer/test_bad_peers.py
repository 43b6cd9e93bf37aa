"""A peer that holds the key, and forges a message of an otherwise real transfer."""

import contextlib
import dataclasses
import random
import tracemalloc

import msgpack
import pytest
import zstandard

import gcsync
from gcsync.engine import Digest
from gcsync.protocol.codec import encode
from gcsync.transfer.further_settings import FurtherSettings
from gcsync.transfer.messages import (
    Done,
    Dropped,
    Failure,
    FileDigests,
    Inline,
    Notes,
    Pull,
    Push,
    Summary,
    Want,
)
from tests.support.mutations import mutated
from tests.support.transfers import Cut, failures
from tests.support.trees import LONG_AGO, Link, names, noise, snapshot, write

BOMB = zstandard.compress(bytes(128 << 20), 1)
OLD, NEW = noise(3000), noise(3000)[:-1] + b"new"


def raw(*items):
    return msgpack.packb(list(items))


def changed(**fields):
    """The message with other values, past the checks of its constructor."""
    return lambda message: [raw(message.KIND, *(dataclasses.asdict(message) | fields).values())]


def instead(*frames):
    return lambda message: list(frames)


def before(*frames):
    return lambda message: [*frames, message]


def refused(sync, kind, forge, match, **settings):
    """The transfer ends in a protocol error, with little memory taken and no file harmed."""
    write(sync.source, {"tree/f": NEW, "tree/ll": Link("..")})
    write(sync.target, {"tree/f": OLD, "beside": "private"}, LONG_AGO)
    tracemalloc.start()
    try:
        with pytest.raises(gcsync.ProtocolError, match=match):
            sync(tap=lambda message: forge(message) if type(message) is kind else None, **settings)
        assert tracemalloc.get_traced_memory()[1] < 32 << 20
    finally:
        tracemalloc.stop()
    assert (sync.target / "tree/f").read_bytes() in (OLD, NEW)
    assert {path.name for path in sync.target.iterdir()} == {"tree", "beside"}


@pytest.mark.parametrize(
    ("kind", "forge", "match"),
    [
        (Inline, changed(names=b"..\0f\0"), "name that no file"),
        (Inline, changed(names=b"../beside\0f\0"), "name that no file"),
        (Inline, changed(names=b"f\0f\0"), "repeated"),
        (Inline, changed(notes=bytes(2000)), "large listing inline"),
        (Inline, instead(raw(4, bytes(32), 2**22 + 1, 1, 1, 1, 1, 1)), "4,194,304 entries"),
        (Inline, instead(raw(4, bytes(32), 1, 2**40, 1, 1, 1, 1)), "256 MiB"),
        (Inline, instead(raw(4, bytes(32), 1, 1, 2**20, 1, 1, 1)), "do not fit"),
        (Inline, instead(raw(4, b"", 1, 1, 1, 1, 1, 1)), "digest"),
        (Inline, instead(Done()), "out of place"),
        (Inline, instead(b"\x91" * 100_000), "msgpack"),
        (Inline, instead(b"\xdd\xff\xff\xff\xff"), "msgpack"),
        (Inline, instead(raw(99)), "kind 99"),
        (Want, instead(Want(b"\x03")), "out of order"),
        (Want, instead(Want(b"\x00")), "no file"),
        (Want, instead(Want(b"\x02")), "no file"),
        (Want, instead(Want(b"")), "impossible batch"),
        (Want, instead(Want(b"\xff" * 9 + b"\x01")), "impossible batch"),
        (Want, instead(Want(bytes(70_000))), "65,536 numbers"),
        (Want, instead(Want(BOMB, packed=True)), "grows past"),
        (Want, instead(Want(b"junk", packed=True)), "cannot be read"),
        (Want, before(Want(b"\x01", digests_only=True)), "out of"),
        (Want, changed(later_bytes=-1), "bad later_bytes"),
        (Digest, before(Dropped(1, "why")), "no standing file"),
        (Digest, before(Dropped(0, "why"), Dropped(0, "why")), "no standing file"),
        (Digest, before(raw(6, 0, "x" * 2000)), "impossible length"),
        (Digest, before(raw(0, 6, "x" * 20_000)), "too long to show"),
    ],
)
def test_a_bad_sender_or_receiver(sync, kind, forge, match):
    refused(sync, kind, forge, match)


@pytest.mark.parametrize(
    ("forge", "match"),
    [
        (changed(names=b".."), "no sources can have"),
        (changed(names=b"/tree"), "no sources can have"),
        (changed(names=b"tree/tree"), "no sources can have"),
        (changed(names=b"x" * 2000), "no sources can have"),
        (changed(names=b".gcsync-" + b"0" * 16 + b"-" + b"0" * 16), "no sources can have"),
        (changed(names=b"a/" * 70_000), "65,536 sources"),
        (changed(folder=b"a\0"), "impossible path"),
        (changed(folder=b"a/" * 3000), "impossible path"),
        (changed(exclude=b"x" * 300_000), "KiB of patterns"),
        (changed(delete=1), "bad delete"),
        (instead(Done()), "out of place"),
        (lambda push: [push, Notes(BOMB)], "grows past"),
    ],
)
def test_a_bad_push_request(push, forge, match):
    refused(push, Push, forge, match)


def test_a_bad_pull_request(pull):
    refused(pull, Pull, changed(name=b"../x"), "no sources can have")
    with pytest.raises(gcsync.UsageError, match="afford"):
        pull(tap=lambda message: changed(delta=2**40)(message) if type(message) is Pull else None)


@pytest.mark.parametrize(
    ("packed", "match"),
    [
        (BOMB, "grows past"),
        (zstandard.compress(b"\x05path\0"), "malformed"),
        (zstandard.compress(b"\x09path\0\0"), "malformed"),
        (zstandard.compress(b"\x05path\0" + b"x" * 2000 + b"\0"), "impossible length"),
    ],
    ids=["bomb", "odd", "outcome", "reason"],
)
def test_bad_notes(pull, packed, match):
    refused(pull, Inline, before(Notes(packed)), match)


def test_too_few_digests_in_a_dry_run(sync):
    write(sync.source, {"tree": "1"}, LONG_AGO)
    write(sync.target, {"tree": "2"}, LONG_AGO)
    with pytest.raises(gcsync.ProtocolError, match="number of digests"):
        sync(dry_run=True, tap=lambda m: [FileDigests(b"")] if type(m) is FileDigests else None)


def test_a_listing_must_match_its_summary(sync):
    write(sync.source, {f"tree/{n:040}": "" for n in range(40)})
    with pytest.raises(gcsync.ProtocolError, match="differs from its summary"):
        sync(tap=lambda m: changed(entries=m.entries - 1)(m) if type(m) is Summary else None)
    assert names(sync.target) == []


def test_a_pulling_client_takes_nothing_that_it_excluded(pull):
    refused(pull, Pull, changed(exclude=b""), "'tree/f', which is excluded", exclude=["f"])


def test_nor_anything_for_the_git_folder_that_it_left_out(pull):
    write(pull.source, {"tree/.git/hook": "the server's"})
    write(pull.target, {"tree/.git": None})
    with pytest.raises(gcsync.ProtocolError, match="which is excluded"):
        pull(gitignore=True, tap=lambda m: [] if type(m) is FurtherSettings else None)


def test_a_pulling_client_writes_only_under_the_name_that_it_asked_for(pull):
    write(pull.source, {"tree": "asked for", "beside": "sent in its place"})
    write(pull.target, {"beside": "private"})
    pull(delete=True, tap=lambda m: [Pull(b"beside")] if type(m) is Pull else None)
    assert (pull.target / "tree").read_text() == "sent in its place"
    assert (pull.target / "beside").read_text() == "private"


def test_content_that_fails_its_digest_is_never_installed(sync):
    write(sync.source, {"tree": NEW})
    write(sync.target, {"tree": OLD})
    with pytest.raises(gcsync.GcsyncError):
        sync(tap=lambda m: changed(digest=bytes(len(m.digest)))(m) if type(m) is Digest else None)
    assert (sync.target / "tree").read_bytes() == OLD


def test_a_peers_text_stays_text(pull):
    write(pull.source, {"tree/f": "1"})
    result = pull(tap=lambda m: [Dropped(0, "a\x1b[2J\n"), m] if type(m) is Digest else None)
    assert failures(result) == {"tree/f": r"a\x1b[2J\n"}
    with pytest.raises(gcsync.GcsyncError, match=r"reports: a\\x1b\[2J$") as caught:
        pull(tap=lambda m: [Failure(0, "a\x1b[2J")] if type(m) is Inline else None)
    assert caught.value.exit_code == 1


@pytest.mark.parametrize("kind", [Inline, Want])
def test_a_damaged_message_ends_in_a_result_or_a_known_error(sync, kind):
    write(sync.source, {"tree/f": NEW, "tree/d/l": Link("../../beside"), "tree/empty": ""})
    write(sync.target, {"beside": "private"})
    beside, rng = snapshot(sync.target)["beside"], random.Random(0)

    def tap(message):
        if isinstance(message, Digest):  # a forged size may have left the receiver waiting
            raise Cut
        return [mutated(encode(message), rng)] if type(message) is kind else None

    for _ in range(25):
        with contextlib.suppress(gcsync.ProtocolError, gcsync.LinkError):
            sync(tap=tap)
    assert snapshot(sync.target)["beside"] == beside
    assert {path.name for path in sync.target.iterdir()} <= {"tree", "beside"}
