"""Fuzz targets for two-way sync and watching."""

import contextlib
import functools
import tempfile
from pathlib import Path

import numpy as np

from gcsync.errors import FileError
from gcsync.files.disk import marks
from gcsync.files.listing.entries import FILE, FOLDER, LINK
from gcsync.files.listing.git_index import parse_index
from gcsync.files.listing.scope import Scope
from gcsync.files.twoway import columns
from gcsync.files.twoway.differences import Trees
from gcsync.files.twoway.digests import RECORD, DigestCache
from gcsync.files.twoway.doubts import KnownDisk
from gcsync.files.twoway.observation import Disk
from gcsync.files.twoway.state import DamagedState, PairState
from gcsync.files.twoway.three_way import SyncSide, SyncStep, plan_both_ways
from gcsync.files.twoway.versions import UNKNOWN, EntryVersion, in_order, listing_of, versions_in
from gcsync.files.watching.notifications import systems_in
from gcsync.protocol.codec import decode, encode
from gcsync.transfer import sync_messages as m
from gcsync.transfer.watch_messages import WATCH_MESSAGES, Changed, Only, Watch

ATTEMPTS = {"sync_state": 150, "digest_cache": 150}
NEVER_REFUSES = {"sync_state", "digest_cache", "mount_table", "git_index", "folder_mark"}

_WHOLE = Scope.whole([b"t"])
_BETWEEN_COLUMNS = b"\xfe\xed"
_RECORDS = np.frombuffer(bytes(range(256)), RECORD)
_MOUNTS = {b"t/a": b"5:6"}
_TREE = {
    b"t": EntryVersion(FOLDER | 0o755, content=b"*.o"),
    b"t/a": EntryVersion(FOLDER | 0o700),
    b"t/a/f": EntryVersion(FILE | 0o644, 5, -7, bytes(range(16))),
    b"t/a.b": EntryVersion(LINK | 0o777, content=b"../x"),
    b"t/b": EntryVersion(FILE | 0o600, 1 << 40, 1 << 62, bytes(16)),
    b"t/fifo": UNKNOWN,
}


def snapshots(data):
    """What is accepted is a tree in order, which survives a round trip and can be planned with."""
    listing = columns.decode([*data.split(_BETWEEN_COLUMNS, 4), b"", b"", b"", b""][:5], b"t")
    tree = _versions(listing)
    assert list(map(listing.path, columns.depth_first(listing)[0].tolist())) == in_order(tree)
    assert _versions(columns.decode(columns.encode(listing), b"t")) == tree
    plan_both_ways(Trees(_TREE, tree, _TREE))


def _versions(listing):
    parts = (versions_in(listing, *folder) for folder in listing.folders.values())
    return {path: version for part in parts for path, version in part.items()}


def snapshots_seeds():
    return [_BETWEEN_COLUMNS.join(columns.encode(listing_of(_TREE)))]


def sync_messages(data):
    message = decode(data, (*m.SYNC_MESSAGES, *WATCH_MESSAGES))
    if isinstance(message, m.Carry):
        assert all(0 <= place < 1000 for place in message.chosen(1000))
    elif isinstance(message, m.Look | m.StepAside | m.SetMarks):
        for path in m.unpack_paths(message.paths, b"t"):
            assert path.split(b"/")[0] == b"t" and b".." not in path.split(b"/")
    elif isinstance(message, m.Seen):
        assert all(
            type(size) in (int, bool) for size in m.unpack_facts(message.facts, b"t")[1].values()
        )
        assert all(path.startswith(b"t/") for path in m.unpack_mounts(message.mounts, b"t"))
    elif isinstance(message, Only | Changed):
        paths = {*message.scope().singles(), *m.unpack_mounts(getattr(message, "mounts", b""))}
        assert all(path and path[:1] != b"/" for path in paths)


def sync_messages_seeds():
    inside, named = m.pack_paths(_TREE, b"t"), m.pack_paths(_TREE)
    disks = {b"t": Disk(b"", mark={bytes(8): 5})}
    messages = [
        m.Sync(b"a/t", b"*.o", True, True, "bytes", 1, True),
        m.Look(inside, inside),
        m.Seen(b"1:2", bytes([0, 3, 1, 0, 0]), bytes(4), mounts=m.pack_mounts(_MOUNTS, b"t")),
        m.Seen(b"", bytes(5), b"", facts=m.pack_facts(disks, {b"t/f": 7}, b"t")),
        m.SetMarks(7, inside),
        m.StepAside(m.pack_paths([b"t/%d" % n for n in range(50)], b"t")),
        m.Carry.of({0: 0, 5: 1, 999: 2 + 0o644}, bytes(16)),
        m.Carry.of(dict.fromkeys(range(500), 0)),
        Watch(b"t", b"a/t", b"*.o"),
        Only(named, named),
        Changed(named, b"", b"1:2", True, m.pack_mounts(_MOUNTS)),
    ]
    return list(map(encode, messages))


@contextlib.contextmanager
def _database(data=b""):
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "state/kind/fuzz.db")).parent.mkdir(parents=True)
        file.write_bytes(data)
        yield file


def sync_state(data):
    """It is what was stored, or nothing, or is known to be damaged or of a later format."""
    with (
        _database(data) as file,
        contextlib.closing(PairState(file)) as state,
        contextlib.suppress(DamagedState, FileError),
    ):
        assert state.agreed(_WHOLE, listing_of({}), whole=True).versions in (_TREE, {})
        state.disks(_WHOLE), state.begun(_WHOLE), state.pair()


@functools.cache
def sync_state_seeds():
    with _database() as file:
        with contextlib.closing(PairState(file)) as state:
            begun = {b"t/b": SyncStep(SyncSide.LOCAL, None, None)}
            state.record(_TREE, begun, {(b"t/a", SyncSide.REMOTE): KnownDisk(b"5:6", 7)})
        return [file.read_bytes()]


def digest_cache(data):
    with _database(data) as file:
        DigestCache(file).load(None)  # any records, since a fuzzer learns to forge their checksum
        DigestCache(file).save(_RECORDS, _RECORDS["key"][:1])


@functools.cache
def digest_cache_seeds():
    with _database() as file:
        DigestCache(file).save(_RECORDS, _RECORDS["key"])
        return [file.read_bytes()]


def mount_table(data):
    systems_in(data)


def mount_table_seeds():
    return [b"/dev/vda / ext4 rw 0 0\nnas:/a /mnt/my\\040nas nfs4 rw 0 0\n"]


def folder_mark(data):
    mark = marks.unpack_counts(data[:2048])
    assert marks.unpack_counts(marks.pack_counts(mark)) == mark


def folder_mark_seeds():
    return [marks.pack_counts({b"one pair": 5, b"the next": 1 << 40})]


def git_index(data):
    if (index := parse_index(data)) is not None:
        assert len(index.entries) == int.from_bytes(data[8:12])
        assert not any(b"\0" in path for path, _ in index.entries)


def git_index_seeds():
    fixed, end = bytes(60) + b"\0\3", b"TREE\0\0\0\1x" + bytes(20)
    plain = b"DIRC\0\0\0\2\0\0\0\1" + fixed + b"d/a" + bytes(7) + end
    short = b"DIRC\0\0\0\4\0\0\0\2" + fixed + b"\0d/a\0" + fixed + b"\1b\0" + end
    assert [path for path, _ in parse_index(short).entries] == [b"d/a", b"d/b"]
    return [plain, short]
