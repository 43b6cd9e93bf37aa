import asyncio
import random
import socket
import time

import pytest

from gcsync.errors import LinkError, UsageError
from gcsync.net.records import MAX_FRAME
from gcsync.net.terms import Limits
from tests.support.channels import Relay, connect, in_event_loop, linked, listening

HANDSHAKE_UP, HANDSHAKE_DOWN = 83, 60
IMPATIENT = Limits(timeout=0.6)


@in_event_loop
async def test_both_ends_count_what_the_link_carries():
    async with linked() as (client, server, relay):
        await client.send(b"secret", b"two")
        assert [await server.receive(), await server.receive()] == [b"secret", b"two"]
        await server.send(b"")
        assert await client.receive() == b""
        assert client.bytes_sent == server.bytes_received == len(relay.up) == HANDSHAKE_UP + 17 + 11
        assert client.bytes_received == server.bytes_sent == len(relay.down) == HANDSHAKE_DOWN + 18
        assert b"secret" not in relay.up


@in_event_loop
async def test_the_seed_is_shared_and_fresh():
    async with linked() as (client, server, _), linked() as (other, _, _):
        assert client.seed == server.seed != other.seed


@in_event_loop
async def test_both_ends_know_the_round_trip():
    async with listening() as host, Relay(host.port) as relay:
        relay.delay = 0.03
        async with await connect(relay.port) as client:
            assert client.round_trip == (await host.channels.get()).round_trip >= 0.06


@in_event_loop
async def test_the_largest_frames_cross_in_both_directions_at_once():
    frame = random.Random(0).randbytes(MAX_FRAME)
    async with linked() as (client, server, _):
        results = await asyncio.gather(
            client.receive(), server.receive(), client.send(frame), server.send(frame)
        )
        assert results[:2] == [frame, frame]


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="this machine has no IPv6")
@in_event_loop
async def test_ipv6():
    async with listening("::1") as host, await connect(host.port, host="::1"):
        assert (await host.channels.get()).peer == "::1"


@in_event_loop
async def test_a_host_name_is_tried_on_each_of_its_addresses():
    async with listening() as host, await connect(host.port, host="localhost"):
        assert (await host.channels.get()).peer == "127.0.0.1"


@in_event_loop
async def test_a_cancelled_send_leaves_the_stream_whole():
    big = bytes(16 << 20)
    async with linked() as (client, server, relay):
        relay.stalled = True
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(client.send(big), 0.05)
        relay.stalled = False
        await client.send(b"next")
        assert [await server.receive(), await server.receive()] == [big, b"next"]


@in_event_loop
async def test_a_peer_that_is_not_read_is_held_back():
    async with linked() as (client, server, _):
        sending = asyncio.create_task(client.send(*[bytes(1 << 20)] * 64))
        await asyncio.sleep(0.3)
        assert server.bytes_received < 4 << 20
        sending.cancel()


@in_event_loop
async def test_last_words_reach_a_peer_that_is_still_sending():
    async def flood(channel):
        while channel.bytes_received < 3 << 20:
            await channel.send(bytes(1 << 20))
            await asyncio.sleep(0)

    async with listening() as host:
        client = await connect(host.port)
        server = await host.channels.get()
        flooding = asyncio.create_task(flood(client))
        await server.receive()
        await server.send(bytes(3 << 20), b"the disk is full")
        closing = asyncio.create_task(server.close())
        await flooding
        await client.receive()
        assert await client.receive() == b"the disk is full"
        with pytest.raises(LinkError, match="cut"):
            await client.receive()
        await client.close()
        await closing


@in_event_loop
async def test_a_busy_peer_does_not_trip_the_timeout():
    async with linked(server_limits=IMPATIENT) as (client, server, _):
        sending = asyncio.create_task(client.send(*[bytes(1 << 20)] * 32))
        await asyncio.sleep(2.5 * IMPATIENT.timeout)  # the server takes nothing and says nothing
        for _ in range(32):
            await server.receive()
        await sending
        await server.send(b"done")
        assert await client.receive() == b"done"


@in_event_loop
async def test_a_silent_link_ends_both_receiving_and_sending():
    async with linked(IMPATIENT, IMPATIENT) as (client, server, relay):
        relay.stalled = True
        for waiting in client.send(*[bytes(16 << 20)] * 4), server.receive():
            with pytest.raises(LinkError, match=r"Nothing came .* 0\.6 seconds"):
                await waiting


@in_event_loop
async def test_keep_alives_do_not_prop_up_a_damaged_length():
    async with linked(client_limits=IMPATIENT) as (client, server, relay):
        relay.flip_up[HANDSHAKE_UP + 1] = 0x7E  # a record of 202 bytes now claims 16,330
        await client.send(bytes(200))
        with pytest.raises(LinkError, match="Nothing came"):
            await server.receive()


@pytest.mark.parametrize("offset", [0, 1, 5, 21])
@in_event_loop
async def test_damage_is_never_delivered(offset):
    async with linked() as (client, server, relay):
        relay.flip_up[HANDSHAKE_UP + offset] = 1
        await client.send(b"data")
        with pytest.raises(LinkError, match="damaged"):
            await server.receive()


@in_event_loop
async def test_the_clients_bwlimit_holds_in_both_directions():
    async with linked(Limits(bwlimit=100_000)) as (client, server, _):
        for sender, receiver in (client, server), (server, client):
            started = time.monotonic()
            await sender.send(bytes(40_000))
            assert await receiver.receive() == bytes(40_000)
            assert time.monotonic() - started >= 0.29  # all but the first two writes wait


@pytest.mark.parametrize(
    "limits", [{"timeout": -1}, {"timeout": float("nan")}, {"timeout": 1e999}, {"bwlimit": 10}]
)
def test_impossible_limits_are_refused(limits):
    with pytest.raises(UsageError):
        Limits(**limits)
