"""A relay on loopback that can halt at any byte. It has no thread, so its owner may fork."""

import contextlib
import select
import socket
import struct

HOST = "127.0.0.1"


class Lane:
    """One direction. It is `halted` when the first byte of `waiting` is byte `halt_at`."""

    def __init__(self):
        self.passed, self.halt_at, self.stalled = 0, None, False
        self.waiting = bytearray()
        self.source = self.target = None

    @property
    def halted(self):
        return bool(self.waiting) and self.passed == self.halt_at

    def resume(self):
        self.halt_at = None

    def take(self):
        with contextlib.suppress(ConnectionError):
            self.waiting += self.source.recv(1 << 18)
        if not self.waiting:
            self.stalled = True
            with contextlib.suppress(OSError):
                self.target.shutdown(socket.SHUT_WR)

    def deliver(self):
        room = None if self.halt_at is None else self.halt_at - self.passed
        try:
            count = self.target.send(self.waiting[:room])
        except ConnectionError:
            count = len(self.waiting[:room])
        self.passed += count
        del self.waiting[:count]


class Link:
    """Carries one connection, for as long as `step` is called."""

    def __init__(self, server_port, port=0):
        self.up, self.down = Lane(), Lane()
        self._server_port = server_port
        self._listener = socket.create_server((HOST, port))
        self.port = self._listener.getsockname()[1]
        self._ends = []

    def step(self, seconds):
        lanes = [lane for lane in (self.up, self.down) if self._ends and not lane.stalled]
        reading = {lane.source: lane.take for lane in lanes if not lane.waiting}
        writing = {lane.target: lane.deliver for lane in lanes if lane.waiting and not lane.halted}
        if self._listener.fileno() >= 0:
            reading[self._listener] = self._join
        readable, writable, _ = select.select(reading, writing, [], seconds)
        for action in [*map(reading.get, readable), *map(writing.get, writable)]:
            action()

    def close(self, *, reset=False):
        self._listener.close()
        while self._ends:
            with self._ends.pop() as end, contextlib.suppress(OSError):
                end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))

    def _join(self):
        with self._listener:
            self._ends.append(self._listener.accept()[0])
        try:
            self._ends.append(socket.create_connection((HOST, self._server_port)))
        except ConnectionError:
            self.close()
            return
        for end in self._ends:
            end.setblocking(False)
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.up.source, self.up.target = self.down.target, self.down.source = self._ends
