"""Prints what a transfer reports while it runs, in a thread of its own.

So a reader that is slow, such as a pager, holds up neither the transfer nor its keep-alives.
"""

import threading
from collections.abc import Callable
from typing import Generic, Self, TypeVar

T = TypeVar("T")


class LiveOutput(Generic[T]):
    """Any thread may add items. `write` gets those that gather within `seconds` of the first.

    Leaving the block writes the rest, however the transfer has ended. Only then is an error raised
    that `write` has met, so a closed pipe does not stop a transfer halfway.
    """

    def __init__(self, write: Callable[[list[T]], None], seconds: float) -> None:
        self._write, self._seconds = write, seconds
        self._items: list[T] = []
        self._changed, self._is_over = threading.Condition(), False
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        if items := self.stop():
            self._write(items)

    def add(self, item: T) -> None:
        with self._changed:
            self._items.append(item)
            if len(self._items) == 1:
                self._changed.notify()

    def stop(self) -> list[T]:
        """Return the items that have not been written, which are now the caller's to write."""
        with self._changed:
            self._is_over = True
            self._changed.notify()
        self._thread.join()
        error, self._error = self._error, None
        items, self._items = self._items, []
        if error is not None:
            raise error
        return items

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._items or self._is_over)
                if self._changed.wait_for(lambda: self._is_over, self._seconds):
                    return
                items, self._items = self._items, []
            try:
                self._write(items)
            except Exception as error:
                self._error = self._error or error
