"""Runs one side of the protocol, written as a generator, as a state machine."""

from collections.abc import Generator
from typing import TypeAlias, TypeVar

from gcsync.engine.ports import Stats
from gcsync.errors import ProtocolError
from gcsync.protocol.codec import Message

T = TypeVar("T")
M = TypeVar("M", bound=Message)

Script: TypeAlias = Generator[Message | None, Message | None, T]
"""Yields a message to send it, or None to be given the peer's next."""


class Machine:
    """A sender or a receiver."""

    def __init__(self, script: Script[None], stats: Stats) -> None:
        self.stats = stats
        self.done = False
        """The receiver holds a verified copy, and this side has nothing more to send."""
        self._script = script
        self._waiting = False
        self._received: Message | None = None

    def poll(self) -> Message | None:
        """Work until there is a message to send, or return None when done or waiting."""
        if self.done or self._waiting:
            return None
        received, self._received = self._received, None
        try:
            message = self._script.send(received)
        except StopIteration:
            self.done = True
            return None
        self._waiting = message is None
        return message

    def receive(self, message: Message) -> None:
        """Take the peer's next message. The next `poll` acts on it, or raises `ProtocolError`."""
        if not self._waiting:
            raise out_of_place(message)
        self._waiting, self._received = False, message

    def close(self) -> None:
        """Give up an unfinished run. Afterwards no thread of the machine reads its strings."""
        self._script.close()


def expect(kind: type[M]) -> Script[M]:
    message = yield None
    if not isinstance(message, kind):
        raise out_of_place(message)
    return message


def out_of_place(message: Message | None) -> ProtocolError:
    return ProtocolError(f"The peer sent a {type(message).__name__} message out of place.")
