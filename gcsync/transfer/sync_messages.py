"""The messages of two-way sync. protocols/sync.md specifies them.

Each side has its own name for the folder, so a path travels without it: empty for the folder
itself, and otherwise starting with a slash.
"""

import operator
from collections.abc import Iterable, Mapping

import msgpack
from blake3 import blake3

import gcsync.numpy64 as np
from gcsync.errors import ProtocolError
from gcsync.files.disk import marks, partials
from gcsync.files.disk.mounts import Mounts
from gcsync.files.disk.names import is_name, join, split
from gcsync.files.listing.filters import MAX_RULES_BYTES
from gcsync.files.twoway.observation import Disk
from gcsync.protocol import varints
from gcsync.protocol.codec import Message
from gcsync.protocol.sync import (
    DELETE,
    MAX_DISK_BYTES,
    MAX_INLINE_SNAPSHOT_BYTES,
    MAX_PATH_LIST_BYTES,
    PAIR_BYTES,
    VERSION_DIGEST_BYTES,
)
from gcsync.protocol.transfer import MAX_DEPTH, MAX_ENTRIES, MAX_LISTING_BYTES, MAX_PATH_BYTES
from gcsync.transfer.messages import pack, require, unpack

_PLAIN, _PACKED = b"\0", b"\1"


def squeezed(data: bytes) -> bytes:
    """Compressed if that is shorter."""
    return data and min(_PLAIN + data, _PACKED + pack(data), key=len)


def unsqueezed(field: bytes, most: int) -> bytes:
    require(field[:1] in (b"", _PLAIN, _PACKED), "a field in an unknown form")
    return unpack(field[1:], most) if field[:1] == _PACKED else field[1:]


def pack_paths(paths: Iterable[bytes], root: bytes = b"") -> bytes:
    return squeezed(b"".join(path[len(root) :] + b"\0" for path in paths))


def unpack_paths(field: bytes, root: bytes = b"") -> list[bytes]:
    *rests, end = unsqueezed(field, MAX_PATH_LIST_BYTES).split(b"\0")
    require(not end and (not root or all(rest[:1] in b"/" for rest in rests)), "malformed paths")
    for path in (paths := [root + rest for rest in rests]):
        names = path.split(b"/")
        fit = all(map(is_name, names)) and not any(map(partials.is_partial, names))
        require(fit and len(names) <= MAX_DEPTH + 1, "a path that no entry can have")
    return paths


def pack_mounts(mounts: Mounts, root: bytes = b"") -> bytes:
    return pack_paths((join(*mount) for mount in sorted(mounts.items())), root)


def unpack_mounts(field: bytes, root: bytes = b"") -> Mounts:
    mounts = dict(map(split, unpack_paths(field, root)))
    fit = (b"/" in path and len(disk) <= MAX_DISK_BYTES for path, disk in mounts.items())
    require(all(fit), "an impossible mount")
    return mounts


def pack_facts(
    disks: Mapping[bytes, Disk], unread: Mapping[bytes, int | None], root: bytes
) -> bytes:
    """Pack what each disk stores and its mark, and the sizes of the files that cannot be read."""
    rows = [
        [path[len(root) :], *disk[1:4], marks.pack_counts(disk.mark or {})]
        for path, disk in disks.items()
    ]
    sizes = [[path[len(root) :], size] for path, size in unread.items() if size is not None]
    return squeezed(msgpack.packb([rows, sizes]))


def unpack_facts(field: bytes, root: bytes) -> tuple[dict[bytes, Disk], dict[bytes, int]]:
    """The disks come without their identities."""
    if not field:
        return {}, {}
    try:
        rows, sizes = msgpack.unpackb(unsqueezed(field, MAX_PATH_LIST_BYTES), max_ext_len=0)
        disks = {
            root + rest: Disk(
                b"", bool(modes), bool(times), bool(ctimes), marks.unpack_counts(b"" + counts)
            )
            for rest, modes, times, ctimes, counts in rows
        }
        return disks, {root + rest: operator.index(size) for rest, size in sizes}
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise ProtocolError("The peer sent facts about its disks that cannot be read.") from error


def digest_of_paths(paths: Iterable[bytes], root: bytes) -> bytes:
    joined = b"".join(sorted(path[len(root) :] + b"\0" for path in paths))
    return blake3(joined).digest(VERSION_DIGEST_BYTES)


