"""Fuzz targets for the engine: one real machine, fed with what a peer might say.

An input is the number of a case and then the peer's messages, in a form that survives mutation:
marks stand between the messages and between their fields, in place of lengths.
"""

import dataclasses
import functools
import random

from gcsync.engine import ENGINE_MESSAGES, MemoryTarget, Options
from gcsync.protocol.codec import MAX_INT
from tests.support import engine

ATTEMPTS = {"sender": 40, "receiver": 40}
_BETWEEN_MESSAGES, _BETWEEN_FIELDS = b"\xfe\xed\xfa\xce", b"\xfe\xed\xf0\x0d"


class _StrictTarget(MemoryTarget):
    def __init__(self, sizes):
        super().__init__(sizes)
        self._sizes = sizes

    def write(self, index, offset, data):
        assert 0 <= offset <= offset + len(data) <= self._sizes[index]
        super().write(index, offset, data)


@functools.cache
def _cases():
    """Old files, new files, options, and the width to which hashes are cut."""
    rng = random.Random(0)
    noise, prose = rng.randbytes(20_000), engine.prose(rng, 20_000)
    files = [prose[:5000], noise[:3000], b"", bytes(4000), noise[9000:]]
    thorough = Options(optimize="bytes")
    return [
        ([b""], [prose[:300]], Options(), None),
        ([noise], [engine.with_byte_edits(rng, noise, 12)], thorough, None),
        ([prose], [engine.edited(rng, prose, 8)], thorough, None),
        ([noise], [noise[12_000:] + b"new" + noise[:12_000]], Options(), None),
        (files, [engine.edited(rng, file, 1) for file in files[:4]], Options(), None),
        ([noise], [engine.with_byte_edits(rng, noise, 12)], Options(), 2),
        ([noise[:1000]], [engine.slipped(rng, noise[:1000], 8)], Options(unit="bit"), None),
        ([noise[:500]], [engine.slipped(rng, noise[:500], 4, 4, 2)], Options(3, "bit"), None),
    ]


def _machines(number):
    olds, news, options, width = _cases()[number % len(_cases())]
    policy = width and engine.ShortHashes(options, width)
    target = _StrictTarget(list(map(len, news)))
    return engine.machines(olds, news, options, policy=policy, target=target)[:2]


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


def _seed(number, side):
    """What one machine hears in a real run of a case."""
    pair, heard = _machines(number), []
    receive = pair[side].receive
    pair[side].receive = lambda message: heard.append(message) or receive(message)
    engine.converse(*pair)
    return bytes([number]) + _BETWEEN_MESSAGES.join(map(_piece, heard))


def sender(data):
    _feed(_machines(int.from_bytes(data[:1]))[0], data[1:])


def sender_seeds():
    return [_seed(number, 0) for number in range(len(_cases()))]


def receiver(data):
    _feed(_machines(int.from_bytes(data[:1]))[1], data[1:])


def receiver_seeds():
    return [_seed(number, 1) for number in range(len(_cases()))]
