"""Fuzz targets for two-way sync and watching."""

from gcsync.files.listing.entries import FILE, FOLDER, LINK
from gcsync.files.plan.three_way import plan_both_ways
from gcsync.files.twoway import columns
from gcsync.files.twoway.versions import UNKNOWN, Version, in_order
from gcsync.protocol.codec import decode, encode
from gcsync.transfer.twoway import messages as m
from gcsync.transfer.watching.messages import WATCH_MESSAGES, Changed, Only, Watch

_BETWEEN_COLUMNS = b"\xfe\xed"
_TREE = {
    b"t": Version(FOLDER | 0o755, content=b"*.o"),
    b"t/a": Version(FOLDER | 0o700),
    b"t/a/f": Version(FILE | 0o644, 5, -7, bytes(range(16))),
    b"t/a.b": Version(LINK | 0o777, content=b"../x"),
    b"t/b": Version(FILE | 0o600, 1 << 40, 1 << 62, bytes(16)),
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
    elif isinstance(message, Only | Changed):
        assert all(path and path[:1] != b"/" for path in message.region().singles())


def sync_messages_seeds():
    inside, named = m.pack_paths(_TREE, b"t"), m.pack_paths(_TREE)
    messages = [
        m.Sync(b"a/t", b"*.o", True, True, "bytes", 1, True),
        m.Look(inside, inside),
        m.Seen(b"1:2", bytes([0, 3, 1, 0, 0]), bytes(4), False),
        m.StepAside(m.pack_paths([b"t/%d" % n for n in range(50)], b"t")),
        m.Carry.of({0: 0, 5: 1, 999: 2 + 0o644}, bytes(16)),
        m.Carry.of(dict.fromkeys(range(500), 0)),
        Watch(b"t", b"a/t", b"*.o"),
        Only(named, named),
        Changed(named, b"", b"1:2", True),
    ]
    return list(map(encode, messages))
