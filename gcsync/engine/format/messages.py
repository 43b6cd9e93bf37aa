"""The engine's messages."""

from gcsync.errors import ProtocolError
from gcsync.protocol.codec import Message
from gcsync.protocol.engine import MAX_SLOWNESS


class Opening(Message):
    """Receiver: how much old content there is, and where in it each file's base lies."""

    KIND = 16
    old_size: int = 0
    bases: bytes = b""
    """Empty if there is one file, and all the old content is its base."""


class Questions(Message):
    """Sender: an order for each open segment, then the hashes and parities that they call for."""

    KIND = 17
    columns: bytes


class Answers(Message):
    """Receiver: what matched, and where."""

    KIND = 18
    columns: bytes


class Literals(Message):
    """Sender: the next stretch of content that the receiver lacks."""

    KIND = 19
    data: bytes
    scope: int = 0
    """Unless 0, a new zstd frame starts, whose dictionary lies around so many literals."""
    margin: int = 0
    xz: bool = False
    """`data` is a stream of LZMA2, which may hold the next messages' literals too."""
    length: int = 0
    """Unless 0, how many literals there are. Only with the capability ARRAYS, as is `planes`."""
    planes: bool = False
    """`data` holds the literals as byte planes, outside any frame."""


class Digest(Message):
    """Sender: BLAKE3 of the new string. Every read that it covers has been made."""

    KIND = 20
    digest: bytes


class Verdict(Message):
    """Receiver: whether its result has that digest. If not, a repair pass follows."""

    KIND = 21
    match: bool = True


class AssumedLink(Message):
    """A sender that is the server: the link that `auto` assumes, for the client's summary."""

    KIND = 22
    kilobits_per_second: int
    round_trip_microseconds: int
    basis: int = 0


class Slice(Message):
    """Sender: set aside the segments from `end` on, until all before them is built."""

    KIND = 23
    end: int


class Spots(Message):
    """Sender: prints and hashes of some places in arrays. With `scan`, look for them everywhere."""

    KIND = 24
    count: int
    columns: bytes
    scan: bool = False


class Sightings(Message):
    """Receiver: which spots it has found, and which of those are equal."""

    KIND = 25
    columns: bytes


class Reserve(Message):
    """Sender: ranges of the new string that the rounds are to leave alone."""

    KIND = 26
    count: int
    columns: bytes


class Orders(Message):
    """Sender: the next step for each of some regions of arrays."""

    KIND = 27
    data: bytes
    overlapped: bool = False
    """Its round trip runs beside that of an earlier message, and so is not counted."""


class Replies(Message):
    """Receiver: the outcome of each of the orders of one message."""

    KIND = 28
    data: bytes = b""
    overlapped: bool = False


class Speed(Message):
    """Either side: how fast it works, so that the sender can price the work that it orders."""

    KIND = 30
    has_kernel: bool = True
    slowness: int = 1
    """How many times longer its processor takes than that of a recent server."""

    def __post_init__(self) -> None:
        if not 1 <= self.slowness <= MAX_SLOWNESS:
            raise ProtocolError("The peer stated an impossible speed.")


ENGINE_MESSAGES: tuple[type[Message], ...] = (
    Opening,
    Questions,
    Answers,
    Literals,
    Digest,
    Verdict,
    AssumedLink,
    Slice,
    Spots,
    Sightings,
    Reserve,
    Orders,
    Replies,
    Speed,
)
