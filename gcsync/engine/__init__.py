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

import importlib
from typing import TYPE_CHECKING, Literal

from gcsync.engine.economy import Economy, LinkSpeed
from gcsync.engine.format.messages import ENGINE_MESSAGES, Answers, Digest
from gcsync.engine.machine import Machine
from gcsync.engine.options import MAX_BIT_UNIT_BYTES, MAX_FILES, Options
from gcsync.engine.ports import MemorySource, MemoryTarget, Source, Stats, Target

if TYPE_CHECKING:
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
    "preload",
]


def preload(*machines: Literal["Sender", "Receiver"]) -> None:
    """Load machines now, while the caller would wait anyway."""
    for name in machines:
        importlib.import_module(f"gcsync.engine.{name.lower()}")


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Load a machine only when it is asked for: an unchanged tree needs neither."""
        if name not in ("Receiver", "Sender"):
            raise AttributeError(f"module 'gcsync.engine' has no attribute {name!r}")
        return getattr(importlib.import_module(f"gcsync.engine.{name.lower()}"), name)
