"""The versions of the protocol, and the capabilities that version 2 adds."""

import enum

VERSIONS = range(1, 3)


class Capability(enum.Flag):
    """What a peer can do beyond version 1. A connection has those that both peers state.

    Each value is a bit on the wire, and keeps its meaning for good.
    """

    NOTICES = 1 << 0
    """The server may send sentences for the user, at any time."""
    MEND = 1 << 1
    """The engine can mend a guessed block with Reed-Solomon parities."""
    ARCHIVES = 1 << 2
    """A compressed file can travel as its contents."""
    OPTIONS = 1 << 3
    """A request may be preceded by further settings."""
    SESSIONS = 1 << 4
    """One connection can carry many requests: watching, and two-way sync."""
    PROBES = 1 << 5
    """The channel echoes probes, by which each side measures the link."""
    AUTO = 1 << 6
    """A server that sends chooses its effort by the link, and says what link it assumed."""
    SLICES = 1 << 7
    """The engine can finish one slice of a long string before the next."""
    PACKERS = 1 << 8
    """An archive's streams can also be tokens, a parse, zstd, xz, ASCII85, or Adobe's zlib."""
    ARRAYS = 1 << 9
    """The engine can guess the numbers of an array from the old ones, and send byte planes."""
    BASES = 1 << 10
    """A receiver may ask for samples to choose bases by, and a server says which it chose."""
    SPEED = 1 << 11
    """Each side says how fast it works, before the first large batch."""
    MARKS = 1 << 12
    """A sync can mark folders, and tell what each disk stores. A watch can withdraw a file."""
    LIVE = 1 << 13
    """A server reports changes as they happen, and knows the dispensable settings."""


NONE = Capability(0)
ALL = ~NONE
