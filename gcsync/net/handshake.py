"""The three messages that open a connection: hello, answer and confirmation.

They are the same over TCP and inside ssh, except that there is no key, and so no Noise, in ssh.
The server knows the size of each that it reads, so it holds only a few bytes of a stranger's.
"""

import enum
import os
import time
from collections.abc import Callable, Iterable
from typing import Protocol

from gcsync.errors import AuthError, LinkError, ProtocolError
from gcsync.net.keys import hint, is_client_key
from gcsync.net.records import Cipher, DamagedRecord, Plain
from gcsync.net.statements import TIMEOUT_TICKS, Answer, Confirmation, layout
from gcsync.net.terms import Abilities, Limits, Terms
from gcsync.net.wire import Wire
from gcsync.protocol.channel import MIN_BWLIMIT, SEED_BYTES
from gcsync.protocol.pairing import HINT_BYTES

MAGIC = b"GCS"
# No version 0 exists, so these two are free to open other hellos.
PAIRING_HELLO = MAGIC + b"\0\0"
HINTED_HELLO = MAGIC + b"\0\1"
HELLO_BYTES = 48  # of Noise's first message
EVERYTHING = Abilities()


class WrongKey(AuthError):
    """The server says that it holds another key."""


class WantsToPair(ProtocolError):
    """The client has a code in place of a key. The rest of its hello is still unread."""


class Admission(enum.IntEnum):
    ACCEPTED = 0
    WRONG_KEY = 1
    NO_COMMON_VERSION = 2
    ACCEPTED_WITH_LENGTH = 3  # from version 2 on, when the answer's length varies
    INVITED = 4  # these two answer a client that wants to pair
    NOT_INVITED = 5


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


async def initiate(
    wire: Wire, key: bytes | None, peer: str, limits: Limits, abilities: Abilities = EVERYTHING
) -> Terms:
    """The client's side."""
    prologue = MAGIC + bytes([abilities.versions[0], abilities.versions[-1]])
    session = _session(key, prologue, initiator=True)
    hello = prologue + session.write_handshake(b"")
    started = time.monotonic()
    if key is not None and is_client_key(key):
        hello = HINTED_HELLO + hello.removeprefix(MAGIC) + hint(key, hello)
    wire.write([hello])
    answer_bytes = await _read_admission(wire, peer, abilities)
    round_trip = time.monotonic() - started
    message = await read_exactly(wire, session.handshake_overhead + answer_bytes, peer)
    try:
        answer = Answer.unpack(session.read_handshake(message))
    except DamagedRecord:
        raise AuthError(
            f"{peer} could not prove that it holds the key: either the link damaged its answer, "
            "or it is not the server that you paired with."
        ) from None
    if answer.version not in abilities.versions:
        raise ProtocolError(f"{peer} chose version {answer.version}, which was not offered.")
    payload = Confirmation(limits.timeout, round_trip, limits.bwlimit, abilities.capabilities)
    packed = payload.pack(answer)
    wire.write([session.seal(packed)])
    return _terms(session, key, answer, packed, limits, is_server=False)


async def respond(
    wire: Wire,
    key: bytes | None,
    peer: str,
    limits: Limits,
    abilities: Abilities = EVERYTHING,
    client_keys: Callable[[], Iterable[bytes]] = tuple,
    on_answer: Callable[[], None] = lambda: None,
) -> Terms:
    """The server's side. A hello can be replayed, so only the confirmation proves the key.

    A hello with a hint is for one of `client_keys`, and any other for `key`. `on_answer` is called
    once a hello has fitted a key.
    """
    if await read_exactly(wire, len(MAGIC), peer) != MAGIC:
        raise ProtocolError(f"{peer} is not a gcsync client.")
    offered = await read_exactly(wire, 2, peer)
    if MAGIC + offered == PAIRING_HELLO:
        raise WantsToPair(f"{peer} wants to pair, which cannot be done here.")
    if is_hinted := MAGIC + offered == HINTED_HELLO:
        offered = await read_exactly(wire, 2, peer)
    lowest, highest = offered
    version = min(highest, abilities.versions[-1])
    if version < max(lowest, abilities.versions[0]):
        await refuse(
            wire, Admission.NO_COMMON_VERSION, abilities.versions[0], abilities.versions[-1]
        )
        raise _version_error(peer, abilities, lowest, highest)
    answer = Answer.of(version, limits.timeout, abilities.capabilities)
    payload = answer.pack()
    hello = await read_exactly(
        wire, _Unkeyed.handshake_overhead if key is None else HELLO_BYTES, peer
    )
    candidates: Iterable[bytes | None] = [key]
    if is_hinted:
        given, whole = await read_exactly(wire, HINT_BYTES, peer), MAGIC + offered + hello
        candidates = [other for other in client_keys() if hint(other, whole) == given]
    try:
        key, session = _fit(candidates, MAGIC + offered, hello)
        message = session.write_handshake(payload)
    except DamagedRecord:
        await refuse(wire, Admission.WRONG_KEY)
        raise AuthError(f"{peer} holds another key, or one that was revoked.") from None
    admission = (
        [Admission.ACCEPTED] if version == 1 else [Admission.ACCEPTED_WITH_LENGTH, len(payload)]
    )
    wire.write([MAGIC + bytes(admission) + message])
    on_answer()
    try:
        packed = session.open(
            await read_exactly(wire, answer.confirmation_bytes + session.overhead, peer)
        )
    except DamagedRecord:
        raise AuthError(f"{peer} could not prove that it holds the key.") from None
    return _terms(session, key, Answer.unpack(payload), bytes(packed), limits, is_server=True)


