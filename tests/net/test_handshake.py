import asyncio
import contextlib
import random
import socket
import tracemalloc

import pytest
from noise.connection import NoiseConnection

from gcsync.errors import AuthError, LinkError, ProtocolError, UsageError
from gcsync.net import listener
from gcsync.net.statements import Answer, Confirmation
from gcsync.net.terms import Limits
from gcsync.protocol.versions import ALL, NONE, Capability
from tests.support.channels import KEY, Relay, connect, in_event_loop, linked, listening, speaking


@contextlib.asynccontextmanager
async def raw(port):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    with contextlib.closing(writer):
        yield reader, writer


@contextlib.asynccontextmanager
async def answering(reply):
    """A port at which `reply` is all that a client hears."""

    async def answer(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            writer.write(reply)
            await reader.read()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1]


async def until_closed(reader):
    with contextlib.suppress(ConnectionError):
        return await reader.read()
    return b""


def initiator(offer):
    noise = NoiseConnection.from_name(b"Noise_NNpsk0_25519_AESGCM_SHA256")
    noise.set_psks(KEY)
    noise.set_prologue(offer)
    noise.set_as_initiator()
    noise.start_handshake()
    return noise


@in_event_loop
async def test_a_client_of_version_1_written_from_the_specification():
    offer = b"GCS\x01\x01"
    async with listening() as host, raw(host.port) as (reader, writer):
        noise = initiator(offer)
        writer.write(offer + noise.write_message())
        assert await reader.readexactly(4) == b"GCS\x00"
        assert noise.read_message(await reader.readexactly(51)) == bytes.fromhex("01 0258")
        writer.write(noise.encrypt(bytes.fromhex("0000 0032 00000000")))
        writer.write(b"\x00" + noise.encrypt(b"") + b"\x03" + noise.encrypt(b"\x02hi"))
        server = await host.channels.get()
        assert await server.receive() == b"hi"
        assert (server.round_trip, server.capabilities) == (0.05, NONE)
        assert server.seed == int.from_bytes(noise.get_handshake_hash()[:8], "big")
        await server.send(b"ho")
        assert await reader.readexactly(1) == b"\x03"
        assert noise.decrypt(await reader.readexactly(19)) == b"\x02ho"


@pytest.mark.parametrize("offer", [b"GCS\x01\x02", b"GCS\x02\x09"])
@in_event_loop
async def test_a_client_of_version_2_written_from_the_specification(offer):
    async with listening() as host, raw(host.port) as (reader, writer):
        noise = initiator(offer)
        writer.write(offer + noise.write_message())
        assert await reader.readexactly(4) == b"GCS\x03"
        [length] = await reader.readexactly(1)
        answer = noise.read_message(await reader.readexactly(48 + length))
        assert answer[:5] == bytes.fromhex("02 00000258")
        assert int.from_bytes(answer[5:]) == ALL.value
        capabilities = (0b101).to_bytes(length - 5)
        writer.write(noise.encrypt(bytes.fromhex("00000000 000001f4 00000000") + capabilities))
        server = await host.channels.get()
        assert server.round_trip == 0.0005
        assert server.capabilities == Capability.NOTICES | Capability.ARCHIVES


@pytest.mark.parametrize("side", ["client", "server"])
@in_event_loop
async def test_a_connection_has_what_both_sides_state(side):
    costs = []
    for limited, common in [
        (speaking(version=1, side=side), NONE),
        (speaking(without=Capability.MEND, side=side), ~Capability.MEND),
        (speaking(without=ALL, side=side), NONE),
        (speaking(side=side), ALL),
    ]:
        with limited:
            async with linked() as (client, server, relay):
                assert client.capabilities == server.capabilities == common
                assert (client.is_server, server.is_server) == (False, True)
                costs.append(len(relay.up) + len(relay.down))
    assert costs[0] == 132
    assert max(costs) <= costs[0] + 20


def test_capabilities_of_a_later_gcsync_are_ignored():
    answer = Answer.unpack(bytes.fromhex("02 00000258 ff 00 00 01"))
    assert answer.capabilities == Capability.NOTICES
    assert Confirmation(0, 0, 0, ALL).pack(answer) == bytes(12) + bytes.fromhex("00 00 00 01")


@pytest.mark.parametrize(("version", "kept"), [(1, 6553.5), (2, 86_400)])
def test_a_timeout_of_a_day(version, kept):
    answer = Answer.unpack(Answer.of(version, 86_400, ALL).pack())
    confirmation = Confirmation.unpack(Confirmation(86_400, 0, 0, ALL).pack(answer), answer)
    assert answer.timeout == confirmation.timeout == kept


