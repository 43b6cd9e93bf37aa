"""Turn a short code into a key of the client's own: see protocols/pairing.md.

SPAKE2 makes a strong secret from the code, and allows whoever takes part one guess and nobody else
any. The usual handshake then proves that secret, and the server sends the new key through it.
"""

import asyncio
import contextlib
from typing import Any

from gcsync.errors import AuthError, GcsyncError, LinkError, ProtocolError
from gcsync.net import handshake, keys, tcp
from gcsync.net.address import Address
from gcsync.net.channel import Channel
from gcsync.net.clients import Client, Roster
from gcsync.net.handshake import MAGIC, PAIRING_HELLO, Admission, read_exactly
from gcsync.net.pairing_codes import number_of
from gcsync.net.terms import Limits
from gcsync.net.wire import Wire
from gcsync.protocol.pairing import SPAKE2_BYTES

_IDENTITIES = {"idA": b"gcsync client", "idB": b"gcsync server"}
_NUMBER_BYTES = 2
_AGAIN = "run `gcsync invite NAME` on the server for a new one"


async def request_key(address: Address, code: str, limits: Limits) -> bytes:
    """The client's side. `code` is in its plain form, and is used up whether right or wrong."""
    peer = address.endpoint
    spake, ours = start(code, is_server=False)
    async with tcp.opening(address, limits) as wire:
        wire.write([PAIRING_HELLO + number_of(code).to_bytes(_NUMBER_BYTES) + ours])
        await _read_admission(wire, peer)
        secret = finish(spake, await read_exactly(wire, SPAKE2_BYTES, peer), peer)
        try:
            terms = await handshake.initiate(wire, secret, peer, limits)
        except AuthError:
            raise AuthError(f"The code is wrong, and a code allows one try: {_AGAIN}.") from None
        async with Channel(wire, terms, peer) as channel:
            key = await channel.receive()
    if not keys.is_client_key(key):
        raise ProtocolError(f"{peer} sent something that is no key.")
    return key


async def grant_key(wire: Wire, roster: Roster, peer: str, limits: Limits) -> Client:
    """The server's side, after the hello's first five bytes. Returns who has paired."""
    number = int.from_bytes(await read_exactly(wire, _NUMBER_BYTES, peer))
    theirs = await read_exactly(wire, SPAKE2_BYTES, peer)
    # The code is ended on disk before any answer, so not even a crash allows a second guess.
    invitation = roster.spend(number)
    if invitation is None:
        await handshake.refuse(wire, Admission.NOT_INVITED)
        raise AuthError(f"{peer} tried to pair with a code that is unknown, used or too old.")
    try:
        spake, ours = await asyncio.to_thread(start, invitation.code, is_server=True)
        secret = await asyncio.to_thread(finish, spake, theirs, peer)
        wire.write([MAGIC + bytes([Admission.INVITED]) + ours])
        terms = await handshake.respond(wire, secret, peer, limits)
    except GcsyncError:
        raise AuthError(
            f"{peer} gave a wrong code, which ends the invitation of {invitation.name}."
        ) from None
    if (key := roster.enrol(invitation)) is None:
        raise AuthError(f"The invitation of {invitation.name} ended while {peer} was pairing.")
    with contextlib.suppress(LinkError):  # the record stands all the same, so it must be logged
        async with Channel(wire, terms, peer) as channel:
            await channel.send(key)
    return invitation


def finish(spake: Any, message: bytes, peer: str) -> bytes:
    """The shared secret, which is the same on both sides only if the code is."""
    try:
        return bytes(spake.finish(message))
    except Exception as error:  # the library's errors for a bad point have no narrower base
        raise ProtocolError(f"{peer} sent a pairing message that is not valid.") from error


def start(code: str, *, is_server: bool) -> tuple[Any, bytes]:
    import spake2  # slow to load, and a server may never pair

    spake = (spake2.SPAKE2_B if is_server else spake2.SPAKE2_A)(code.encode(), **_IDENTITIES)
    return spake, spake.start()


async def _read_admission(wire: Wire, peer: str) -> None:
    reply = await read_exactly(wire, len(MAGIC) + 1, peer)
    if reply == MAGIC + bytes([Admission.NOT_INVITED]):
        raise AuthError(
            f"{peer} has no such code: it is mistyped, used or over ten minutes old. Check it, or "
            f"{_AGAIN}."
        )
    if reply == MAGIC + bytes([Admission.NO_COMMON_VERSION]):
        raise ProtocolError(
            f"{peer} runs a gcsync that knows no codes: upgrade it, or pair with the key that "
            "`gcsync key` prints there."
        )
    if reply != MAGIC + bytes([Admission.INVITED]):
        raise handshake.not_a_server(peer, reply)
