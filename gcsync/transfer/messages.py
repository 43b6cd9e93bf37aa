"""The messages around the engine's. protocols/transfer.md specifies them."""

import io
from collections.abc import Iterable, Iterator, Sequence

import zstandard

import gcsync.numpy64 as np
from gcsync.engine import MAX_BIT_UNIT_BYTES, MAX_FILES
from gcsync.errors import ProtocolError
from gcsync.files.ledger import Outcome, Record
from gcsync.files.listing.columns import Columns
from gcsync.files.listing.filters import MAX_RULES_BYTES
from gcsync.protocol import varints
from gcsync.protocol.codec import Message
from gcsync.protocol.transfer import (
    FILE_DIGEST_BYTES,
    MAX_ENTRIES,
    MAX_INLINE_BYTES,
    MAX_LISTING_BYTES,
    MAX_NOTES_BYTES,
    MAX_PATH_BYTES,
    MAX_REASON_BYTES,
    MAX_SOURCES,
    MAX_TEXT_BYTES,
)
from gcsync.text import escape

TOO_LARGE_FOR_BITS = f"--unit bit takes files of up to {MAX_BIT_UNIT_BYTES >> 20} MiB"


def require(condition: object, fault: str) -> None:
    if not condition:
        raise ProtocolError(f"The peer sent {fault}.")


class Failure(Message):
    """Either side: the transfer is over, with this exit code and sentence."""

    KIND = 0
    code: int
    text: str

    def __post_init__(self) -> None:
        require(len(self.text) <= MAX_TEXT_BYTES, "an error that is too long to show")


class Push(Message):
    """Client: I will send `names`, which are joined by slashes, into `folder`."""

    KIND = 1
    names: bytes
    folder: bytes = b""
    checksum: bool = False
    itemize: bool = False
    dry_run: bool = False
    delete: bool = False
    delete_limit: int = 0
    """One more than the most entries to delete, or 0 for no limit."""
    exclude: bytes = b""
    bits: bool = False

    def __post_init__(self) -> None:
        require(self.names.count(b"/") < MAX_SOURCES, f"more than {MAX_SOURCES:,} sources")
        _check_request(self.folder, self.exclude)


class Pull(Message):
    """Client: send me `path`, which I will call `name`."""

    KIND = 2
    path: bytes
    name: bytes = b""
    exclude: bytes = b""
    delta: int = 2
    fewest_bytes: bool = False
    bits: bool = False
    balanced: bool = False
    """Only with the capability AUTO. Without it, this is implied unless `fewest_bytes` is set."""

    def __post_init__(self) -> None:
        _check_request(self.path, self.exclude)


def _check_request(path: bytes, exclude: bytes) -> None:
    require(len(path) <= MAX_PATH_BYTES and b"\0" not in path, "an impossible path")
    require(len(exclude) <= MAX_RULES_BYTES, f"over {MAX_RULES_BYTES >> 10} KiB of patterns")


class Inline(Message):
    """Sender: the columns of a small listing."""

    KIND = 3
    modes: bytes
    sizes: bytes
    times: bytes
    names: bytes = b""
    notes: bytes = b""

    def __post_init__(self) -> None:
        require(sum(map(len, self.columns)) <= MAX_INLINE_BYTES, "a large listing inline")

    @property
    def columns(self) -> Columns:
        return Columns(self.names, self.modes, self.sizes, self.times, self.notes)


class Summary(Message):
    """Sender: the digest of a large listing, and the length of each column."""

    KIND = 4
    digest: bytes
    entries: int
    names: int
    modes: int
    sizes: int
    times: int
    notes: int

    def __post_init__(self) -> None:
        require(len(self.digest) == FILE_DIGEST_BYTES, "a digest of the wrong length")
        require(self.entries <= MAX_ENTRIES, f"a listing of more than {MAX_ENTRIES:,} entries")
        most = MAX_LISTING_BYTES
        require(sum(self.lengths) <= most, f"a listing of more than {most >> 20} MiB")
        numeric = self.modes, self.sizes, self.times
        fits = all(self.entries <= n <= self.entries * varints.MAX_BYTES for n in numeric)
        require(fits, "a listing whose columns do not fit its entries")

    @property
    def lengths(self) -> list[int]:
        return [self.names, self.modes, self.sizes, self.times, self.notes]


