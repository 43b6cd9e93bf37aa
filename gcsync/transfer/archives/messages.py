"""The messages of protocols/archives.md."""

import enum
import itertools
from collections.abc import Iterable, Mapping, Sequence

import gcsync.numpy64 as np
from gcsync.protocol import varints
from gcsync.protocol.archives import (
    FILE_HASH_BYTES,
    MAX_ARCHIVES,
    MAX_INLINE_STREAMS,
    MAX_STREAMS,
    STREAM_HASH_BYTES,
)
from gcsync.protocol.codec import Message
from gcsync.transfer.messages import require

FORM_PARTS = 4


class Offer(Message):
    """Receiver: my old versions of these files of the batch are archives."""

    KIND = 32
    steps: bytes
    hashes: bytes
    fingerprints: bytes
    room_mebibytes: int

    @classmethod
    def of(cls, files: Mapping[int, bytes], fingerprints: bytes, room: int) -> "Offer":
        """`files` holds by number a hash of each old file that has the new one's size, or b""."""
        pairs = itertools.pairwise([-1, *files])
        steps = (2 * (number - last - 1) + bool(files[number]) for last, number in pairs)
        return cls(_pack(steps), b"".join(files.values()), fingerprints, room >> 20)

    def files(self, batch_size: int) -> dict[int, bytes]:
        files, number, at = dict[int, bytes](), -1, 0
        for step in _unpack(self.steps, MAX_ARCHIVES):
            number, end = number + 1 + step // 2, at + step % 2 * FILE_HASH_BYTES
            files[number], at = self.hashes[at:end], end
        require(files and number < batch_size and at == len(self.hashes), "an impossible offer")
        return files


class Streams(Message):
    """Sender: how many streams each string of this layer has, and their hashes if they are few.

    Without counts it says that there is no further layer.
    """

    KIND = 33
    packed_counts: bytes = b""
    hashes: bytes = b""

    @classmethod
    def of(cls, counts: Sequence[int], hashes: bytes) -> "Streams":
        return cls(_pack(counts), hashes if sum(counts) <= MAX_INLINE_STREAMS else b"")

    def counts(self, strings: int) -> list[int]:
        counts = _unpack(self.packed_counts, strings)
        total = sum(counts)
        require(len(counts) == strings and 0 < total <= MAX_STREAMS, "impossible counts of streams")
        inline = total if total <= MAX_INLINE_STREAMS else 0
        require(len(self.hashes) == inline * STREAM_HASH_BYTES, "the wrong number of hashes")
        return counts


class Known(Message):
    """Receiver: which of those streams I have, as the lengths of runs: had, lacked, had, ..."""

    KIND = 34
    runs: bytes

    @classmethod
    def of(cls, known: Sequence[bool]) -> "Known":
        runs = [len(list(run)) for _, run in itertools.groupby(known)]
        return cls(_pack(runs if known[0] else [0, *runs]))

    def flags(self, streams: int) -> list[bool]:
        runs = _unpack(self.runs, streams + 1)
        require(sum(runs) == streams, "an answer for the wrong number of streams")
        return [number % 2 == 0 for number, run in enumerate(runs) for _ in range(run)]


class Has(enum.IntFlag):
    """What became of a string. With no flag it stays as it is."""

    FORM = 1
    UNPACKED_STREAMS = 2
    PACKED_STREAMS = 4
    """Streams that are neither known nor unpacked."""
    TOKENS = 8
    PARSES = 16
    """Some of the unpacked streams have a parse in place of a packer."""


class Forms(Message):
    """Sender: for each string that has streams, what it `Has` and the sizes of its form's parts."""

    KIND = 35
    numbers: bytes

    @classmethod
    def of(cls, forms: Iterable[tuple[Has, Sequence[int]]]) -> "Forms":
        return cls(_pack(number for has, sizes in forms for number in (has, *sizes)))

    def forms(self, strings: int) -> list[tuple[Has, list[int]]]:
        numbers, forms = iter(_unpack(self.numbers, strings * (1 + FORM_PARTS))), []
        for has in numbers:
            sizes = list(itertools.islice(numbers, FORM_PARTS if has else 0))
            whole = has & Has.FORM and len(sizes) == FORM_PARTS and sizes[0]
            require(not has or (whole and has <= sum(Has)), "an impossible form")
            forms.append((Has(has), sizes))
        require(len(forms) == strings, "the wrong number of forms")
        return forms


class Built(Message):
    """Receiver: I have made and verified the files that had a form, but for these among them."""

    KIND = 36
    packed_failures: bytes = b""

    @classmethod
    def of(cls, failures: Iterable[int]) -> "Built":
        return cls(_pack(failures))

    def failures(self, files: int) -> set[int]:
        failures = set(_unpack(self.packed_failures, files))
        require(max(failures, default=0) < files, "a failure of no file")
        return failures


class Padding(Message):
    """Sender: bytes to time the link by, before long work that only a slow link repays."""

    KIND = 37
    noise: bytes


class Abandon(Message):
    """Sender: the forms would cost more than their files, so their run ends here."""

    KIND = 38


class AbandonedError(Exception):
    """Leaves the engine's run, on either side."""


ARCHIVE_MESSAGES = (Offer, Streams, Known, Forms, Built, Padding, Abandon)


def _pack(numbers: Iterable[int]) -> bytes:
    return varints.pack(np.fromiter(numbers, np.uint64))


def _unpack(packed: bytes, most: int) -> list[int]:
    numbers: list[int] = varints.unpack(packed, most).tolist()
    return numbers
