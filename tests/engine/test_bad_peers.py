"""Whatever the peer sends, a machine goes on or raises the one protocol error."""

import contextlib
import random
import tracemalloc

import numpy as np
import pytest
import zstandard

from gcsync.engine import MemorySource, MemoryTarget, Options, Receiver, Sender
from gcsync.engine.format.columns import ColumnWriter
from gcsync.engine.format.messages import Answers, Digest, Literals, Opening, Questions, Verdict
from gcsync.engine.format.orders import Menu, Order, RoundPlan
from gcsync.engine.rebuild import xz
from gcsync.errors import ProtocolError
from gcsync.protocol.codec import encode
from gcsync.protocol.engine import CHECK, CONFIRM, FAR, FINAL, GC, MAX_DICTIONARY, NEAR, PARITY, VT
from tests.support.engine import converse, edited, machines, some_text
from tests.support.mutations import mutated

SIZE = 3 << 20


@pytest.mark.parametrize("unit", ["byte", "bit"])
def test_a_damaged_frame_never_gives_a_wrong_result(unit):
    finished = 0
    for seed in range(80):
        rng = random.Random(seed)
        olds = [some_text(rng, 3000), some_text(rng, 200)]
        news = [edited(rng, olds[0], 4), olds[1]]
        sender, receiver, target = machines(olds, news, Options(unit=unit, optimize="bytes"))
        spared = iter(range(rng.randrange(8)))

        def tamper(frame, rng=rng, spared=spared):
            if next(spared, None) is not None or frame[1] == Verdict.KIND or rng.random() < 0.6:
                return frame
            at = rng.randrange(len(frame))
            flipped = frame[:at] + bytes([frame[at] ^ 1 << rng.randrange(8)]) + frame[at + 1 :]
            return rng.choice([flipped, flipped, mutated(frame, rng)])

        with contextlib.suppress(ProtocolError, TimeoutError):
            converse(sender, receiver, tamper)
            assert target.files == news
            finished += 1
    assert 0 < finished < 80


def questions(order, padding=0):
    out, plan = ColumnWriter(), RoundPlan.waiting(1)
    plan.give(np.array([0]), order)
    Menu().write(out, plan)
    return Questions(out.pack() + bytes(padding))


def frame(content, **parameters):
    settings = zstandard.ZstdCompressionParameters(
        format=zstandard.FORMAT_ZSTD1_MAGICLESS, **parameters
    )
    stream = zstandard.ZstdCompressor(compression_params=settings).compressobj()
    return stream.compress(content) + stream.flush()


def feed(machine, messages):
    for message in messages:
        while machine.poll() is not None:
            pass
        machine.receive(message)
    machine.poll()


@pytest.mark.parametrize(
    ("messages", "cause"),
    [
        ([questions(Order(CHECK, 57))], "malformed"),
        ([questions(Order(CHECK, 8, 4096))], "malformed"),
        ([questions(Order(), padding=1)], "malformed"),
        ([questions(Order(CONFIRM))], "not likely"),
        ([questions(Order(PARITY))], "not asked for"),
        ([questions(Order(VT))], "too long a segment"),
        ([questions(Order(GC, amount=2))], "bearable cost"),
        ([questions(Order(NEAR, amount=2, span=17))], "impossible length"),
        ([questions(Order(NEAR, amount=4096, span=16, reach=48))], "too much work"),
        ([questions(Order(FAR, amount=2, span=16))], "too large an index"),
        ([questions(Order())] * 201, "a round too many"),
        ([Literals(b"no zstd at all")], "zstd"),
        ([Literals(frame(b"short"))], "another length"),
        ([Literals(frame(bytes(SIZE), window_log=27))], "zstd"),
        ([Literals(frame(bytes(64 << 20)))] * 2, "another length"),
        ([Literals(frame(bytes(1 << 20)), SIZE + 1)], "more literals"),
        ([Literals(frame(bytes(1 << 20)), 1)] * 4, "out of place"),
        ([Literals(b"no xz at all", xz=True)], "LZMA2"),
        ([Literals(xz.compress(b"short"), xz=True)], "another length"),
        ([Literals(xz.compress(bytes(SIZE)), xz=True), Literals(b"more")], "another length"),
        ([Digest(bytes(32))], "out of place"),
        ([Opening()], "out of place"),
        ([*[Literals(frame(bytes(1 << 20)), 1)] * 3, Digest(b"")] * 4 + [Opening()], "differs"),
    ],
)
def test_a_receiver_refuses_in_little_memory(messages, cause):
    receiver = Receiver(MemorySource(bytes(SIZE)), [SIZE], [(0, SIZE)], MemoryTarget([SIZE]), 0)
    tracemalloc.start()
    try:
        with pytest.raises(ProtocolError, match=cause):
            feed(receiver, messages)
        assert tracemalloc.get_traced_memory()[1] < 16 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("messages", "cause"),
    [
        ([Opening(1 << 48)], "outside its old content"),
        ([Opening(10, b"\xff" * 9)], "malformed"),
        ([Opening(), *[Verdict(False), Opening()]], "out of place"),
        ([Verdict()], "out of place"),
    ],
)
def test_a_sender_refuses(messages, cause):
    with pytest.raises(ProtocolError, match=cause):
        feed(Sender(MemorySource(bytes(1000)), [1000], Options(), 0), messages)


class OneOrder:
    def __init__(self, order):
        self._order = order

    def plan(self, rounds):
        plan = RoundPlan.waiting(len(rounds.agenda))
        plan.give(np.arange(len(rounds.agenda) * (rounds.number == 0)), self._order)
        return plan


@pytest.mark.parametrize(
    ("shift", "inside"), [(-501, False), (-500, True), (499, True), (500, False)]
)
def test_an_anchor_must_be_found_within_the_old_string(shift, inside):
    new = MemorySource(random.Random(0).randbytes(1000))
    sender = Sender(new, [1000], Options(), 0, policy=OneOrder(Order(NEAR, 8, 2, span=16)))
    out = ColumnWriter()
    out.flags(np.array([True]))
    out.integers(np.array([shift]))
    refusal = pytest.raises(ProtocolError, match="an anchor's place outside")
    with contextlib.nullcontext() if inside else refusal:
        feed(sender, [Opening(1000), Answers(out.pack())])
    assert sender.stats.rounds == inside


def test_too_large_a_dictionary_is_refused_before_it_is_read():
    old = bytes(MAX_DICTIONARY + (2 << 20))
    policy = OneOrder(Order(CHECK, 40, 32, mode=FINAL))
    sender, receiver, _ = machines([old], [old[:-1] + b"!"], Options(), policy=policy)

    def widen(frame):
        return encode(Literals(b"", margin=MAX_DICTIONARY)) if frame[1] == Literals.KIND else frame

    with pytest.raises(ProtocolError, match="too large a dictionary"):
        converse(sender, receiver, widen)
