"""Fuzz targets for handshakes, pairing, and the files that hold keys."""

import asyncio
import contextlib
import json
from unittest import mock

from gcsync.errors import AuthError, LinkError
from gcsync.net import clients, handshake, keys, pairing, ssh
from gcsync.net.noise import Noise
from gcsync.net.pairing_codes import number_of, read_code
from gcsync.net.terms import Limits
from tests.fuzz.refusals import refusing

_REFUSALS = (AuthError, LinkError)
ATTEMPTS = {"hello": 300, "server_answer": 300, "pairing_message": 12}
ATTEMPTS |= {"pairing_admission": 100, "ssh_banner": 100}
NEVER_REFUSES = {"pairing_code"}

KEY, CLIENT_KEY = bytes(32), keys.new_client_key()[:5] + bytes(27)


class Recorded:
    """A wire on which `data` arrives, and then nothing more."""

    def __init__(self, data):
        self._data = data

    async def read(self, count):
        taken, self._data = self._data[:count], self._data[count:]
        return taken

    async def read_into(self, buffer):
        taken = await self.read(min(len(buffer), 5))
        buffer[: len(taken)] = taken
        return len(taken)

    def write(self, buffers):
        pass

    async def linger(self):
        pass


def hello(data):
    """The first byte chooses between TCP, where no recording can prove the key, and ssh."""
    key = KEY if data[:1] == b"k" else None
    wire = Recorded(data[1:])
    with refusing(_REFUSALS), contextlib.suppress(*[AuthError, LinkError] * bool(key)):
        asyncio.run(handshake.respond(wire, key, "a", Limits(), client_keys=lambda: [CLIENT_KEY]))
        assert key is None


def hello_seeds():
    keyed = b"GCS\1\2" + Noise(CLIENT_KEY, b"GCS\1\2", initiator=True).write_handshake(b"")
    hinted = handshake.HINTED_HELLO + keyed[3:] + keys.hint(CLIENT_KEY, keyed)
    return [b"sGCS\1\1" + bytes(12), b"sGCS\1\2" + bytes(40), b"k" + hinted + bytes(40)]


def server_answer(data):
    with refusing(_REFUSALS):
        asyncio.run(handshake.initiate(Recorded(data), None, "a", Limits()))


def server_answer_seeds():
    return [b"GCS\0seed\1\2\x58", b"GCS\3\6seed\2\0\0\2\x58\x3f"]


def pairing_admission(data):
    with refusing(_REFUSALS):
        asyncio.run(pairing._read_admission(Recorded(data), "a"))


def pairing_admission_seeds():
    return [b"GCS\4"]


def ssh_banner(data):
    ended = mock.Mock(last_line=b"", exit_code=mock.AsyncMock(return_value=1))
    with refusing(_REFUSALS):
        asyncio.run(ssh._read_banner(Recorded(data), ended, "a"))


def ssh_banner_seeds():
    return [ssh.BANNER]


def pairing_message(data):
    assert len(pairing.finish(pairing.start("1-a", is_server=True)[0], data, "a")) == 32


def pairing_message_seeds():
    return [pairing.start("1-a", is_server=False)[1]]


def pairing_code(data):
    if code := read_code(data.decode(errors="surrogateescape")):
        assert read_code(code) == code
        assert code.isascii()
        assert number_of(code) < 1000


def pairing_code_seeds():
    return [b"42-tiger-lemon-radio", b" 7 Fox OWL, taxi\r\n"]


def key_file(data):
    with refusing(_REFUSALS):
        assert len(keys.parse_key(data, "a")) == keys.KEY_BYTES


def key_file_seeds():
    return [keys.format_key(KEY).encode(), f"# a\r\n{keys.format_key(KEY)}\r\n".encode("utf-16")]


def client_list(data):
    with refusing(_REFUSALS):
        for client in clients.parse(data):
            assert client.seconds_left >= 0
            assert not client.code or number_of(client.code) < 1000


def client_list_seeds():
    records = [
        clients.Client("ann", "00", True, "a/b", 1.0, code="7-fox-owl-taxi"),
        clients.Client("bob", "00", key=CLIENT_KEY.hex()),
    ]
    return [json.dumps({"format": 1, "clients": list(map(vars, records))}).encode()]
