"""Clients that are slow, or too many at once."""

import asyncio
import contextlib
import socket

import gcsync
from gcsync.net import listener
from gcsync.net.local import channel_pair
from gcsync.transfer.budget import WAIT_NOTICE, Budget, Pool
from gcsync.transfer.link import Link
from gcsync.transfer.notices import Notice
from gcsync.transfer.server import serve
from tests.support.channels import Relay, connect, in_event_loop, listening
from tests.support.processes import User
from tests.support.transfers import serving
from tests.support.trees import noise, partial_files, snapshot, write


@in_event_loop
async def test_a_slow_client_holds_no_engine_memory_while_it_is_waited_for(push, monkeypatch):
    monkeypatch.setattr(serve, "Budget", lambda turns: Budget(turns, engines=Pool(1)))
    write(push.source, {"slow": noise(16 << 20), "quick": noise(1 << 20, 1)})
    async with serving(push.target) as remote:
        slow = asyncio.create_task(gcsync.push(push.source / "slow", remote, bwlimit=600 << 10))
        while not partial_files(push.target):
            await asyncio.sleep(0.01)
        assert (await gcsync.push(push.source / "quick", remote)).created == 1
        assert not slow.done()
        slow.cancel()


@in_event_loop
async def test_a_client_that_waits_is_told_so_and_outlasts_its_timeout(push, monkeypatch):
    turns = asyncio.Semaphore(0)
    monkeypatch.setattr(serve, "Budget", lambda _: Budget(turns))
    write(push.source, {"f": "1"})
    async with serving(push.target) as remote:
        asyncio.get_running_loop().call_later(1.5, turns.release)
        result = await gcsync.push(push.source / "f", remote, timeout=1)
    assert (result.created, result.notices) == (1, (WAIT_NOTICE,))


def test_a_hundred_clients_queue_within_256_descriptors(push, tmp_path, monkeypatch):
    write(push.source, {f"{n}/{'d/' * 14}{name}": name for n in range(100) for name in "ab"})
    user = User(tmp_path / "home", ["sh", "-c", 'ulimit -n 256 && exec "$@"', "sh"])
    monkeypatch.setenv("XDG_CONFIG_HOME", user.env["XDG_CONFIG_HOME"])

    async def all_at_once(remote):
        return await asyncio.gather(*(gcsync.push(path, remote) for path in push.source.iterdir()))

    with user.serving(push.target) as server:
        assert not any(result.partial for result in asyncio.run(all_at_once(server.address)))
    assert snapshot(push.target) == snapshot(push.source)


@in_event_loop
async def test_a_connection_without_an_address_does_not_stop_the_listener(monkeypatch):
    loop, ends = asyncio.get_running_loop(), list(socket.socketpair())
    accept = loop.sock_accept

    async def as_on_macos(listening_socket):
        return (ends.pop(), None) if ends else await accept(listening_socket)

    monkeypatch.setattr(loop, "sock_accept", as_on_macos)
    async with listening() as host, await connect(host.port):
        assert (await host.channels.get()).peer == "127.0.0.1"


@in_event_loop
async def test_idle_strangers_give_way_when_descriptors_are_short(monkeypatch):
    monkeypatch.setattr(listener, "HANDSHAKE_SECONDS", 3600)
    monkeypatch.setattr(listener, "GRACE_SECONDS", 0.2)
    async with listening(max_connections=4) as host:
        with contextlib.ExitStack() as strangers:
            for _ in range(6):
                strangers.enter_context(socket.create_connection(("127.0.0.1", host.port)))
            async with await connect(host.port):
                assert (await host.channels.get()).peer == "127.0.0.1"


@in_event_loop
async def test_a_client_whose_hello_fits_may_be_slow_to_confirm(monkeypatch):
    monkeypatch.setattr(listener, "HANDSHAKE_SECONDS", 1.0)
    monkeypatch.setattr(listener, "GRACE_SECONDS", 1.0)
    async with listening(max_connections=1) as host, Relay(host.port) as relay:
        relay.delay = 0.5  # each way, so the confirmation comes after 1.5 s
        async with await connect(relay.port):
            assert (await asyncio.wait_for(host.channels.get(), 10)).peer == "127.0.0.1"


@in_event_loop
async def test_a_turn_within_a_turn_does_not_wait_for_itself():
    link, budget = Link(channel_pair()[1]), Budget(engines=Pool(1))

    def work():
        for _ in range(2):  # the second time shows that all was given back
            with budget.engine_turn(link, 1), budget.engine_turn(link, 1):
                link.send(Notice("inside"))
                link.flush()

    await asyncio.wait_for(link.run(work), 10)
    assert link.channel.bytes_sent == link.bytes_queued > 0
