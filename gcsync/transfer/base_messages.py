"""The messages by which a receiver chooses bases and names them, with the capability BASES."""

from collections.abc import Iterator, Mapping, Sequence

import gcsync.numpy64 as np
from gcsync.protocol import varints
from gcsync.protocol.codec import Message
from gcsync.protocol.transfer import MAX_ENTRIES, MAX_NOTES_BYTES, MAX_PATH_BYTES, MAX_SAMPLED_FILES
from gcsync.transfer.messages import pack, require, unpack


class WantSamples(Message):
    """Receiver, between batches: send a sample of each of these files."""

    KIND = 40
    gaps: bytes

    @classmethod
    def of(cls, entries: Sequence[int]) -> "WantSamples":
        return cls(varints.pack((np.diff(entries, prepend=-1) - 1).astype(np.uint64)))

    def entries(self) -> list[int]:
        steps = varints.unpack(self.gaps, MAX_SAMPLED_FILES)
        require(len(steps) and steps.max() < MAX_ENTRIES, "an impossible wish for samples")
        entries: list[int] = (np.cumsum(steps + 1) - 1).tolist()
        return entries


class Samples(Message):
    """Sender: those samples, end to end."""

    KIND = 41
    joined: bytes


class BuiltOn(Message):
    """Server, between batches: these files have been built on those of other paths."""

    KIND = 42
    packed: bytes

    @classmethod
    def of(cls, bases: Mapping[int, bytes]) -> Iterator["BuiltOn"]:
        chunk = bytearray()
        for index, path in bases.items():
            record = b"%d\0%s\0" % (index, path)
            if len(chunk) + len(record) > MAX_NOTES_BYTES:
                yield cls(pack(bytes(chunk)))
                chunk.clear()
            chunk += record
        if chunk:
            yield cls(pack(bytes(chunk)))

    def bases(self, entries: int) -> dict[int, bytes]:
        """`entries` is the length of the listing."""
        *fields, rest = unpack(self.packed, MAX_NOTES_BYTES).split(b"\0")
        require(fields and not rest and len(fields) % 2 == 0, "malformed bases")
        numbers = fields[::2]
        fit = (n.isdigit() and len(n) <= len(str(entries)) and int(n) < entries for n in numbers)
        require(all(fit), "a base of no entry")
        require(all(len(path) <= 2 * MAX_PATH_BYTES for path in fields[1::2]), "too long a path")
        return dict(zip(map(int, numbers), fields[1::2], strict=True))


BASE_MESSAGES: tuple[type[Message], ...] = (WantSamples, Samples, BuiltOn)