class Want(Message):
    """Receiver: the files of the next batch, and how many bytes later ones will hold."""

    KIND = 5
    gaps: bytes
    packed: bool = False
    later_bytes: int = 0
    digests_only: bool = False

    @classmethod
    def of(cls, entries: Sequence[int], later_bytes: int, digests_only: bool = False) -> "Want":
        gaps = varints.pack((np.diff(entries, prepend=-1) - 1).astype(np.uint64))
        packed = pack(gaps)
        return cls(min(gaps, packed, key=len), len(packed) < len(gaps), later_bytes, digests_only)

    def entries(self) -> list[int]:
        gaps = unpack(self.gaps, MAX_FILES * varints.MAX_BYTES) if self.packed else self.gaps
        steps = varints.unpack(gaps, MAX_FILES)
        require(len(steps) and steps.max() < MAX_ENTRIES, "an impossible batch")
        entries: list[int] = (np.cumsum(steps + 1) - 1).tolist()
        return entries


class Dropped(Message):
    """Sender: this file of the batch could not be read, or changed. Do not install it."""

    KIND = 6
    number: int
    reason: str

    def __post_init__(self) -> None:
        require(0 < len(self.reason) <= MAX_REASON_BYTES, "a reason of an impossible length")


class FileDigests(Message):
    """Sender: a digest of each file of the batch, in place of their contents."""

    KIND = 7
    digests: bytes


class Notes(Message):
    """Server: entries that changed, failed or were skipped. Client: those that it skipped."""

    KIND = 8
    packed: bytes

    @classmethod
    def of(cls, records: Iterable[Record]) -> Iterator["Notes"]:
        chunk = bytearray()
        for outcome, path, why in records:
            record = b"%c%s\0%s\0" % (outcome, path, escape(why).encode()[:MAX_REASON_BYTES])
            if len(chunk) + len(record) > MAX_NOTES_BYTES:
                yield cls(pack(bytes(chunk)))
                chunk.clear()
            chunk += record
        if chunk:
            yield cls(pack(bytes(chunk)))

    def records(self) -> Iterator[Record]:
        *fields, rest = unpack(self.packed, MAX_NOTES_BYTES).split(b"\0")
        require(fields and not rest and len(fields) % 2 == 0, "malformed notes")
        for head, why in zip(fields[::2], fields[1::2], strict=True):
            require(len(head) > 1 and min(Outcome) <= head[0] <= max(Outcome), "a malformed note")
            require(len(why) <= MAX_REASON_BYTES, "a reason of an impossible length")
            yield Outcome(head[0]), head[1:], escape(why)


class Done(Message):
    """Receiver: everything that has not been reported as failed is verified and on disk."""

    KIND = 9
    updated: int = 0
    created: int = 0
    attributes: int = 0
    deleted: int = 0


TRANSFER_MESSAGES: tuple[type[Message], ...] = (
    Failure,
    Push,
    Pull,
    Inline,
    Summary,
    Want,
    Dropped,
    FileDigests,
    Notes,
    Done,
)


def pack(data: bytes) -> bytes:
    return zstandard.ZstdCompressor(level=3).compress(data)


def unpack(packed: bytes, most: int) -> bytes:
    """Read through a stream: one-shot decompression would believe the size that a frame states."""
    try:
        decompressor = zstandard.ZstdDecompressor(max_window_size=8 << 20)
        data = decompressor.stream_reader(io.BytesIO(packed)).read(most + 1)
    except zstandard.ZstdError as error:
        raise ProtocolError("The peer sent compressed data that cannot be read.") from error
    require(len(data) <= most, f"compressed data that grows past {most:,} bytes")
    return data
