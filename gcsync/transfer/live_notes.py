"""Sends a server's records to the client as they are made, with the capability LIVE."""

import threading

from gcsync.files.ledger import Record
from gcsync.transfer.link import Link
from gcsync.transfer.messages import Notes

_GATHER_SECONDS = 0.05  # records compress better together


class LiveNotes:
    """The transfer's thread adds records, and the event loop sends them a moment later."""

    def __init__(self, link: Link) -> None:
        self._link, self._lock = link, threading.Lock()
        self._waiting: list[Record] = []

    def add(self, record: Record) -> None:
        with self._lock:
            if not self._waiting:
                self._link.call_later(_GATHER_SECONDS, self.flush)
            self._waiting.append(record)

    def flush(self) -> None:
        with self._lock:
            for notes in Notes.of(self._waiting):
                self._link.send_at_once(notes)
            self._waiting.clear()
