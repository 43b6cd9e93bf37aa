"""Every kind of message that a link accepts, and how an error travels as a `Failure`."""

from gcsync.engine import ENGINE_MESSAGES
from gcsync.errors import (
    AuthError,
    FileError,
    GcsyncError,
    ProtocolError,
    RefusedError,
    UsageError,
)
from gcsync.files.listing.reader import FileWithdrawn
from gcsync.protocol.codec import Message
from gcsync.protocol.transfer import MAX_TEXT_BYTES
from gcsync.text import escape
from gcsync.transfer.archives.messages import ARCHIVE_MESSAGES
from gcsync.transfer.base_messages import BASE_MESSAGES
from gcsync.transfer.further_settings import FurtherSettings
from gcsync.transfer.inquiries import INQUIRY_MESSAGES
from gcsync.transfer.messages import TRANSFER_MESSAGES, Failure
from gcsync.transfer.notices import Notice
from gcsync.transfer.surveys import SURVEY_MESSAGES
from gcsync.transfer.sync_messages import SYNC_MESSAGES
from gcsync.transfer.watch_messages import WATCH_MESSAGES

KINDS: tuple[type[Message], ...] = (
    *ENGINE_MESSAGES,
    *TRANSFER_MESSAGES,
    *INQUIRY_MESSAGES,
    *ARCHIVE_MESSAGES,
    *BASE_MESSAGES,
    *SYNC_MESSAGES,
    *WATCH_MESSAGES,
    *SURVEY_MESSAGES,
    FurtherSettings,
    Notice,
)
_PEER_ERRORS = {
    error.exit_code: error
    for error in (UsageError, AuthError, ProtocolError, FileError, RefusedError)
}
_WITHDRAWN = 66  # the code of a `Failure` after which a watch just starts over


def failure_of(error: BaseException) -> Failure:
    if isinstance(error, GcsyncError):
        code = _WITHDRAWN if isinstance(error, FileWithdrawn) else error.exit_code
        return Failure(code, escape(str(error))[:MAX_TEXT_BYTES])
    return Failure(GcsyncError.exit_code, f"gcsync failed unexpectedly ({type(error).__name__}).")


def error_of(failure: Failure, peer: str) -> GcsyncError:
    """Return the error that a peer has reported."""
    kind = {**_PEER_ERRORS, _WITHDRAWN: FileWithdrawn}.get(failure.code, GcsyncError)
    return kind(f"{peer} reports: {escape(failure.text)}")
