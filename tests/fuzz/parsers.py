"""Fuzz targets for what a peer sends around the engine. Each may raise only `ProtocolError`."""

import contextlib
import functools
import tempfile
from pathlib import Path

import zstandard

from gcsync.errors import UsageError
from gcsync.files.disk.traits import Traits
from gcsync.files.disk.tree import Tree
from gcsync.files.ledger import Outcome
from gcsync.files.listing import columns
from gcsync.files.listing.filters import Rules
from gcsync.files.listing.scan import Scanner
from gcsync.files.plan.changes import make_plan
from gcsync.files.plan.comparison import Comparison
from gcsync.files.plan.deletions import Protection
from gcsync.files.reuse.bases import Bases
from gcsync.files.reuse.neighbours import Neighbours
from gcsync.files.reuse.snapshots import Snapshots
from gcsync.net.records import FrameDecoder, Plain, encode_frames
from gcsync.protocol.codec import decode, encode
from gcsync.settings import AllSettings
from gcsync.text import escape
from gcsync.transfer import messages as m
from gcsync.transfer.catalog import KINDS
from gcsync.transfer.further_settings import FurtherSettings
from gcsync.transfer.inquiries import Confirm, Identities
from gcsync.transfer.surveys import Survey, SurveyedPath
from tests.support.trees import LONG_AGO, Link, write

ATTEMPTS = {"messages": 10_000}
NEVER_REFUSES = {"patterns"}

EXTRAS = AllSettings(delete=True, owners=True, setuid=True, xattrs=True, acls=True, devices=True)
MESSAGES = [
    m.Failure(6, "No."),
    m.Push(b"a/b", b"in", True, True, True, True, 3, b"*.o", True),
    m.Pull(b"a/b", b"c", b"*.o", 1, True, True),
    m.Inline(b"\xa4\x83\x02", b"\x05", b"\x00"),
    m.Summary(bytes(32), 2, 4, 6, 2, 9, 0),
    m.Want.of([1, 5, 300], 7),
    m.Want.of(range(1000), 0),
    m.Dropped(1, "why"),
    m.FileDigests(bytes(32)),
    *m.Notes.of([(Outcome.FAILED, b"a/\xff", "why"), (Outcome.CREATED, b"b/", "")]),
    m.Done(1, 2, 3, 4),
    *Identities.of([7, 2**63], {3: 1, 9: 1}),
    Survey(b"a/b", True),
    SurveyedPath(b"a/b", 1, True),
    Confirm.of(3, 4, ["a/", "b"]),
    FurtherSettings.of(AllSettings(link_dest=["../a"], min_size=3, update=True), "receiver"),
]
_BETWEEN_COLUMNS = b"\xfe\xed"


def records(data):
    """The frames do not depend on how the stream is cut."""
    step, decoder = 1 + len(data) % 7, FrameDecoder(Plain())
    pieces = (data[at : at + step] for at in range(0, len(data), step))
    frames = [frame for piece in pieces for frame in decoder.feed(piece)]
    assert frames == list(FrameDecoder(Plain()).feed(data))


def records_seeds():
    flights = [[], [b""], [b"one"], [b"a", bytes(200), b"b"]]
    return [b"".join(encode_frames(frames, Plain())) * 2 for frames in flights]


def messages(data):
    message = decode(data, KINDS)
    assert decode(encode(message), KINDS) == message
    if isinstance(message, m.Want):
        entries = message.entries()
        assert entries == sorted(set(entries))
    elif isinstance(message, m.Notes):
        assert all(path and why == escape(why) for _, path, why in message.records())
    elif isinstance(message, Identities):
        assert all(0 <= first <= index for index, first in message.first_names().items())
        message.source_inodes()
    elif isinstance(message, Confirm):
        message.sample()
    elif isinstance(message, FurtherSettings):
        with contextlib.suppress(UsageError):  # which the client is told as its own
            AllSettings(**message.values("receiver"))


def messages_seeds():
    return list(map(encode, MESSAGES))


def notes(data):
    """Inside the compression, which a fuzzer does not get through."""
    messages(encode(m.Notes(zstandard.compress(data))))


def notes_seeds():
    return [b"\x05a\0why\0\x01b/\0\0"]


def listing(data, settings=None):
    """As far as the receiver takes a listing before it touches its disk."""
    settings = settings or AllSettings(delete=True)
    parts = [*data.split(_BETWEEN_COLUMNS, 4), *[b""] * 4]
    theirs = columns.decode(columns.Columns(*parts[:5]), [b"t"], settings)
    paths = [theirs.path(index) for index in range(len(theirs))]
    assert len(set(paths)) == len(paths)
    assert not any({b"", b".", b".."} & set(path.split(b"/")) for path in paths)
    assert vars(columns.decode(columns.encode(theirs), [b"t"], settings)) == vars(theirs)
    for lines in theirs.rules().values():
        Rules(lines)
    plan = make_plan(
        Comparison(theirs, _scans(settings)[0], settings, Traits()),
        Protection(exclude=b"*.o"),
        {},
        lambda files: {},
    )
    for index in plan.files:
        plan.comparison.attributes(index)
    with Tree.at(str(Path(__file__).parent)) as tree:  # which no neighbour is read from
        nearby = Neighbours(tree, (), plan)
        Bases(plan, {}, nearby, Snapshots(), plan.to_delete, lambda index: None).widely(plan.files)


def listing_seeds(settings=None):
    scans = _scans(settings or AllSettings(delete=True))
    return [_BETWEEN_COLUMNS.join(columns.encode(scan.listing)) for scan in scans]


def extras(data):
    """A listing with owners and extended attributes."""
    listing(data, EXTRAS)


def extras_seeds():
    return listing_seeds(EXTRAS)


def patterns(data):
    rules = Rules(data)
    for path in b"a", b"a/b.o", b"\xff/\n/[x]", b"a" * 200, b"a/" * 100 + b"b":
        assert rules.verdict(path, len(path) % 2 == 0) in (True, False, None)


def patterns_seeds():
    return [b"*.o\n!/a/**/b?\n[!a-c[:digit:]]/\n\\#x\\ \n# note\n**/a*a*a*b"]


@functools.cache
def _scans(settings):
    old = {"t/a": "hello" * 400, "t/d/l": Link("../a"), "t/d/f": "1", "t/e": ""}
    new = {"t/b": "hello" * 400, "t/c/f": "1", "t/d": Link("c"), "t/.gcsyncignore": "*.tmp"}
    scans = []
    for entries in old, new:
        with tempfile.TemporaryDirectory() as folder, Tree.at(folder) as tree:
            write(Path(folder), entries, LONG_AGO)
            with open(f"{folder}/t/sparse", "wb") as file:
                file.seek(1 << 20)
                file.write(b"end")
            write(Path(folder), {"t": None}, LONG_AGO)
            scans.append(Scanner(tree, [b"t"], settings=settings).run())
    return scans
