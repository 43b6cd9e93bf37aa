"""The sender and the receiver of `push`, joined in one process by their encoded messages."""

import os
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from tempfile import TemporaryFile

from gcsync.engine import ENGINE_MESSAGES, Machine, Options, Receiver, Sender, Source, Stats
from gcsync.engine.format.messages import Digest, Literals, Questions
from gcsync.engine.policy import Policy
from gcsync.protocol.codec import Message, decode, encode

_BLOCK = 1 << 16


@dataclass
class Tally:
    """What one run put on the link."""

    stats: Stats
    sent: int = 0
    """Bytes of the sender's encoded messages; `received` are the receiver's."""
    received: int = 0
    turns: int = 0
    """The times that the sender spoke and waited for a reply."""
    passes: int = 0
    ends_with_literals: bool = False
    literal_bits: int = 0
    """As compressed."""
    order_bits: int = 0
    round_bits: int = 0
    """Questions and answers."""
    exact: bool = False
    """Whether the receiver's result is the new string, compared in full."""


def exchange(
    old: Source,
    new: Source,
    options: Options,
    seed: int,
    *,
    policy: Policy | None = None,
    packed: bool = True,
) -> Tally:
    """Sync `old` to `new`."""
    sizes, bases = [new.size], [(0, old.size)]
    with ExitStack() as files:
        copy = Copy(new, files)
        sender = Sender(new, sizes, options, seed, policy=policy, packed=packed)
        receiver = Receiver(
            old,
            sizes,
            bases,
            copy,
            seed,
            options.unit,
            capabilities=options.capabilities,
            packed=packed,
        )
        tally, previous = Tally(sender.stats), None
        for speaker, message, size in converse(sender, receiver):
            if speaker is sender:
                tally.sent += size
            else:
                tally.received += size
            tally.turns += isinstance(message, Questions | Digest)
            if isinstance(message, Literals):
                tally.literal_bits += 8 * len(message.data)
            elif isinstance(message, Digest):
                tally.passes += 1
                tally.ends_with_literals = isinstance(previous, Literals)
            previous = message
    tally.order_bits = sender.bits["orders"]
    tally.round_bits = sender.bits["questions"] + sender.bits["answers"]
    tally.exact = copy.exact
    return tally


def converse(sender: Machine, receiver: Machine) -> Iterator[tuple[Machine, Message, int]]:
    """Run both to their end, and yield each message with its speaker and its encoded size."""
    inboxes = {sender: deque[bytes](), receiver: deque[bytes]()}
    while not (sender.done and receiver.done):
        for machine, peer in (receiver, sender), (sender, receiver):
            message = machine.poll()
            if message is None and inboxes[machine]:
                machine.receive(decode(inboxes[machine].popleft(), ENGINE_MESSAGES))
                message = machine.poll()
            if message is not None:
                inboxes[peer].append(frame := encode(message))
                yield machine, message, len(frame)


class Copy:
    """A target that stores only the blocks in which it differs from the original.

    Those are rare, but a repair pass reads them back. They go to a temporary file in `files`.
    """

    def __init__(self, original: Source, files: ExitStack) -> None:
        self._original, self._files = original, files
        self._written = 0
        self._wrong: set[int] = set()
        self._spill: int | None = None

    @property
    def exact(self) -> bool:
        return self._written == self._original.size and not self._wrong

    def keep(self, index: int) -> bool:
        return False

    def write(self, index: int, offset: int, data: bytes | memoryview) -> None:
        end = offset + len(data)
        if offset <= self._written:
            self._written = max(self._written, end)
        for start in range(offset - offset % _BLOCK, end, _BLOCK):
            right = self._original_block(start)
            block = bytearray(self._block(start) if start in self._wrong else right)
            low, high = max(start, offset), min(start + _BLOCK, end)
            block[low - start : high - start] = data[low - offset : high - offset]
            if block == right:
                self._wrong.discard(start)
            else:
                self._wrong.add(start)
                os.pwrite(self._spill_file(), block, start)

    def read(self, index: int, offset: int, length: int) -> bytes:
        starts = range(offset - offset % _BLOCK, offset + length, _BLOCK)
        return b"".join(map(self._block, starts))[offset % _BLOCK :][:length]

    def _block(self, start: int) -> bytes:
        if start in self._wrong:
            return os.pread(self._spill_file(), _BLOCK, start)
        return self._original_block(start)

    def _original_block(self, start: int) -> bytes:
        return self._original.read(start, min(_BLOCK, self._original.size - start))

    def _spill_file(self) -> int:
        if self._spill is None:
            self._spill = self._files.enter_context(TemporaryFile()).fileno()  # noqa: SIM115
        return self._spill
