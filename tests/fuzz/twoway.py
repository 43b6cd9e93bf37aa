"""Fuzz targets for two-way sync and watching."""

import contextlib
import functools
import tempfile
from pathlib import Path

from gcsync.errors import FileError
from gcsync.files.listing.entries import FILE, FOLDER, LINK
from gcsync.files.listing.scope import Scope
from gcsync.files.twoway import columns
from gcsync.files.twoway.digests import DigestCache
from gcsync.files.twoway.state import DamagedState, PairState
from gcsync.files.twoway.three_way import SyncSide, SyncStep, plan_both_ways
from gcsync.files.twoway.versions import UNKNOWN, EntryVersion, in_order
from gcsync.files.watching.notifications import systems_in
from gcsync.protocol.codec import decode, encode
from gcsync.transfer import sync_messages as m
from gcsync.transfer.watch_messages import WATCH_MESSAGES, Changed, Only, Watch

ATTEMPTS = {"sync_state": 150, "digest_cache": 150}
NEVER_REFUSES = {"sync_state", "digest_cache", "mount_table"}

_WHOLE = Scope.whole([b"t"])
_BETWEEN_COLUMNS = b"\xfe\xed"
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
    tree = columns.decode([*data.split(_BETWEEN_COLUMNS, 4), b"", b"", b"", b""][:5], b"t")
    assert list(tree) == in_order(tree)
    assert columns.decode(columns.encode(tree), b"t") == tree
    plan_both_ways(_TREE, _TREE, tree)


def snapshots_seeds():
    return [_BETWEEN_COLUMNS.join(columns.encode(_TREE))]


def sync_messages(data):
    message = decode(data, (*m.SYNC_MESSAGES, *WATCH_MESSAGES))
    if isinstance(message, m.Carry):
        assert all(0 <= place < 1000 for place in message.chosen(1000))
    elif isinstance(message, m.Look | m.StepAside):
        for path in m.unpack_paths(message.paths, b"t"):
            assert path.split(b"/")[0] == b"t" and b".." not in path.split(b"/")
    elif isinstance(message, m.Seen):
        assert all(path.startswith(b"t/") for path in m.unpack_mounts(message.mounts, b"t"))
    elif isinstance(message, Only | Changed):
        paths = {*message.scope().singles(), *m.unpack_mounts(getattr(message, "mounts", b""))}
        assert all(path and path[:1] != b"/" for path in paths)


def sync_messages_seeds():
    inside, named = m.pack_paths(_TREE, b"t"), m.pack_paths(_TREE)
    messages = [
        m.Sync(b"a/t", b"*.o", True, True, "bytes", 1, True),
        m.Look(inside, inside),
        m.Seen(b"1:2", bytes([0, 3, 1, 0, 0]), bytes(4), mounts=m.pack_mounts(_MOUNTS, b"t")),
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
        assert state.load(_WHOLE, whole=True)[0] in (_TREE, {})
        state.mounts(_WHOLE)


@functools.cache
def sync_state_seeds():
    with _database() as file:
        with contextlib.closing(PairState(file)) as state:
            begun = {b"t/b": SyncStep(SyncSide.LOCAL, None, None)}
            state.record(_TREE, begun, (b"1:2", b"3:4"), {(b"t/a", SyncSide.REMOTE): b"5:6"})
        return [file.read_bytes()]


def digest_cache(data):
    with _database(data) as file:
        DigestCache(file).load(_WHOLE)
        DigestCache(file).save({b"t/new": bytes(24)}, [b"t/a"])


@functools.cache
def digest_cache_seeds():
    with _database() as file:
        DigestCache(file).save(dict.fromkeys(_TREE, bytes(range(24))), [])
        return [file.read_bytes()]


def mount_table(data):
    systems_in(data)


def mount_table_seeds():
    return [b"/dev/vda / ext4 rw 0 0\nnas:/a /mnt/my\\040nas nfs4 rw 0 0\n"]
