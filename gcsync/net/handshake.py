"""The three messages that open a connection: hello, answer and confirmation.

They are the same over TCP and inside ssh, except that there is no key, and so no Noise, in ssh.
Each has a fixed size, so a stranger can make us hold only a few dozen bytes.
"""

import enum
import os
import struct
import time
from typing import Protocol

from gcsync.errors import AuthError, LinkError, ProtocolError
from gcsync.net.records import Cipher, Damaged, Plain
from gcsync.net.terms import MIN_BWLIMIT, Limits, Terms
from gcsync.net.wire import Wire
from gcsync.protocol.versions import VERSIONS

MAGIC = b"GCS"
SEED_BYTES = 8

_ANSWER = struct.Struct(">BH")  # version, timeout in tenths of a second
_CONFIRMATION = struct.Struct(">HHI")  # timeout, round trip in ms, bytes a second


class WrongKey(AuthError):
    """The server says that it holds another key."""


class _Verdict(enum.IntEnum):
    ACCEPTED = 0
    WRONG_KEY = 1
    NO_COMMON_VERSION = 2


class _Session(Cipher, Protocol):
    handshake_overhead: int

    def write_handshake(self, payload: bytes) -> bytes: ...

    def read_handshake(self, message: bytes) -> bytes: ...

    @property
    def handshake_hash(self) -> bytes: ...


class _Unkeyed(Plain):
    """Stands in for Noise inside ssh: each side adds random bytes to the seed."""

    handshake_overhead = SEED_BYTES // 2

    def __init__(self) -> None:
        self.handshake_hash = b""

    def write_handshake(self, payload: bytes) -> bytes:
        share = os.urandom(self.handshake_overhead)
        self.handshake_hash += share
        return share + payload

    def read_handshake(self, message: bytes) -> bytes:
        self.handshake_hash += message[: self.handshake_overhead]
        return message[self.handshake_overhead :]


async def initiate(wire: Wire, key: bytes | None, peer: str, limits: Limits) -> Terms:
    """The client's side."""
    offer = MAGIC + bytes([VERSIONS[0], VERSIONS[-1]])
    session = _session(key, offer, initiator=True)
    hello = offer + session.write_handshake(b"")
    started = time.monotonic()
    wire.write([hello])
    await _read_verdict(wire, peer)
    round_trip = min(round((time.monotonic() - started) * 1000), 0xFFFF)
    answer = await _read(wire, session.handshake_overhead + _ANSWER.size, peer)
    try:
        version, timeout = _ANSWER.unpack(session.read_handshake(answer))
    except Damaged:
        raise AuthError(
            f"{peer} could not prove that it holds the key: either the link damaged its answer, "
            "or it is not the server that you paired with."
        ) from None
    if version not in VERSIONS:
        raise ProtocolError(f"{peer} chose protocol version {version}, which was not offered.")
    bwlimit = min(int(limits.bwlimit), 0xFFFFFFFF)
    wire.write([session.seal(_CONFIRMATION.pack(_tenths(limits), round_trip, bwlimit))])
    return _terms(session, version, round_trip, limits, timeout, bwlimit)


async def respond(wire: Wire, key: bytes | None, peer: str, limits: Limits) -> Terms:
    """The server's side. A hello can be replayed, so only the confirmation proves the key."""
    if await _read(wire, len(MAGIC), peer) != MAGIC:
        raise ProtocolError(f"{peer} is not a gcsync client.")
    lowest, highest = offered = await _read(wire, 2, peer)
    version = min(highest, VERSIONS[-1])
    if version < max(lowest, VERSIONS[0]):
        await _refuse(wire, _Verdict.NO_COMMON_VERSION, VERSIONS[0], VERSIONS[-1])
        raise _version_error(peer, lowest, highest)
    session = _session(key, MAGIC + offered, initiator=False)
    try:
        session.read_handshake(await _read(wire, session.handshake_overhead, peer))
        answer = session.write_handshake(_ANSWER.pack(version, _tenths(limits)))
    except Damaged:
        await _refuse(wire, _Verdict.WRONG_KEY)
        raise AuthError(f"{peer} holds another key.") from None
    wire.write([MAGIC + bytes([_Verdict.ACCEPTED]) + answer])
    try:
        confirmation = session.open(await _read(wire, _CONFIRMATION.size + session.overhead, peer))
    except Damaged:
        raise AuthError(f"{peer} could not prove that it holds the key.") from None
    timeout, round_trip, bwlimit = _CONFIRMATION.unpack(confirmation)
    return _terms(session, version, round_trip, limits, timeout, bwlimit)


def _session(key: bytes | None, prologue: bytes, *, initiator: bool) -> _Session:
    if key is None:
        return _Unkeyed()
    from gcsync.net.noise import Noise  # slow to import, and ssh does without

    return Noise(key, prologue, initiator=initiator)


async def _read(wire: Wire, count: int, peer: str) -> bytes:
    try:
        data = await wire.read(count)
    except OSError:
        data = b""
    if len(data) < count:
        raise LinkError(f"{peer} closed the connection during the handshake.")
    return data


async def _read_verdict(wire: Wire, peer: str) -> None:
    reply = await _read(wire, len(MAGIC) + 1, peer)
    if reply == MAGIC + bytes([_Verdict.WRONG_KEY]):
        raise WrongKey(
            f"{peer} holds another key: run `gcsync key` there and `gcsync pair {peer}` here."
        )
    if reply == MAGIC + bytes([_Verdict.NO_COMMON_VERSION]):
        raise _version_error(peer, *await _read(wire, 2, peer))
    if reply != MAGIC + bytes([_Verdict.ACCEPTED]):
        hint = "for ssh, write USER@HOST:PATH" if reply == b"SSH-" else "check the host and port"
        raise ProtocolError(f"What answers at {peer} is not a gcsync server: {hint}.")


async def _refuse(wire: Wire, *reply: int) -> None:
    wire.write([MAGIC + bytes(reply)])
    await wire.linger()


def _version_error(peer: str, lowest: int, highest: int) -> ProtocolError:
    def span(first: int, last: int) -> str:
        return f"version {first}" if first == last else f"versions {first} to {last}"

    return ProtocolError(
        f"{peer} speaks protocol {span(lowest, highest)} and this gcsync speaks "
        f"{span(VERSIONS[0], VERSIONS[-1])}: upgrade gcsync on "
        f"{'this machine' if lowest > VERSIONS[-1] else peer}."
    )


def _tenths(limits: Limits) -> int:
    return min(round(limits.timeout * 10), 0xFFFF)


def _terms(
    session: _Session, version: int, round_trip: int, limits: Limits, timeout: int, bwlimit: int
) -> Terms:
    return Terms(
        cipher=session,
        version=version,
        seed=int.from_bytes(session.handshake_hash[:SEED_BYTES]),
        round_trip=round_trip / 1000,
        timeout=min(filter(None, (timeout, _tenths(limits))), default=0) / 10,
        bwlimit=bwlimit and max(bwlimit, MIN_BWLIMIT),
    )
