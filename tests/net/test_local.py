"""The pair of channels inside one process."""

import asyncio

import pytest

from gcsync.errors import LinkError
from gcsync.net.local import WAITING_BYTES, channel_pair
from tests.support.channels import in_event_loop


@in_event_loop
async def test_frames_arrive_in_order_even_after_the_sender_has_closed():
    client, server = channel_pair()
    await client.send(b"one", b"")
    await server.send(b"back")
    await client.close()
    assert [await server.receive(), await server.receive()] == [b"one", b""]
    assert (client.bytes_sent, server.bytes_received, server.seed) == (3, 3, client.seed)
    for step in server.receive(), server.send(b"late"):
        with pytest.raises(LinkError):
            await step


@pytest.mark.parametrize("relief", ["receive", "close"])
@in_event_loop
async def test_a_sender_waits_for_a_reader_that_is_behind(relief):
    client, server = channel_pair()
    sending = asyncio.create_task(client.send(bytes(WAITING_BYTES + 1)))
    assert not (await asyncio.wait([sending], timeout=0.01))[0]
    await getattr(server, relief)()
    await sending
