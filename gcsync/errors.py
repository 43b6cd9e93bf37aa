"""Every failure that gcsync reports, sorted by who is at fault.

The text of an error is one sentence with the cause and, where there is one, the remedy.
"""

from typing import ClassVar


class GcsyncError(Exception):
    """The base of every error that gcsync raises on purpose."""

    exit_code: ClassVar[int] = 1


class UsageError(GcsyncError, ValueError):
    """The caller asked for something impossible or malformed."""

    exit_code = 2


class LinkError(GcsyncError):
    """The peer cannot be reached, or the link was cut, damaged or silent for too long."""

    exit_code = 3


class AuthError(GcsyncError):
    """There is no usable key, or the peers hold different ones."""

    exit_code = 4


class ProtocolError(GcsyncError):
    """The peer broke the protocol, passed a limit, or shares no version with us."""

    exit_code = 5


class FileError(GcsyncError):
    """A file or folder, on either side, could not be read or written."""

    exit_code = 6


class RefusedError(GcsyncError):
    """The server's settings forbid the request."""

    exit_code = 7


class JobError(GcsyncError):
    """A job is not in step, or could not be started or stopped."""

    exit_code = 9
