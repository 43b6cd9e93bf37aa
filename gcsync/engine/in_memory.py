"""The engine for a program that has both versions in memory, and a transport of its own.

    sender, receiver = DeltaSender(new), DeltaReceiver(old)
    data = sender.start()
    while not sender.done:
        data = sender.feed(receiver.feed(data))

Neither side does any I/O. The transport must deliver bytes in order, and may cut them anywhere.
protocols/engine.md specifies what the two sides exchange.
"""

import abc
import dataclasses
import os

from gcsync.engine.format.messages import ENGINE_MESSAGES
from gcsync.engine.machine import Machine, out_of_place
from gcsync.engine.options import MAX_BIT_UNIT_BYTES, Optimize, Options, Unit
from gcsync.engine.ports import MemorySource, MemoryTarget
from gcsync.engine.receiver import Receiver
from gcsync.engine.sender import Sender
from gcsync.errors import ProtocolError, UsageError
from gcsync.protocol.channel import MAX_FRAME
from gcsync.protocol.codec import Message, decode, encode
from gcsync.protocol.versions import ALL, Capability

_VERSION = 1
_LENGTH_BYTES = 4
_SEED_BYTES = 8

Bytes = bytes | bytearray | memoryview


class Greeting(Message):
    """The first message of each side. The receiver's has no more than the first two fields."""

    KIND = 0
    version: int
    capabilities: int
    size: int = 0
    seed: bytes = b""
    bits: bool = False


class _Endpoint(abc.ABC):
    """Cuts the peer's bytes into messages, and runs one side of the engine on them."""

    def __init__(self) -> None:
        self._machine: Machine | None = None
        self._unread = bytearray()
        self._error: ProtocolError | None = None

    @property
    def done(self) -> bool:
        """Whether the receiver has a verified copy, and this side needs no more bytes."""
        return self._machine is not None and self._machine.done

    def feed(self, data: Bytes) -> bytes:
        """Take bytes from the peer, and return those to send to it, which may be none.

        Raises `ProtocolError` if the peer's bytes are wrong, and then again at each later call.
        """
        if self._error is not None:
            raise self._error
        self._unread += _as_bytes(data, "The peer's data")
        try:
            return b"".join(map(_framed, self._work()))
        except ProtocolError as error:
            self._error = error
            if self._machine is not None:
                self._machine.close()
            raise

    @abc.abstractmethod
    def _begin(self, greeting: Greeting, shared: Capability) -> tuple[Machine, list[Message]]:
        """Return the engine's side, and what to send before its messages."""

    def _work(self) -> list[Message]:
        replies = list[Message]()
        while (frame := self._next_frame()) is not None:
            if self._machine is None:
                greeting = decode(frame, [Greeting])
                if greeting.version != _VERSION:
                    raise ProtocolError(f"The peer speaks version {greeting.version}, not 1.")
                shared = Capability(greeting.capabilities & ALL.value)
                self._machine, replies = self._begin(greeting, shared)
            elif self._machine.done:
                raise out_of_place(decode(frame, ENGINE_MESSAGES))
            else:
                self._machine.receive(decode(frame, ENGINE_MESSAGES))
            replies += iter(self._machine.poll, None)
        return replies

    def _next_frame(self) -> bytes | None:
        if len(self._unread) < _LENGTH_BYTES:
            return None
        if (length := int.from_bytes(self._unread[:_LENGTH_BYTES])) > MAX_FRAME:
            raise ProtocolError("The peer sent a message that is too long.")
        if len(self._unread) < (end := _LENGTH_BYTES + length):
            return None
        frame = bytes(self._unread[_LENGTH_BYTES:end])
        del self._unread[:end]
        return frame


class DeltaSender(_Endpoint):
    """Sends `new` to a `DeltaReceiver`. The options are those of `Settings`.

    The same `seed`, from 0 to 2**64 - 1, gives the same bytes. By default it is random.
    """

    def __init__(
        self,
        new: Bytes,
        *,
        delta: int = 2,
        unit: Unit = "byte",
        optimize: Optimize = "balanced",
        seed: int | None = None,
    ) -> None:
        super().__init__()
        self._new = MemorySource(_as_bytes(new, "The new version"))
        self._options = Options(delta, unit, optimize)
        if unit == "bit" and self._new.size > MAX_BIT_UNIT_BYTES:
            raise UsageError(f"The unit 'bit' takes at most {MAX_BIT_UNIT_BYTES >> 20} MiB.")
        self._seed = int.from_bytes(os.urandom(_SEED_BYTES)) if seed is None else int(seed)
        if not 0 <= self._seed < 1 << 8 * _SEED_BYTES:
            raise UsageError("The seed is a number from 0 to 2**64 - 1.")

    def start(self) -> bytes:
        """Return the first bytes to send."""
        seed, bits = self._seed.to_bytes(_SEED_BYTES), self._options.unit == "bit"
        return _framed(Greeting(_VERSION, ALL.value, self._new.size, seed, bits))

    def _begin(self, greeting: Greeting, shared: Capability) -> tuple[Machine, list[Message]]:
        options = dataclasses.replace(self._options, capabilities=shared)
        return Sender(self._new, [self._new.size], options, self._seed), []


class DeltaReceiver(_Endpoint):
    """Builds the sender's version from `old`. It refuses one of more than `max_size` bytes."""

    def __init__(self, old: Bytes = b"", *, max_size: int = 1 << 30) -> None:
        super().__init__()
        self._old, self._max_size = MemorySource(_as_bytes(old, "The old version")), max_size
        self._target = MemoryTarget([0])

    @property
    def result(self) -> bytes:
        """The sender's version, which has been checked against its BLAKE3 hash."""
        if not self.done:
            raise UsageError("The receiver has no result before it is done.")
        return bytes(self._target.files[0])

    def _begin(self, greeting: Greeting, shared: Capability) -> tuple[Machine, list[Message]]:
        size, old = greeting.size, self._old
        most = min(self._max_size, MAX_BIT_UNIT_BYTES) if greeting.bits else self._max_size
        if size > most:
            raise ProtocolError(f"The peer offers {size:,} bytes, and the limit is {most:,}.")
        if greeting.bits and old.size > MAX_BIT_UNIT_BYTES:
            raise ProtocolError("The peer chose the unit 'bit', for which `old` is too large.")
        if len(greeting.seed) != _SEED_BYTES:
            raise ProtocolError("The peer sent a seed of the wrong length.")
        seed, bases = int.from_bytes(greeting.seed), [(0, old.size)]
        unit: Unit = "bit" if greeting.bits else "byte"
        receiver = Receiver(old, [size], bases, self._target, seed, unit, capabilities=shared)
        return receiver, [Greeting(_VERSION, ALL.value)]


def _framed(message: Message) -> bytes:
    frame = encode(message)
    return len(frame).to_bytes(_LENGTH_BYTES) + frame


def _as_bytes(data: Bytes, what: str) -> bytes:
    """Copy whatever could change while it is in use."""
    try:
        return data if type(data) is bytes else memoryview(data).tobytes()
    except TypeError:
        raise UsageError(f"{what} must be bytes, not {type(data).__name__}.") from None
