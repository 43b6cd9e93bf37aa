"""The `--log-file`, and the errors that go both there and to standard error.

Programs such as rsync-time-backup and Back In Time ignore the exit code. They learn of a fault from
a line with `rsync:` or `rsync error:`, and of a full disk from `No space left on device (28)`. So
errors have that form here.
"""

import contextlib
import errno
import os
import re
import sys
import time
from collections.abc import Iterable

from gcsync import __version__
from gcsync.cli.output import complain
from gcsync.cli.rsync import exit_codes
from gcsync.cli.rsync.formats import shown
from gcsync.files.disk.names import quoted, reason
from gcsync.transfer.notices import UrgentNotice

_ERROR_NUMBERS = {os.strerror(number): number for number in sorted(errno.errorcode)}
# The system's words follow the last quoted path, so a file's name cannot pass for them.
_SYSTEM_WORDS = re.compile(r": ([A-Z][\w /-]+)(?=[^':]*\Z)")


class LogFile:
    """Without a path, errors go to standard error alone. A log that fails stops no transfer."""

    def __init__(self, path: str | None) -> None:
        self._path, self._descriptor = path or "", -1
        try:
            if path:
                self._descriptor = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o644)
        except OSError as error:
            self._give_up(error)

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, -1
        if descriptor >= 0:
            os.close(descriptor)

    def write(self, lines: Iterable[str]) -> None:
        if self._descriptor < 0:
            return
        start = f"{time.strftime('%Y/%m/%d %H:%M:%S')} [{os.getpid()}] "
        data = os.fsencode("".join(f"{start}{shown(line)}\n" for line in lines if line))
        try:
            while data:
                data = data[os.write(self._descriptor, data) :]
        except OSError as error:
            self._give_up(error)

    def notice(self, sentence: str, *, quiet: bool) -> None:
        self.write([f"gcsync: {sentence}"])
        if not quiet or isinstance(sentence, UrgentNotice):
            complain(sentence)

    def failure(self, path: str, why: str) -> None:
        """Tell of one entry that failed."""
        if exit_codes.code_of_failure(why) == exit_codes.VANISHED:
            self._error(f'file has vanished: "{path}"')
        else:
            self.error(f"{quoted(path)}: {why}", exit_codes.code_of_failure(why))

    def error(self, sentence: str, code: int) -> None:
        """The line ends in brackets, with the system's number for the error or the exit code."""
        found = _SYSTEM_WORDS.search(sentence)
        if found and (number := _ERROR_NUMBERS.get(found[1])):
            sentence = f"{sentence[: found.end()]} ({number}){sentence[found.end() :]}"
        self._error(f"rsync: {sentence}" + f" (code {code})" * (not sentence.endswith(")")))

    def exit(self, code: int) -> None:
        """The last line of a run that did not succeed."""
        kind = "warning" if code == exit_codes.VANISHED else "error"
        meaning = exit_codes.MEANINGS[code]
        self._error(f"rsync {kind}: {meaning} (code {code}) [gcsync {__version__}]")

    def _error(self, line: str) -> None:
        self.write([line])
        with contextlib.suppress(OSError):  # the exit code must still tell
            print(shown(line), file=sys.stderr, flush=True)

    def _give_up(self, error: OSError) -> None:
        self.close()
        complain(f"The log {quoted(self._path)} cannot be written: {reason(error)}.")
