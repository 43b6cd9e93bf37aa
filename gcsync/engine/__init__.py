"""Sender and receiver as state machines: no sockets, clocks, paths or asyncio.

One run syncs a batch of files, which the engine sees as one new string (the files end to end)
and one old string (whatever the receiver has that may help). Both machines are driven alike:

    while not machine.done:
        message = machine.poll()
        if message is not None:
            send(message)
        elif not machine.done:
            machine.receive(next_message())

The receiver speaks first and last. Calls block while they read, hash and compress.
"""

from gcsync.engine.economy import Economy, LinkSpeed
from gcsync.engine.format.messages import ENGINE_MESSAGES, Answers, Digest
from gcsync.engine.machine import Machine
from gcsync.engine.options import MAX_BIT_UNIT_BYTES, MAX_FILES, Options
from gcsync.engine.ports import MemorySource, MemoryTarget, Source, Stats, Target
from gcsync.engine.receiver import Receiver
from gcsync.engine.sender import Sender

__all__ = [
    "ENGINE_MESSAGES",
    "MAX_BIT_UNIT_BYTES",
    "MAX_FILES",
    "Answers",
    "Digest",
    "Economy",
    "LinkSpeed",
    "Machine",
    "MemorySource",
    "MemoryTarget",
    "Options",
    "Receiver",
    "Sender",
    "Source",
    "Stats",
    "Target",
]
