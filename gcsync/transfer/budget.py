"""What a server's clients share: turns, descriptors and memory. One that does not fit waits.

A *turn* is the right to run one exchange, with a thread and descriptors for its files. A client
that waits for one, or a watching client that is idle, costs only its socket.

An engine run needs most of its memory only while it computes. So it holds that memory only then,
and gives it back whenever it turns to its peer. So a slow client keeps nobody from working, and
busy ones take it in turns, a message at a time. A listing stays in memory to the end, and is held
to the end.
"""

import asyncio
import collections
import contextlib
import resource
import sys
import threading
from collections.abc import AsyncIterator, Iterator
from dataclasses import field

from gcsync.transfer.link import Link
from gcsync.values import value

MAX_TURNS = 64
MAX_COMPUTING = 4  # more engine runs at once would mostly pass the interpreter's lock around
TRANSFER_DESCRIPTORS = 40  # the most that one transfer has open, in the deepest tree
WAIT_NOTICE = "The server is busy with other clients: waiting for a turn."

_SPARE_DESCRIPTORS = 24  # for the event loop, the listener, imports and key files
_WANTED_DESCRIPTORS = 10_240  # the most that macOS is sure to grant
_QUIET_SECONDS = 0.5  # a shorter wait is not worth telling


class Pool:
    """Bytes of memory, which the threads of transfers get in the order in which they ask."""

    def __init__(self, size: int, *, max_holders: int = sys.maxsize) -> None:
        self._size = self._free = size
        self._least = size // max_holders
        self._lock = threading.Lock()
        self._queue = collections.deque[tuple[int, threading.Event]]()

    def take(self, amount: int, link: Link) -> int:
        """Wait for `amount`, or all if that is more, and return what was taken."""
        amount, granted = min(max(amount, self._least), self._size), threading.Event()
        with self._lock:
            self._queue.append((amount, granted))
            self._grant()
        try:
            while not granted.wait(_QUIET_SECONDS):
                link.check()
                if link.channel.is_server:
                    link.notify(WAIT_NOTICE)
        except BaseException:
            with self._lock:
                if granted.is_set():
                    self._free += amount
                else:
                    self._queue.remove((amount, granted))
                self._grant()
            raise
        return amount

    def give(self, amount: int) -> None:
        with self._lock:
            self._free += amount
            self._grant()

    def _grant(self) -> None:
        while self._queue and self._queue[0][0] <= self._free:
            amount, granted = self._queue.popleft()
            self._free -= amount
            granted.set()


# One for the process, clients and servers alike, since they share its memory and its interpreter.
_ENGINES = Pool(640 << 20, max_holders=MAX_COMPUTING)


@value
class Budget:
    """A transfer takes a turn, then `listings`, then `engines`: none waits for one that waits."""

    turns: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(MAX_TURNS))
    listings: Pool = field(default_factory=lambda: Pool(512 << 20))
    engines: Pool = _ENGINES

    @contextlib.asynccontextmanager
    async def turn(self, link: Link) -> AsyncIterator[None]:
        """Wait, in order of arrival, for the right to run one exchange."""
        telling = asyncio.get_running_loop().call_later(_QUIET_SECONDS, link.notify, WAIT_NOTICE)
        try:
            await self.turns.acquire()
        finally:
            telling.cancel()
        try:
            yield
        finally:
            self.turns.release()

    @contextlib.contextmanager
    def listing_turn(self, link: Link, memory: int) -> Iterator[None]:
        held = self.listings.take(memory, link)
        try:
            yield
        finally:
            self.listings.give(held)

    @contextlib.contextmanager
    def engine_turn(self, link: Link, content: int) -> Iterator[None]:
        """Hold memory for an engine run on so many bytes, except while waiting for the peer.

        A turn within a turn stands in for the outer one, so that no thread waits for itself.
        """
        with link.around_waits():
            held = self.engines.take(engine_memory(content), link)

            @contextlib.contextmanager
            def given_back() -> Iterator[None]:
                nonlocal held
                amount, held = held, 0
                self.engines.give(amount)
                yield
                held = self.engines.take(engine_memory(content), link)

            outer, link.around_waits = link.around_waits, given_back
            try:
                yield
            finally:
                link.around_waits = outer
                self.engines.give(held)


def engine_memory(content: int) -> int:
    """About what an engine run needs for this many bytes, new and old together."""
    return min(200 << 20, (4 << 20) + 4 * content)


def listing_memory(entries: int, column_bytes: int) -> int:
    return 200 * entries + 3 * column_bytes


def share_descriptors() -> tuple[int, int]:
    """How many connections and how many turns this process can afford, each with half.

    The usual 256 or 1,024 descriptors are few, so the soft limit is first raised if it may be.
    """
    soft, hard = (
        _WANTED_DESCRIPTORS if limit == resource.RLIM_INFINITY else min(limit, _WANTED_DESCRIPTORS)
        for limit in resource.getrlimit(resource.RLIMIT_NOFILE)
    )
    if soft < hard:
        with contextlib.suppress(OSError, ValueError):
            kept = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard, kept))
            soft = hard
    usable = soft - _SPARE_DESCRIPTORS
    turns = min(max(1, round(usable / 2 / TRANSFER_DESCRIPTORS)), MAX_TURNS)
    return max(2, usable - turns * TRANSFER_DESCRIPTORS), turns
