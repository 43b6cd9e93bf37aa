"""What a receiver may ask before its first batch, with the capability OPTIONS."""

import bisect
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence

import gcsync.numpy64 as np
from gcsync.errors import ProtocolError
from gcsync.protocol import varints
from gcsync.protocol.codec import Message
from gcsync.protocol.transfer import MAX_ENTRIES, MAX_LINKED_FILES, MAX_SAMPLE_PATHS, MAX_SOURCES
from gcsync.transfer.messages import require

_MOST_ARRIVALS = 1 << 15  # in one message


class Inquire(Message):
    """Receiver: which of your entries are one and the same file?"""

    KIND = 12


class Identities(Message):
    """Sender: the inode numbers of the roots, and the files that have an earlier name."""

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


class Arrived(Message):
    """Receiver, after Done: these sources may be removed. See `files.update.source_removal`."""

    KIND = 67
    first: int = 0
    bits: bytes = b""
    """One for each entry from `first` on, the highest of a byte first."""
    held: bytes = b""
    """The identities of some existing entries, in eight bytes each."""
    more: bool = False

    def __post_init__(self) -> None:
        count, rest = divmod(len(self.held), 8)
        fits = not rest and count <= len(self.bits) * 16 <= 2 * _MOST_ARRIVALS
        require(fits and (any(self.bits) or not self.more), "malformed arrivals")

    @classmethod
    def of(cls, entries: Sequence[int], identities: Iterable[int]) -> Iterator["Arrived"]:
        """The entries are in rising order, and there are at most two identities for each."""
        start, unsent = 0, iter(identities)
        while start < len(entries):
            first = entries[start]
            end = bisect.bisect_left(entries, first + _MOST_ARRIVALS)
            flags = np.zeros(entries[end - 1] - first + 1, bool)
            flags[np.array(entries[start:end]) - first] = True
            held = b"".join(it.to_bytes(8) for it in itertools.islice(unsent, 2 * (end - start)))
            yield cls(first, np.packbits(flags).tobytes(), held, more=True)
            start = end
        yield cls()

    def entries(self) -> list[int]:
        flags = np.unpackbits(np.frombuffer(self.bits, np.uint8))
        return [self.first + offset for offset in np.flatnonzero(flags).tolist()]

    def identities(self) -> list[int]:
        return [int.from_bytes(self.held[at : at + 8]) for at in range(0, len(self.held), 8)]


INQUIRY_MESSAGES: tuple[type[Message], ...] = (Inquire, Identities, Confirm, Proceed, Arrived)
