"""Sentences for the user that are not errors: the message that carries one, and their list."""

import threading

from gcsync.errors import ProtocolError
from gcsync.protocol.channel import MAX_NOTICE_CHARACTERS
from gcsync.protocol.codec import Message
from gcsync.text import escape

MAX_NOTICES = 100  # of one transfer: more than a person reads, and all that a peer makes us keep


class UrgentNotice(str):
    """A notice that is shown even to a user who has asked for quiet."""

    __slots__ = ()


class Notice(Message):
    """Server, at any time, with the capability NOTICES: show this to the user."""

    KIND = 10
    text: str
    urgent: bool = False
    """Only with the capability BASES."""

    def __post_init__(self) -> None:
        if len(self.text) > MAX_NOTICE_CHARACTERS:
            raise ProtocolError("The peer sent a notice that is too long to show.")


class Notices:
    """The notices of one transfer, in order. Any thread may add one."""

    def __init__(self) -> None:
        self.sentences: tuple[str, ...] = ()
        self._lock = threading.Lock()

    def add(self, sentence: str) -> str | None:
        """Return the sentence as it is safe to show, or None for a repeat or one too many."""
        shown = escape(sentence)[:MAX_NOTICE_CHARACTERS]
        shown = UrgentNotice(shown) if isinstance(sentence, UrgentNotice) else shown
        with self._lock:
            if not shown or shown in self.sentences or len(self.sentences) >= MAX_NOTICES:
                return None
            self.sentences += (shown,)
        return shown
