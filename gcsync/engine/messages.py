"""The engine's messages."""

from dataclasses import dataclass

from gcsync.messages import Message


@dataclass(frozen=True)
class Opening(Message):
    """Receiver: how much old content there is."""

    KIND = 16
    old_size: int


@dataclass(frozen=True)
class Literals(Message):
    """Sender: the next stretch of content that the receiver lacks."""

    KIND = 19
    data: bytes


@dataclass(frozen=True)
class Digest(Message):
    """Sender: BLAKE3 of the new string. Every read that it covers has been made."""

    KIND = 20
    digest: bytes


@dataclass(frozen=True)
class Verdict(Message):
    """Receiver: whether its result has that digest. If not, a repair pass follows."""

    KIND = 21
    match: bool


ENGINE_MESSAGES: tuple[type[Message], ...] = (Opening, Literals, Digest, Verdict)
