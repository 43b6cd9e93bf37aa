"""rsync's exit codes, for gcsync's errors and results."""

import errno
import os

from gcsync.cli.signals import Interrupted
from gcsync.errors import FileError, GcsyncError, LinkError, ProtocolError, RefusedError, UsageError
from gcsync.files.listing.choice.findings import NoFolder
from gcsync.files.plan.deletions import OVER_THE_LIMIT
from gcsync.net.terms import LoginFailed, Silence
from gcsync.transfer.results import Result

PARTIAL, VANISHED, OVER_MAX_DELETE = 23, 24, 25
TIMED_OUT = 30
MEANINGS = {
    1: "syntax or usage error",
    2: "the two ends do not agree",
    3: "a path cannot be used",
    11: "a file cannot be read or written",
    12: "the connection failed",
    20: "stopped by a signal",
    PARTIAL: "some files/attrs were not transferred",
    VANISHED: "some files vanished before they could be transferred",
    OVER_MAX_DELETE: "--max-delete stopped the deletions",
    TIMED_OUT: "the time ran out",
    255: "the login failed",
}
"""Scripts look for the words of 1, 23 and 24, so those are rsync's."""


class StopTimeReached(GcsyncError):
    """The time of `--stop-at` or `--stop-after` has come."""


_BY_ERROR = {  # the first that fits
    Interrupted: 20,
    UsageError: 1,
    RefusedError: 1,
    ProtocolError: 2,
    NoFolder: 3,
    FileError: 11,
    Silence: TIMED_OUT,
    StopTimeReached: TIMED_OUT,
    LoginFailed: 255,
    LinkError: 12,
}


def code_of_error(error: GcsyncError) -> int:
    return next((code for kind, code in _BY_ERROR.items() if isinstance(error, kind)), 1)


def code_of_result(result: Result, *, sources_missing: bool) -> int:
    codes = {code_of_failure(problem.reason) for problem in result.failures}
    return PARTIAL if sources_missing else min(codes, default=0)


def code_of_failure(reason: str) -> int:
    if reason.startswith(OVER_THE_LIMIT):
        return OVER_MAX_DELETE
    return VANISHED if reason == os.strerror(errno.ENOENT) else PARTIAL
