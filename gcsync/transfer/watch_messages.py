"""The messages of watching. protocols/sync.md specifies them."""

from gcsync.files.listing.scope import Scope
from gcsync.protocol.codec import Message
from gcsync.protocol.sync import MAX_DISK_BYTES
from gcsync.transfer.messages import require
from gcsync.transfer.sync_messages import check_folder, pack_paths, unpack_paths


class Watch(Message):
    """Client: many requests follow. With a `name`, tell me of changes in `path`, and call it so."""

    KIND = 55
    name: bytes = b""
    path: bytes = b""
    exclude: bytes = b""

    def __post_init__(self) -> None:
        check_folder(self.path, self.exclude)


class _Paths(Message):
    deep: bytes = b""
    paths: bytes = b""

    def scope(self) -> Scope:
        return Scope(set(unpack_paths(self.paths)), set(unpack_paths(self.deep)))


class Only(_Paths):
    """Client: the push or pull that follows covers just these paths."""

    KIND = 56


class Changed(_Paths):
    """Server, at any time: these paths have changed, and this is the watched folder now."""

    KIND = 57
    disk: bytes = b""
    filled: bool = False
    mounts: bytes = b""

    def __post_init__(self) -> None:
        require(len(self.disk) <= MAX_DISK_BYTES, "too long a name for a disk")


def packed(scope: Scope) -> tuple[bytes, bytes]:
    """A path below a deep one is named too, since a named file is compared by its content."""
    roots = scope.roots()
    return pack_paths(sorted(roots)), pack_paths(sorted((scope.paths | scope.deep) - roots))


WATCH_MESSAGES: tuple[type[Message], ...] = (Watch, Only, Changed)
