"""Fuzz targets for MEND and SIFT: a real machine, fed with what a peer might say in those steps."""

import functools
import random

from gcsync.engine import Options
from gcsync.engine.format.orders import Order
from gcsync.protocol.mending import MEND, SIFT
from gcsync.protocol.versions import ALL
from tests.fuzz.machines import RECEIVER, SENDER, Case, machine_target
from tests.support import mending

ATTEMPTS = {"mending_sender": 60, "mending_receiver": 60}
_NOISE = random.Random(0).randbytes(6000)
_MENDS = [Order(MEND, 12, 5, span=3)] * 5
_PAIRS_AND_ORDERS = [
    (*mending.relinked(6000, mending.x86_calls), _MENDS),
    (*mending.relinked(6000, mending.arm64_loads), [Order(MEND, 12, 50)] * 2),
    (*mending.relinked(6000, mending.arm64_calls), [Order(MEND, 12, 30)] * 2),
    (*mending.relinked(6000, mending.names), [Order(MEND, 12, 30)] * 2),
    (_NOISE[:900], _NOISE[:400] + b"new" + _NOISE[401:900], _MENDS),
    (_NOISE, mending.substituted(_NOISE, 0.0005), [Order(SIFT, 0, 24, 7, 12), *_MENDS]),
]


@functools.cache
def _cases():
    return [
        Case([old], [new], Options(capabilities=ALL), functools.partial(mending.Ordered, *orders))
        for old, new, orders in _PAIRS_AND_ORDERS
    ]


mending_sender, mending_sender_seeds = machine_target(SENDER, _cases)
mending_receiver, mending_receiver_seeds = machine_target(RECEIVER, _cases)
