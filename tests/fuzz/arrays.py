"""Fuzz targets for arrays: a real machine fed with what a peer might say, and byte planes."""

import functools

import numpy as np

from gcsync.engine import Options
from gcsync.engine.rebuild import planes
from gcsync.protocol.versions import ALL
from tests.fuzz.machines import RECEIVER, SENDER, Case, machine_target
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
    pairs = [
        (bytes(halves), b"odd" + bytes(far)),
        (bytes(floats), trained[:30_000] + bytes(weights(1500, "float32", 7)) + trained[30_000:]),
        (bytes(rows), bytes(patchy)),
        (bytes(floats), bytes(moved(floats, 0.01, share=0.03))),
        (b"", bytes(halves)),
    ]
    return [Case([old], [new], Options(capabilities=ALL)) for old, new in pairs]


arrays_sender, arrays_sender_seeds = machine_target(SENDER, _cases)
arrays_receiver, arrays_receiver_seeds = machine_target(RECEIVER, _cases)


def byte_planes(data):
    assert len(planes.expand(data, _PLANES_SIZE)) == _PLANES_SIZE


def byte_planes_seeds():
    content = bytes(weights(_PLANES_SIZE, "bfloat16"))[:_PLANES_SIZE]
    return [planes.compress(content, width) for width in (1, 2, 4, 8)]
