"""Fuzz targets for MEND and SIFT: a real machine, fed with what a peer might say in those steps."""

import random

from gcsync.engine import Options
from gcsync.engine.format.orders import Order
from gcsync.protocol.mending import MEND, SIFT
from gcsync.protocol.versions import ALL
from tests.fuzz.machines import _BETWEEN_MESSAGES, _feed, _piece, _StrictTarget
from tests.support import engine, mending

ATTEMPTS = {"mending_sender": 60, "mending_receiver": 60}
_NOISE = random.Random(0).randbytes(6000)
_MENDS = [Order(MEND, 12, 5, span=3)] * 5
_CASES = [
    (*mending.relinked(6000, mending.x86_calls), _MENDS),
    (*mending.relinked(6000, mending.arm64_loads), [Order(MEND, 12, 50)] * 2),
    (*mending.relinked(6000, mending.arm64_calls), [Order(MEND, 12, 30)] * 2),
    (*mending.relinked(6000, mending.names), [Order(MEND, 12, 30)] * 2),
    (_NOISE[:900], _NOISE[:400] + b"new" + _NOISE[401:900], _MENDS),
    (_NOISE, mending.substituted(_NOISE, 0.0005), [Order(SIFT, 0, 24, 7, 12), *_MENDS]),
]


def _machines(number):
    old, new, orders = _CASES[number % len(_CASES)]
    options, target = Options(capabilities=ALL), _StrictTarget([len(new)])
    return engine.machines([old], [new], options, 0, mending.Ordered(*orders), target)[:2]


def _seed(number, side):
    pair, heard = _machines(number), []
    receive = pair[side].receive
    pair[side].receive = lambda message: heard.append(message) or receive(message)
    engine.converse(*pair)
    return bytes([number]) + _BETWEEN_MESSAGES.join(map(_piece, heard))


def mending_sender(data):
    _feed(_machines(int.from_bytes(data[:1]))[0], data[1:])


def mending_sender_seeds():
    return [_seed(number, 0) for number in range(len(_CASES))]


def mending_receiver(data):
    _feed(_machines(int.from_bytes(data[:1]))[1], data[1:])


def mending_receiver_seeds():
    return [_seed(number, 1) for number in range(len(_CASES))]