def check_folder(path: bytes, exclude: bytes) -> None:
    require(len(path) <= 2 * MAX_PATH_BYTES and b"\0" not in path, "an impossible path")
    require(len(exclude) <= MAX_RULES_BYTES, f"over {MAX_RULES_BYTES >> 10} KiB of patterns")


class Sync(Message):
    """Client: I will compare my folder with `path`, and tell you what to do."""

    KIND = 48
    path: bytes
    exclude: bytes = b""
    dry_run: bool = False
    checksum: bool = False
    optimize: str = "auto"
    delta: int = 2
    bits: bool = False
    pair: bytes = b""
    """With the capability MARKS: the id by which the folder's marks know this pair."""

    def __post_init__(self) -> None:
        require(len(self.pair) in (0, PAIR_BYTES), "an impossible id for a pair")
        check_folder(self.path, self.exclude)


class Look(Message):
    """Client: send a snapshot of these paths, and of those with all below them."""

    KIND = 49
    deep: bytes
    paths: bytes = b""


class Seen(Message):
    """Server: the lengths of a snapshot's columns, and the columns or else their digest."""

    KIND = 50
    disk: bytes
    lengths: bytes
    body: bytes
    may_delete: bool = True
    keeps_modes: bool = True
    keeps_times: bool = True
    mounts: bytes = b""
    facts: bytes = b""

    def __post_init__(self) -> None:
        require(len(self.disk) <= MAX_DISK_BYTES, "too long a name for a disk")
        lengths = self.column_lengths()
        require(len(lengths) == 5 and sum(lengths) <= MAX_LISTING_BYTES, "an impossible snapshot")
        size = sum(lengths) if self.is_inline else VERSION_DIGEST_BYTES
        require(len(self.body) == size, "a snapshot that differs from its lengths")

    def column_lengths(self) -> list[int]:
        lengths: list[int] = varints.unpack(self.lengths, 5).tolist()
        return lengths

    @property
    def is_inline(self) -> bool:
        return sum(self.column_lengths()) <= MAX_INLINE_SNAPSHOT_BYTES


class StepAside(Message):
    """Client: rename these files or links. Each path is followed by its new one."""

    KIND = 51
    paths: bytes
    only_case: bool = False
    """Rename entries of any kind, but only where the disk takes both names for one."""
    folders: bool = False
    """Move folders to any free place, but only those that hold nothing but what you listed."""


class SetMarks(Message):
    """Client: raise my pair's count to this, in the marks of these folders."""

    KIND = 58
    count: int
    paths: bytes


class Carry(Message):
    """Client: a one-way transfer follows, of these entries of your latest snapshot."""

    KIND = 52
    picks: bytes
    expected: bytes = b""
    """If you are to receive: the digest of the paths that should change."""

    @classmethod
    def of(cls, picks: Mapping[int, int], expected: bytes = b"") -> "Carry":
        """For each entry's place: `AS_IT_IS`, `DELETE`, or `NEW_MODE` plus its permissions."""
        places = sorted(picks)
        numbers = [*(np.diff(places, prepend=-1) - 1).tolist(), *map(picks.get, places)]
        return cls(squeezed(varints.pack(np.array(numbers, np.uint64))), expected)

    def chosen(self, entries: int) -> dict[int, int]:
        data = unsqueezed(self.picks, 2 * entries * varints.MAX_BYTES)
        numbers = varints.unpack(data, 2 * entries)
        gaps, wishes = np.array_split(numbers, 2)
        require(len(gaps) == len(wishes) and (numbers <= MAX_ENTRIES).all(), "malformed picks")
        picks = dict(zip((np.cumsum(gaps + 1) - 1).tolist(), wishes.tolist(), strict=True))
        require(max(picks, default=-1) < entries, "a pick of no entry")
        require(self.expected or DELETE not in picks.values(), "a deletion for a sender")
        return picks


class Receipt(Message):
    """Server: just what was expected is done and on disk. If not, Notes have named what is."""

    KIND = 53
    as_expected: bool = True


class Finish(Message):
    """Client: this sync is over."""

    KIND = 54


SYNC_MESSAGES: tuple[type[Message], ...] = (
    Sync,
    Look,
    Seen,
    StepAside,
    SetMarks,
    Carry,
    Receipt,
    Finish,
)
