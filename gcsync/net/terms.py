"""How a connection is run: what each side asks for, and what the handshake settles."""

import math
from dataclasses import field

from gcsync.errors import LinkError, UsageError
from gcsync.net.records import Cipher
from gcsync.protocol.channel import MIN_BWLIMIT
from gcsync.protocol.versions import ALL, VERSIONS, Capability
from gcsync.values import value

DEFAULT_TIMEOUT = 60.0
MIN_TIMEOUT = 0.1
RUN_AGAIN = ": run the command again"
"""The advice after a broken link. A watch, which tries again by itself, leaves it out."""


@value
class Limits:
    """One side's settings. Zero means no limit."""

    timeout: float = DEFAULT_TIMEOUT
    """Seconds of silence after which the link counts as dead."""
    bwlimit: int = 0
    """Bytes a second, in each direction. Only a client sets it."""

    def __post_init__(self) -> None:
        if self.timeout != 0 and not MIN_TIMEOUT <= self.timeout < math.inf:
            raise UsageError(f"The timeout is at least {MIN_TIMEOUT} seconds, or 0 for none.")
        if self.bwlimit != 0 and not self.bwlimit >= MIN_BWLIMIT:
            raise UsageError("The bandwidth limit is at least 1 KiB a second, or 0 for none.")


@value
class Abilities:
    """What one side can speak."""

    versions: range = VERSIONS
    capabilities: Capability = ALL


@value
class Terms:
    """The outcome of a handshake."""

    cipher: Cipher
    is_server: bool
    version: int
    capabilities: Capability
    seed: int
    round_trip: float
    timeout: float
    """The shorter of the two sides', so that a link that is dead one way ends as promptly."""
    bwlimit: int
    key: bytes | None = field(repr=False)
    remarks: tuple[str, ...]
    """Sentences for the user, about what could not be as they asked."""


class Silence(LinkError):
    """Nothing came from the peer within the timeout."""


class LinkCut(LinkError):
    """The peer has closed the connection, or the network has."""


class LoginFailed(LinkError):
    """ssh could not reach the host, or was not let in."""
