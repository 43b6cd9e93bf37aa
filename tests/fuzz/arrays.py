"""Fuzz targets for arrays: a real machine fed with what a peer might say, and byte planes."""

import functools

import numpy as np

from gcsync.engine import Options
from gcsync.engine.rebuild import planes
from gcsync.protocol.versions import ALL
from tests.fuzz.machines import _BETWEEN_MESSAGES, _feed, _piece, _StrictTarget
from tests.support import engine
from tests.support.arrays import moved, weights

ATTEMPTS = {"arrays_sender": 60, "arrays_receiver": 60}
_PLANES_SIZE = 1001


@functools.cache
def _cases():
    """Between them they use every order, and further passes."""
    halves, floats = weights(20_000, "bfloat16"), weights(12_000, "float32")
    far, rows = moved(halves, 1e-4), weights(40_000, "int8")
    far[::500] ^= 0x8000
    patchy = np.where(np.arange(len(rows)) // 5000 % 2, moved(rows, 0.01), rows)
    trained = bytes(moved(floats, 1e-6))
    return [
        (bytes(halves), b"odd" + bytes(far)),
        (bytes(floats), trained[:30_000] + bytes(weights(1500, "float32", 7)) + trained[30_000:]),
        (bytes(rows), bytes(patchy)),
        (bytes(floats), bytes(moved(floats, 0.01, share=0.03))),
        (b"", bytes(halves)),
    ]


def _machines(number):
    old, new = _cases()[number % len(_cases())]
    target = _StrictTarget([len(new)])
    return engine.machines([old], [new], Options(capabilities=ALL), target=target)[:2]


def _seed(number, side):
    pair, heard = _machines(number), []
    receive = pair[side].receive
    pair[side].receive = lambda message: heard.append(message) or receive(message)
    engine.converse(*pair)
    return bytes([number]) + _BETWEEN_MESSAGES.join(map(_piece, heard))


def arrays_sender(data):
    _feed(_machines(int.from_bytes(data[:1]))[0], data[1:])


def arrays_sender_seeds():
    return [_seed(number, 0) for number in range(len(_cases()))]


def arrays_receiver(data):
    _feed(_machines(int.from_bytes(data[:1]))[1], data[1:])


def arrays_receiver_seeds():
    return [_seed(number, 1) for number in range(len(_cases()))]


def byte_planes(data):
    assert len(planes.expand(data, _PLANES_SIZE)) == _PLANES_SIZE


def byte_planes_seeds():
    content = bytes(weights(_PLANES_SIZE, "bfloat16"))[:_PLANES_SIZE]
    return [planes.compress(content, width) for width in (1, 2, 4, 8)]
