"""A fuzz target for the bytes that the public receiver is fed."""

import gcsync
from tests.support.archives import edited, prose

ATTEMPTS = {"delta_receiver": 100}

_OLD = prose(1500)


def delta_receiver(data):
    receiver = gcsync.DeltaReceiver(_OLD, max_size=10_000)
    receiver.feed(data)
    assert not receiver.done or receiver.result == edited(_OLD)


def delta_receiver_seeds():
    sender, receiver = gcsync.DeltaSender(edited(_OLD), seed=0), gcsync.DeltaReceiver(_OLD)
    said = [sender.start()]
    while not sender.done:
        said.append(sender.feed(receiver.feed(said[-1])))
    return [b"".join(said)]
