"""Memory that a server's transfers share. One that does not fit waits for its turn."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

_PATIENCE = 0.1  # seconds between two looks at whether the client is still there


class Pool:
    def __init__(self, size: int) -> None:
        self._size = self._free = size
        self._released = threading.Condition()

    @contextlib.contextmanager
    def hold(self, amount: int, check: Callable[[], None]) -> Iterator[None]:
        """Take `amount`, or all if that is more. `check` raises to end the wait."""
        amount = min(amount, self._size)
        with self._released:
            while amount > self._free:
                check()
                self._released.wait(_PATIENCE)
            self._free -= amount
        try:
            yield
        finally:
            with self._released:
                self._free += amount
                self._released.notify_all()


@dataclass(frozen=True)
class Budget:
    """A transfer takes from `listings` before `engines`, so none waits for one that waits."""

    listings: Pool = field(default_factory=lambda: Pool(512 << 20))
    engines: Pool = field(default_factory=lambda: Pool(640 << 20))


def engine_memory(content: int) -> int:
    """About what an engine run needs for this many bytes, new and old together."""
    return min(200 << 20, (4 << 20) + 4 * content)


def listing_memory(entries: int, column_bytes: int) -> int:
    return 200 * entries + 3 * column_bytes
