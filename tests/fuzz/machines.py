"""Fuzz targets for the engine: one real machine, fed with what a peer might say.

An input is the number of a case and then the peer's messages, in a form that survives mutation:
marks stand between the messages and between their fields, in place of lengths.
"""

import dataclasses
import functools
import random
from collections.abc import Callable
from typing import NamedTuple

from gcsync.engine import ENGINE_MESSAGES, MemoryTarget, Options
from gcsync.protocol.codec import MAX_INT
from tests.support import engine

ATTEMPTS = {"sender": 40, "receiver": 40}
SENDER, RECEIVER = 0, 1
_BETWEEN_MESSAGES, _BETWEEN_FIELDS = b"\xfe\xed\xfa\xce", b"\xfe\xed\xf0\x0d"


class _StrictTarget(MemoryTarget):
    def __init__(self, sizes):
        super().__init__(sizes)
        self._sizes = sizes

    def write(self, index, offset, data):
        assert 0 <= offset <= offset + len(data) <= self._sizes[index]
        super().write(index, offset, data)


class Case(NamedTuple):
    olds: list[bytes]
    news: list[bytes]
    options: Options = Options()
    new_policy: Callable = lambda: None
    """Makes the sender's policy, which learns and so cannot serve twice."""

    def machines(self):
        policy, target = self.new_policy(), _StrictTarget(list(map(len, self.news)))
        return engine.machines(self.olds, self.news, self.options, policy=policy, target=target)[:2]


def machine_target(side, cases):
    """Return a fuzz target for one side, and the function that gives its seeds.

    `cases` is a function that returns a list of `Case`. It is called only when a target is used.
    """

    def target(data):
        case = cases()[int.from_bytes(data[:1]) % len(cases())]
        _feed(case.machines()[side], data[1:])

    def seeds():
        return [bytes([number]) + _heard(case, side) for number, case in enumerate(cases())]

    return target, seeds


def _feed(machine, data):
    for piece in data.split(_BETWEEN_MESSAGES):
        while machine.poll() is not None:
            pass
        if machine.done:
            return
        machine.receive(_message(piece))
    while machine.poll() is not None:
        pass


def _message(piece):
    kind = ENGINE_MESSAGES[int.from_bytes(piece[:1]) % len(ENGINE_MESSAGES)]
    fields = dataclasses.fields(kind)
    parts = piece[1:].split(_BETWEEN_FIELDS) + [b""] * len(fields)
    return kind(
        *(
            part if field.type is bytes else field.type(int.from_bytes(part) % MAX_INT)
            for field, part in zip(fields, parts, strict=False)
        )
    )


def _piece(message):
    parts = (
        value if isinstance(value, bytes) else value.to_bytes(-(-value.bit_length() // 8))
        for value in dataclasses.astuple(message)
    )
    return bytes([ENGINE_MESSAGES.index(type(message))]) + _BETWEEN_FIELDS.join(parts)


def _heard(case, side):
    """Return what one machine hears in a real run of a case."""
    pair, heard = case.machines(), []
    receive = pair[side].receive
    pair[side].receive = lambda message: heard.append(message) or receive(message)
    engine.converse(*pair)
    return _BETWEEN_MESSAGES.join(map(_piece, heard))


@functools.cache
def _cases():
    rng = random.Random(0)
    noise, prose = rng.randbytes(20_000), engine.prose(rng, 20_000)
    files = [prose[:5000], noise[:3000], b"", bytes(4000), noise[9000:]]
    thorough = Options(optimize="bytes")
    short_hashes = functools.partial(engine.ShortHashes, Options(), 2)
    return [
        Case([b""], [prose[:300]]),
        Case([noise], [engine.with_byte_edits(rng, noise, 12)], thorough),
        Case([prose], [engine.edited(rng, prose, 8)], thorough),
        Case([noise], [noise[12_000:] + b"new" + noise[:12_000]]),
        Case(files, [engine.edited(rng, file, 1) for file in files[:4]]),
        Case([noise], [engine.with_byte_edits(rng, noise, 12)], new_policy=short_hashes),
        Case([noise[:1000]], [engine.slipped(rng, noise[:1000], 8)], Options(unit="bit")),
        Case([noise[:500]], [engine.slipped(rng, noise[:500], 4, 4, 2)], Options(3, "bit")),
    ]


sender, sender_seeds = machine_target(SENDER, _cases)
receiver, receiver_seeds = machine_target(RECEIVER, _cases)
