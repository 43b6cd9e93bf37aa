"""A TCP relay on loopback that counts what passes, and can imitate a slow, distant link."""

import queue
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

HOST = "127.0.0.1"
_PACKET = 1448  # a limited link delivers in pieces of one Ethernet frame's TCP payload
_BULK = 1 << 20
_PIECES_IN_FLIGHT = 256  # then the sender is made to wait, as by a full TCP window


@dataclass(frozen=True)
class Link:
    """A full-duplex link without loss, headers or slow start."""

    round_trip: float = 0.0
    """In seconds."""
    rate: float | None = None
    """Bits a second in each direction."""


@dataclass
class Flow:
    """What one side has sent."""

    bytes: int = 0
    depth: int = 0
    """The longest chain of flights, each sent after the last arrived, that ends in this flow."""


class Traffic:
    """The count of one connection."""

    def __init__(self) -> None:
        self.up = Flow()
        self.down = Flow()

    @property
    def round_trips(self) -> int:
        """Exact for peers that take turns; an upper bound where both talk at once."""
        return (max(self.up.depth, self.down.depth) + 1) // 2


@contextmanager
def relay(server_port: int, link: Link) -> Iterator[tuple[int, Traffic]]:
    """Carry one connection to the server. Gives the port to dial and the count, final on exit.

    The client's `connect` returns at once, so whoever times it must add one round trip. Holding
    back its first bytes instead would mislead a client that measures the link by its handshake.
    """
    traffic = Traffic()
    with socket.create_server((HOST, 0)) as listener:
        address = listener.getsockname()
        carrier = threading.Thread(
            target=_carry, args=(listener, server_port, link, traffic), daemon=True
        )
        carrier.start()
        try:
            yield address[1], traffic
        finally:
            with suppress(OSError):  # wakes the carrier, should the client never have called
                socket.create_connection(address).close()
            carrier.join(timeout=10)


def _carry(listener: socket.socket, server_port: int, link: Link, traffic: Traffic) -> None:
    with (
        suppress(ConnectionError),  # the client sees the connection close, and reports that
        listener.accept()[0] as client,
        socket.create_connection((HOST, server_port)) as server,
    ):
        for end in (client, server):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        lanes = (
            _Lane(client, server, link, traffic.up, traffic.down),
            _Lane(server, client, link, traffic.down, traffic.up),
        )
        jobs = [job for lane in lanes for job in (lane.take, lane.deliver)]
        threads = [threading.Thread(target=job, daemon=True) for job in jobs]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()


class _Lane:
    """One direction: one thread takes bytes in and another delivers them when they are due."""

    def __init__(
        self, source: socket.socket, target: socket.socket, link: Link, flow: Flow, reverse: Flow
    ) -> None:
        self._source = source
        self._target = target
        self._link = link
        self._flow = flow
        self._reverse = reverse
        self._in_flight: queue.Queue[tuple[float, int, bytes]] = queue.Queue(_PIECES_IN_FLIGHT)

    def take(self) -> None:
        rate = self._link.rate
        free_at = 0.0
        while True:
            try:
                piece = self._source.recv(_PACKET if rate else _BULK)
            except OSError:
                piece = b""
            self._flow.bytes += len(piece)
            free_at = max(free_at, time.monotonic()) + (8 * len(piece) / rate if rate else 0)
            due = free_at + self._link.round_trip / 2
            self._in_flight.put((due, self._reverse.depth + 1, piece))
            if not piece:
                return

    def deliver(self) -> None:
        while True:
            due, depth, piece = self._in_flight.get()
            if (wait := due - time.monotonic()) > 0:
                time.sleep(wait)
            with suppress(OSError):  # a peer that has gone; keep draining, so that `take` ends
                if piece:
                    self._flow.depth = depth
                    self._target.sendall(piece)
                else:
                    self._target.shutdown(socket.SHUT_WR)
            if not piece:
                return
