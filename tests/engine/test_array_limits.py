"""A peer cannot order unbounded work or memory with the messages for arrays."""

import pytest

from gcsync.engine import MemoryTarget, Receiver
from gcsync.engine.format.messages import Literals, Orders, Reserve, Spots
from gcsync.engine.numbers.orders import FieldWriter
from gcsync.errors import ProtocolError
from gcsync.protocol import arrays as wire
from gcsync.protocol.versions import ALL, Capability

SIZE = 100 << 20


class Zeros:
    size = SIZE

    def read(self, offset, length):
        return bytes(length)


def feed(messages, capabilities=ALL):
    target = MemoryTarget([SIZE])
    receiver = Receiver(Zeros(), [SIZE], [(0, SIZE)], target, 0, capabilities=capabilities)
    for message in [*messages, None]:
        while receiver.poll():
            pass
        if message:
            receiver.receive(message)


def orders(*parts):
    out = FieldWriter()
    for part in parts:
        out.raw(part) if isinstance(part, bytes) else out.numbers(*part)
    return Orders(out.take())


OPEN = wire.OPEN, 0, 1, 2048
CELLS = (wire.CELLS, 0, 2048), bytes(4)
BEGIN = (wire.BEGIN, 0, 0, 1, 0, 0), bytes(4), (0,)
LOCATE = (wire.LOCATE, 0), bytes(24)
SPOT = Spots(1, bytes(10))


@pytest.mark.parametrize(
    ("messages", "words"),
    [
        ([orders()], "without orders"),
        ([orders((wire.OPEN, 0, 1, 2047))], "out of range"),
        ([orders((wire.OPEN, 0, 1, (1 << 20) + 1))], "out of range"),
        ([orders(*[(wire.OPEN, 0, 1, 1 << 20)] * 25)], "too much content ahead"),
        ([orders(*[OPEN] * 1025)], "too much content ahead"),
        ([orders(OPEN, *CELLS * 65)], "too many orders"),
        ([orders((wire.OPEN, 2, 1, 2048))], "the next literals"),
        ([orders((wire.OPEN, SIZE - 4095, 1, 2048))], "outside the slice"),
        ([orders(*CELLS)], "not open"),
        ([orders(OPEN, *LOCATE * 2)], "too late"),
        ([orders(OPEN, *BEGIN * 2)], "out of turn"),
        ([orders(OPEN, *BEGIN, (wire.RANKS, 0, 0))], "out of turn"),
        ([orders(OPEN, (wire.PARITIES, 0, 0, 2))], "out of turn"),
        ([orders(OPEN, (wire.BEGIN, 0, 2, 1, 0, 0))], "bins that do not suit"),
        ([orders(OPEN, *BEGIN, (wire.PARITIES, 0, 0, 97))], "out of range"),
        ([orders(OPEN, *BEGIN, (wire.PARITIES, 0, 9, 0))], "out of range"),
        ([SPOT] * 3, "out of place"),
        ([Spots(SIZE // wire.BYTES_PER_SPOT + 1, b"")], "too many spots"),
        ([Reserve(wire.MAX_RESERVED + 1, b"")], "too many reserved"),
        ([Literals(b"", length=(1 << 20) + 1)], "length or a form"),
        ([Literals(b"\1\1\0\0x", length=1, planes=True), SPOT], "out of place"),
        ([Literals(b"\0\0\x08\0\0x", scope=9, margin=9, length=1)] * 2, "too many dictionaries"),
    ],
)
def test_the_receiver_refuses(messages, words):
    with pytest.raises(ProtocolError, match=words):
        feed(messages)


@pytest.mark.parametrize(
    "message", [orders(OPEN), SPOT, Literals(b"\1\1\0\0x", 0, 0, False, 1, True)]
)
def test_all_of_it_needs_the_capability(message):
    feed([message])
    with pytest.raises(ProtocolError):
        feed([message], ALL & ~Capability.ARRAYS)
