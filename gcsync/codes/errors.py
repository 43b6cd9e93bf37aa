"""The two ways in which a decoder declines to answer."""

from gcsync.errors import GcsyncError, UsageError


class DecodingFailure(GcsyncError):
    """No message fits what was received, or more than one does."""

    def __init__(self, message: str, ambiguous: bool = False) -> None:
        super().__init__(message)
        self.ambiguous = ambiguous
        """Whether several messages fit, so that one more parity may tell them apart."""


class WorkLimitError(UsageError):
    """Decoding would take more work or memory than the stated bound."""
