"""What became of each entry."""

import collections
import enum
from collections.abc import Callable, Mapping

from gcsync.errors import FileError
from gcsync.files.disk.names import ITSELF

MAX_LEDGER_BYTES = 256 << 20
_RECORD_BYTES = 100  # what a record takes besides its text


class Outcome(enum.IntEnum):
    CREATED = 1
    UPDATED = 2
    ATTRIBUTES = 3
    DELETED = 4
    FAILED = 5
    SKIPPED = 6
    REMARK = 7
    """Something that the user asked to be told, and that is no change and no problem."""


Record = tuple[Outcome, bytes, str]
"""With a path, and the reason for a failure or a skip, the details of a change, or a remark."""


class Ledger:
    """Counts every outcome, and names the problems; with `itemize`, the changes too."""

    def __init__(self, itemize: bool = False) -> None:
        self.itemize = itemize
        self.counts = collections.Counter[Outcome]()
        self.records: list[Record] = []
        self.on_record: Callable[[Record], None] | None = None
        self._bytes = 0

    def add(self, outcome: Outcome, path: bytes, why: str = "") -> None:
        self.counts[outcome] += 1
        path = path.removeprefix(ITSELF + b"/") or path
        if self.itemize or outcome >= Outcome.FAILED:
            self._bytes += len(path) + len(why) + _RECORD_BYTES
            if self._bytes > MAX_LEDGER_BYTES:
                raise FileError(
                    f"The list of changes and failures has passed {MAX_LEDGER_BYTES >> 20} MiB: "
                    "sync the folders one by one."
                )
            self.records.append(record := (outcome, path, why))
            if self.on_record is not None:
                self.on_record(record)

    def add_all(self, outcome: Outcome, reasons: Mapping[bytes, str]) -> None:
        for path, why in reasons.items():
            self.add(outcome, path, why)
