"""Who gets in at a server: holders of its own key, and invited clients until they are revoked."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

from gcsync.errors import AuthError
from gcsync.net import handshake, pairing
from gcsync.net.clients import Client, Roster
from gcsync.net.terms import Limits, Terms
from gcsync.net.wire import Wire

RECHECK_SECONDS = 0.2  # how long a connection can outlive its key

_REVOKED = "The key of this client has been revoked."


class Gate:
    """`on_paired` is called with a new client's name and its host."""

    def __init__(self, key: bytes, on_paired: Callable[[str, str], None] | None) -> None:
        self._key, self._roster, self._on_paired = key, Roster(key), on_paired
        self._stays: dict[asyncio.Timeout, bytes] = {}  # of invited clients, each with its key
        self._recheck: asyncio.TimerHandle | None = None

    async def admit(
        self, wire: Wire, host: str, limits: Limits, on_answer: Callable[[], None]
    ) -> Terms | None:
        """Run the handshake. Returns None for a client that only came to pair."""
        try:
            return await handshake.respond(
                wire, self._key, host, limits, client_keys=self._roster.paired, on_answer=on_answer
            )
        except handshake.WantsToPair:
            client = await pairing.grant_key(wire, self._roster, host, limits)
        if self._on_paired:
            self._on_paired(client.name, host)
        return None

    @contextlib.asynccontextmanager
    async def visit(self, key: bytes | None) -> AsyncIterator[Client | None]:
        """Yield who holds `key`, or None for the server's own.

        If the key is revoked, the block is cancelled and `AuthError` is raised.
        """
        if key == self._key:
            yield None
            return
        if key is None or (client := self._paired().get(key)) is None:
            raise AuthError(_REVOKED)
        try:
            async with asyncio.timeout(None) as stay:
                self._stays[stay] = key
                self._plan_recheck()
                try:
                    yield client
                finally:
                    self._stays.pop(stay, None)
        except TimeoutError:
            if stay.expired():
                raise AuthError(_REVOKED) from None
            raise

    def _paired(self) -> dict[bytes, Client]:
        try:
            return self._roster.paired()
        except AuthError:  # the next handshake tells the log why
            return {}

    def _plan_recheck(self) -> None:
        if self._stays and self._recheck is None:
            self._recheck = asyncio.get_running_loop().call_later(RECHECK_SECONDS, self._check)

    def _check(self) -> None:
        self._recheck = None
        paired = self._paired()
        for stay, key in list(self._stays.items()):
            if key not in paired:
                del self._stays[stay]
                stay.reschedule(0)
        self._plan_recheck()
