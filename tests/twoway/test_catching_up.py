"""The barrier behind `gcsync wait`."""

import asyncio

import pytest

from gcsync.files.watching.watcher import Watcher
from gcsync.transfer.client.pull import PullTransfer
from gcsync.transfer.client.push import PushTransfer
from gcsync.transfer.client.sync import SyncTransfer
from gcsync.transfer.client.transfer import Route
from gcsync.transfer.watching.loop import Watching
from tests.support.trees import LONG_AGO, write
from tests.twoway.peers import scenario, texts


@pytest.mark.parametrize("command", ["push", "pull", "sync"])
@scenario
async def test_it_needs_no_notification_even_if_size_and_mtime_stay(peers, command, monkeypatch):
    monkeypatch.setattr(Watcher, "_hear", lambda *_: None)
    source, target = (peers.there, peers.here) if command == "pull" else (peers.here, peers.there)
    write(source, {"vault": "0"}, LONG_AGO)
    transfer = {
        "push": lambda: PushTransfer(source, peers.address, None, None, Route()),
        "pull": lambda: PullTransfer(f"{peers.address}/top", target.parent, None, None, Route()),
        "sync": lambda: SyncTransfer(source, peers.address, None, None, Route(), False, False),
    }[command]()
    watching = Watching(transfer, lambda status: None, None, None)
    async with transfer.holding_the_state(), asyncio.timeout(60):
        running = asyncio.create_task(watching.run())
        await watching.catch_up()
        for text in "12":
            await asyncio.sleep(0.02)  # ctimes move in ticks
            write(source, {"vault": text, f"new{text}": ""}, LONG_AGO)
            assert await watching.catch_up() == ()
            assert texts(target) == texts(source)
        running.cancel()
        await asyncio.wait([running])
