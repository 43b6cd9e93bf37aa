"""Partial files: a new version on its way, beside the name that it will take.

A partial file is named `.gcsync-` + a tag of its final name + its owner's token. Only the transfer
that made it ever writes to it, so no lock is needed; a later one reads it as old content.

An old file that has to give up its name is *kept* under such a name too. Its mtime is then the
user's and says nothing about its age, so its token has a special ending.
"""

import contextlib
import errno
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator

from blake3 import blake3

from gcsync.files.disk.names import join, split
from gcsync.files.disk.tree import Tree
from gcsync.values import value

PREFIX = b".gcsync-"
MARK_FILE = b".gcsync-000000006d61726b-0000000000000000"
"""See `marks`. It is named like a partial file, so that no release of gcsync ever transfers it."""
ABANDONED_AFTER = 24 * 3600  # seconds without a write
_NAME = re.compile(rb"\.gcsync-([0-9a-f]{16})-(([0-7][0-9a-f]{7})[0-9a-f]{8})")
_KEPT_ENDING = b"fff"
_live_tokens: set[bytes] = set()


@value
class Partial:
    """A partial file that was found on disk."""

    path: bytes
    status: os.stat_result

    @property
    def key(self) -> tuple[bytes, bytes]:
        """Equal to `key_of` the path that it was meant for."""
        return split(self.path)[0], self._field(1)

    @property
    def abandoned(self) -> bool:
        is_kept = self._field(2).endswith(_KEPT_ENDING)
        last_use = self.status.st_ctime if is_kept else self.status.st_mtime
        return time.time() - last_use > ABANDONED_AFTER and split(self.path)[1] != MARK_FILE

    @property
    def live(self) -> bool:
        """Whether the transfer that made it seems to be running still."""
        process = int(self._field(3), 16)
        if process == os.getpid():
            return self._field(2) in _live_tokens
        if time.time() - self.status.st_ctime > ABANDONED_AFTER:
            return False  # a process of that number is by now another one
        return _is_running(process)

    def _field(self, number: int) -> bytes:
        match = _NAME.fullmatch(split(self.path)[1])
        assert match is not None
        return match[number]


class ForeignPartial(Partial):
    """A partial file that rsync has left in its `--partial-dir`, under the file's own name."""

    @property
    def live(self) -> bool:
        return False


def is_partial(name: bytes) -> bool:
    return name.startswith(PREFIX) and _NAME.fullmatch(name) is not None


def key_of(path: bytes) -> tuple[bytes, bytes]:
    folder, name = split(path)
    return folder, tag_of(name)


def path_for(path: bytes, token: bytes) -> bytes:
    """Where the owner of `token` builds the next version of `path`."""
    folder, name = split(path)
    return join(folder, name_for(name, token))


def name_for(name: bytes, token: bytes) -> bytes:
    return b"%s%s-%s" % (PREFIX, tag_of(name), token)


def flag_of(path: bytes) -> bytes:
    """Return the impossible path whose partial file flags `path` as being patched in place."""
    return path + b"\0flag"


def flags_among(
    found: Iterable[Partial], names_in: Callable[[bytes], Iterable[bytes]]
) -> dict[bytes, list[Partial]]:
    """Return the flags among some partial files, by the path of the file that each marks.

    `names_in` gives the names to consider in a folder, and is asked once for each. Only a flag's
    name counts: it is made empty, but only its folder is forced to disk.
    """
    by_key: dict[tuple[bytes, bytes], list[Partial]] = {}
    for partial in found:
        by_key.setdefault(partial.key, []).append(partial)
    folders = sorted({folder for folder, _ in by_key})
    paths = (join(folder, name) for folder in folders for name in names_in(folder))
    return {path: flags for path in paths if (flags := by_key.get(key_of(flag_of(path))))}


def partials_in(tree: Tree, folder: bytes, names: Iterable[bytes]) -> list[Partial]:
    """Return the partial files among some names in a folder."""
    found = []
    for path in (join(folder, name) for name in names if is_partial(name)):
        with contextlib.suppress(FileNotFoundError):
            found.append(Partial(path, tree.status(path)))
    return found


def check_identity(
    found: os.stat_result, left: os.stat_result, is_link: bool = False
) -> os.stat_result:
    """Raise unless a partial file is the one that we left. On FAT its inode number may change.

    For a hard link, `left` is the status of the other name, to which FUSE may give another number.
    """
    same = is_link or found.st_ino == left.st_ino or found.st_ctime_ns == left.st_ctime_ns
    if not same or (found.st_size, found.st_mtime_ns) != (left.st_size, left.st_mtime_ns):
        raise OSError(errno.ESTALE, "its partial file was changed by another program")
    return found


@contextlib.contextmanager
def ownership(for_kept_files: bool = False) -> Iterator[bytes]:
    """Yield a token whose partial files count as live until the block ends."""
    random = os.urandom(4).hex().encode()
    ending = random[:5] + _KEPT_ENDING if for_kept_files else random[:7] + b"0"
    token = b"%08x%s" % (os.getpid(), ending)
    _live_tokens.add(token)
    try:
        yield token
    finally:
        _live_tokens.discard(token)


def tag_of(name: bytes) -> bytes:
    return blake3(name).hexdigest(8).encode()


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)  # signal 0 only asks
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    try:  # one that was killed answers until its parent collects it
        with open(f"/proc/{process}/stat", "rb") as status:
            return status.read().rpartition(b") ")[2][:1] != b"Z"
    except OSError:
        return process != 0
