"""What a receiver may ask before its first batch, with the capability OPTIONS."""

import os
from collections.abc import Iterator, Mapping, Sequence

import gcsync.numpy64 as np
from gcsync.errors import ProtocolError
from gcsync.protocol import varints
from gcsync.protocol.codec import Message
from gcsync.protocol.transfer import MAX_ENTRIES, MAX_LINKED_FILES, MAX_SAMPLE_PATHS, MAX_SOURCES


class Inquire(Message):
    """Receiver: which of your entries are one and the same file?"""

    KIND = 12


class Identities(Message):
    """Sender: the inode numbers of the tops, and the files that have an earlier name."""

    KIND = 13
    inodes: bytes = b""
    links: bytes = b""
    more: bool = False

    @classmethod
    def of(cls, inodes: Sequence[int], first_names: Mapping[int, int]) -> Iterator["Identities"]:
        pairs = np.array(sorted(first_names.items()), np.int64).reshape(-1, 2)
        for start in range(0, max(len(pairs), 1), MAX_LINKED_FILES):
            later, first = pairs[start : start + MAX_LINKED_FILES].T
            steps = np.stack([np.diff(later, prepend=0), later - first], axis=1)
            yield cls(
                varints.pack(np.array(() if start else inodes, np.uint64)),
                varints.pack(steps.ravel().astype(np.uint64)),
                start + MAX_LINKED_FILES < len(pairs),
            )

    def source_inodes(self) -> list[int]:
        inodes: list[int] = varints.unpack(self.inodes, MAX_SOURCES).tolist()
        return inodes

    def first_names(self) -> dict[int, int]:
        steps = varints.unpack(self.links, 2 * MAX_LINKED_FILES)
        if len(steps) % 2 == 0 and steps.max(initial=0) < MAX_ENTRIES:
            gaps, back = steps.astype(np.int64).reshape(-1, 2).T
            later = np.cumsum(gaps)
            if (later >= back).all():
                return dict(zip(later.tolist(), (later - back).tolist(), strict=True))
        raise ProtocolError("The peer sent malformed hard links.")


class Confirm(Message):
    """Server, if the client asked: `count` of my `total` entries would go, such as these."""

    KIND = 64
    count: int
    total: int
    paths: bytes

    @classmethod
    def of(cls, count: int, total: int, paths: Sequence[str]) -> "Confirm":
        return cls(count, total, b"\0".join(map(os.fsencode, paths)))

    def sample(self) -> list[str]:
        paths = self.paths.split(b"\0", MAX_SAMPLE_PATHS)[:MAX_SAMPLE_PATHS]
        return [os.fsdecode(path) for path in paths]


class Proceed(Message):
    """Client: the user's answer."""

    KIND = 65
    agreed: bool


INQUIRY_MESSAGES: tuple[type[Message], ...] = (Inquire, Identities, Confirm, Proceed)