@in_event_loop
async def test_a_wrong_key_is_told_at_both_ends():
    async with listening() as host:
        with pytest.raises(AuthError, match=r"another key.*gcsync pair"):
            await connect(host.port, key=bytes(32))
        while not host.refusals:
            await asyncio.sleep(0.01)
        assert "another key" in str(host.refusals[0])
        assert host.channels.empty()


@in_event_loop
async def test_the_server_names_its_versions_to_a_newer_client():
    async with listening() as host, raw(host.port) as (reader, writer):
        writer.write(b"GCS\x07\x09" + bytes(2000))
        assert await reader.read() == b"GCS\x02\x01\x02"


@pytest.mark.parametrize(
    ("reply", "kind", "cause"),
    [
        (b"GCS\x02\x03\x04", ProtocolError, "versions 3 to 4.*upgrade gcsync on this machine"),
        (b"GCS\x02\x00\x00", ProtocolError, "upgrade gcsync on 127.0.0.1"),
        (b"SSH-2.0-OpenSSH\r\n", ProtocolError, "not a gcsync server: for ssh"),
        (b"HTTP/1.1 400\r\n", ProtocolError, "not a gcsync server"),
        (b"GCS\x00" + bytes(range(51)), AuthError, "could not prove"),
        (b"GCS\x00" + bytes(51), AuthError, "could not prove"),
        (b"", LinkError, "did not answer within 0.5 seconds"),
    ],
)
@in_event_loop
async def test_a_client_explains_what_answered(reply, kind, cause):
    async with answering(reply) as port:
        with pytest.raises(kind, match=cause):
            await connect(port, limits=Limits(timeout=60 if reply else 0.5))


@in_event_loop
async def test_no_server():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(LinkError, match="gcsync serve"):
            await connect(unused.getsockname()[1], limits=Limits(timeout=2))


@in_event_loop
async def test_a_port_that_cannot_be_had():
    async with listening() as host:
        with pytest.raises(LinkError, match=r"in use.*--port"):
            listener.Listener(None, KEY, "127.0.0.1", host.port, Limits())
        with pytest.raises(UsageError, match="65535"):
            listener.Listener(None, KEY, "127.0.0.1", 70000, Limits())


@in_event_loop
async def test_every_byte_of_the_handshake_is_bound_to_it():
    async with listening() as host:
        for offset in range(82):  # bytes 3 and 4 are the offer of versions
            async with Relay(host.port) as relay:
                relay.flip_up[offset] = 1
                with pytest.raises((AuthError, LinkError, ProtocolError)):
                    async with await connect(relay.port) as client:
                        await client.receive()
        assert host.channels.empty()


@in_event_loop
async def test_a_replay_changes_and_reveals_nothing():
    async with listening() as host:
        async with Relay(host.port) as relay, await connect(relay.port) as client:
            await client.send(b"delete everything")
            server = await host.channels.get()
            await server.receive()
            await server.close()
        async with raw(host.port) as (reader, writer):
            writer.write(relay.up[:53])
            assert await reader.readexactly(59) != relay.down[:59]
            writer.write(relay.up[53:])
            assert await until_closed(reader) == b""
        assert host.channels.empty()


@in_event_loop
async def test_one_deadline_ends_a_trickle(monkeypatch):
    monkeypatch.setattr(listener, "HANDSHAKE_SECONDS", 0.3)
    hello = b"GCS\x01\x01" + initiator(b"GCS\x01\x01").write_message()
    async with listening() as host, raw(host.port) as (reader, writer):
        heard = asyncio.create_task(until_closed(reader))
        for byte in hello:
            writer.write(bytes([byte]))
            if (await asyncio.wait([heard], timeout=0.05))[0]:
                break
        assert await heard == b""


@in_event_loop
async def test_strangers_cost_little_and_lock_nobody_out(monkeypatch):
    monkeypatch.setattr(listener, "MAX_STRANGERS", 32)
    monkeypatch.setattr(listener, "HANDSHAKE_SECONDS", 3600)
    babble = random.Random(0).randbytes(20_000)
    openings = [b"", b"GC", b"GCS\x01\x01", babble, b"GCS\x01\x01" + babble]
    async with listening() as host:
        with contextlib.ExitStack() as strangers:
            tracemalloc.start()
            strangers.callback(tracemalloc.stop)
            for opening in openings * 20:
                stranger = socket.create_connection(("127.0.0.1", host.port))
                strangers.enter_context(stranger).sendall(opening)
                await asyncio.sleep(0.001)
            assert tracemalloc.get_traced_memory()[1] < 32 * 40_000
            async with await connect(host.port) as client:
                await (await host.channels.get()).send(b"welcome")
                assert await client.receive() == b"welcome"
            assert host.channels.empty()