def _fit(
    keys: Iterable[bytes | None], prologue: bytes, hello: bytes
) -> tuple[bytes | None, _Session]:
    """The key with which a hello was made, and a session that has read it."""
    for key in keys:
        session = _session(key, prologue, initiator=False)
        try:
            session.read_handshake(hello)
        except DamagedRecord:
            continue
        return key, session
    raise DamagedRecord


def _session(key: bytes | None, prologue: bytes, *, initiator: bool) -> _Session:
    if key is None:
        return _Unkeyed()
    from gcsync.net.noise import Noise  # slow to import, and ssh does without

    return Noise(key, prologue, initiator=initiator)


async def read_exactly(wire: Wire, count: int, peer: str) -> bytes:
    try:
        data = await wire.read(count)
    except OSError:
        data = b""
    if len(data) < count:
        raise LinkError(f"{peer} closed the connection during the handshake.")
    return data


async def _read_admission(wire: Wire, peer: str, abilities: Abilities) -> int:
    """Return the length of the answer's payload, or raise the server's refusal."""
    reply = await read_exactly(wire, len(MAGIC) + 1, peer)
    if reply == MAGIC + bytes([Admission.WRONG_KEY]):
        raise WrongKey(
            f"{peer} holds another key, or has revoked this one: run `gcsync invite NAME` there "
            f"and `gcsync pair {peer}` here."
        )
    if reply == MAGIC + bytes([Admission.NO_COMMON_VERSION]):
        raise _version_error(peer, abilities, *await read_exactly(wire, 2, peer))
    if reply == MAGIC + bytes([Admission.ACCEPTED_WITH_LENGTH]):
        return (await read_exactly(wire, 1, peer))[0]
    if reply != MAGIC + bytes([Admission.ACCEPTED]):
        raise not_a_server(peer, reply)
    return layout(1).answer.size


def not_a_server(peer: str, reply: bytes) -> ProtocolError:
    hint = "for ssh, write USER@HOST:PATH" if reply == b"SSH-" else "check the host and port"
    return ProtocolError(f"What answers at {peer} is not a gcsync server: {hint}.")


async def refuse(wire: Wire, *reply: int) -> None:
    wire.write([MAGIC + bytes(reply)])
    await wire.linger()


def _version_error(peer: str, abilities: Abilities, lowest: int, highest: int) -> ProtocolError:
    def span(first: int, last: int) -> str:
        return f"version {first}" if first == last else f"versions {first} to {last}"

    return ProtocolError(
        f"{peer} speaks protocol {span(lowest, highest)} and this gcsync speaks "
        f"{span(abilities.versions[0], abilities.versions[-1])}: upgrade gcsync on "
        f"{'this machine' if lowest > abilities.versions[-1] else peer}."
    )


def _terms(
    session: _Session,
    key: bytes | None,
    answer: Answer,
    packed: bytes,
    limits: Limits,
    *,
    is_server: bool,
) -> Terms:
    """Both sides read the terms from the bytes that travelled, and so round them alike."""
    confirmation = Confirmation.unpack(packed, answer)
    timeout = min(filter(None, (answer.timeout, confirmation.timeout)), default=0)
    remarks: tuple[str, ...] = ()
    if limits.timeout > timeout == layout(answer.version).largest / TIMEOUT_TICKS:
        remedy = ": upgrade gcsync at the other end for more" if answer.version == 1 else ""
        remarks = (f"The timeout is {timeout:,} seconds, the most that both sides count{remedy}.",)
    return Terms(
        cipher=session,
        is_server=is_server,
        version=answer.version,
        capabilities=confirmation.capabilities,
        seed=int.from_bytes(session.handshake_hash[:SEED_BYTES]),
        round_trip=confirmation.round_trip,
        timeout=timeout,
        bwlimit=confirmation.bwlimit and max(confirmation.bwlimit, MIN_BWLIMIT),
        key=key,
        remarks=remarks,
    )
