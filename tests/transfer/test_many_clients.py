"""Clients that share one server."""

import asyncio
import concurrent.futures
import contextlib
import functools
import os
import re
import time
from pathlib import Path

import pytest

import gcsync
from gcsync.files.disk import system
from gcsync.net.address import parse_address
from gcsync.transfer.messages import Want
from tests.support.channels import Relay, in_event_loop
from tests.support.processes import User
from tests.support.transfers import failures, once_at, serving
from tests.support.trees import LONG_AGO, names, noise, partial_files, snapshot, write

DELETE = gcsync.Settings(delete=True)


def test_thirty_two_clients_get_exact_copies_in_bounded_memory(push, tmp_path, monkeypatch):
    for number in range(32):
        old = noise(1 << 20, number)
        write(push.target, {f"{number}/data": old})
        write(
            push.source, {f"{number}/data": old[:number] + b"edit" + old[999:], f"{number}/n": ""}
        )
        write(push.source, {f"{number}/{'d/' * 10}{name}": name for name in "abc"})
    few_descriptors = ["sh", "-c", 'ulimit -Sn 256 && exec "$@"', "sh"]  # as on macOS
    user = User(tmp_path / "home", few_descriptors)
    monkeypatch.setenv("XDG_CONFIG_HOME", user.env["XDG_CONFIG_HOME"])

    async def all_at_once(remote):
        return await asyncio.gather(*(gcsync.push(path, remote) for path in push.source.iterdir()))

    with user.serving(push.target) as server:
        assert not any(result.partial for result in asyncio.run(all_at_once(server.address)))
        with contextlib.suppress(FileNotFoundError):  # only Linux tells
            peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{server.pid}/status").read_text())
            assert int(peak[1]) < 400_000
    assert snapshot(push.target) == snapshot(push.source)


@pytest.mark.parametrize("old", [{}, {"tree/d/f": noise(300_000)}], ids=["new", "replaced"])
@in_event_loop
async def test_of_several_pushes_to_one_name_one_wins_whole(push, old):
    versions = [noise(300_000)[:150_000] + noise(150_001 + n, n + 1) for n in range(6)]
    write(push.source, {f"{n}/tree/d/f": version for n, version in enumerate(versions)})
    write(push.target, old)
    async with serving(push.target) as remote:
        pushes = (gcsync.push(push.source / f"{n}/tree", remote) for n in range(6))
        results = await asyncio.gather(*pushes)
    assert [result.failures for result in results] == [()] * 6
    assert (push.target / "tree/d/f").read_bytes() in versions
    assert names(push.target) == ["tree", "tree/d", "tree/d/f"]


@pytest.mark.parametrize("option", ["backup", "update", "ignore_existing"])
def test_but_not_one_that_was_told_to_mind_what_is_there(push, option):
    write(push.source, {"tree/f": "older", "tree/g": ""}, LONG_AGO)
    write(push.source, {"rival/tree/f": "the rival's"})

    def rival():
        with concurrent.futures.ThreadPoolExecutor() as pool:
            pool.submit(push, "rival/tree").result()

    assert list(failures(push(tap=once_at(Want, rival), **{option: True}))) == ["tree/f"]
    assert (push.target / "tree/f").read_text() == "the rival's"


@in_event_loop
async def test_a_cancelled_push_is_logged_and_the_server_goes_on(push):
    write(push.source, {"f": noise(16 << 20)})
    log = asyncio.Queue()
    async with serving(push.target, on_served=log.put_nowait) as remote:
        slow = asyncio.create_task(gcsync.push(push.source / "f", remote, bwlimit=4 << 20))
        while not any(path.stat().st_size for path in partial_files(push.target)):
            await asyncio.sleep(0.01)
        slow.cancel()
        assert "was cut" in (await log.get()).error
        result = await gcsync.push(push.source / "f", remote)
        served = await log.get()
    assert (served.direction, served.path, served.result.created) == ("push", "f", 1)
    assert result.literal_bytes == served.result.literal_bytes < 16 << 20
    assert snapshot(push.target) == snapshot(push.source)


@in_event_loop
async def test_a_first_attempt_that_outlives_the_second_leaves_no_trace(push):
    write(push.source, {"tree/f": noise(32 << 20)})
    log = asyncio.Queue()
    async with serving(push.target, on_served=log.put_nowait) as remote:
        async with Relay(parse_address(remote).port) as relay:
            through = f"127.0.0.1:{relay.port}"
            first = asyncio.create_task(gcsync.push(push.source / "tree", through))
            while not partial_files(push.target):
                await asyncio.sleep(0)
            relay.stalled = True
            assert not (await gcsync.push(push.source / "tree", remote)).partial
            assert (await log.get()).error is None
            first.cancel()
        assert (await log.get()).error
    assert snapshot(push.target) == snapshot(push.source)


@in_event_loop
async def test_a_slow_disk_is_not_a_silent_link(push, monkeypatch):
    write(push.source, {"f": "1"})
    fsync = os.fsync
    async with serving(push.target) as remote:
        monkeypatch.setattr(os, "fsync", lambda fd: time.sleep(0.8) or fsync(fd))
        await gcsync.push(push.source / "f", remote, timeout=0.5)
    assert names(push.target) == ["f"]


@in_event_loop
async def test_progress_only_advances(push):
    write(push.source, {"f": noise(8 << 20)})
    seen = []
    async with serving(push.target) as remote:
        await gcsync.push(push.source / "f", remote, bwlimit=16 << 20, on_progress=seen.append)
    done = [progress.done_bytes for progress in seen]
    assert done == sorted(done)
    assert any(0 < count < 8 << 20 for count in done)
    assert all(progress.done_bytes < progress.wire_bytes + (1 << 20) for progress in seen)
    assert (seen[-1].stage, done[-1], seen[-1].total_bytes) == ("finishing", 8 << 20, 8 << 20)


@pytest.mark.parametrize("step", ["rename", "unlink"])
@in_event_loop
async def test_a_server_stops_changing_files_once_its_client_has_gone(push, monkeypatch, step):
    write(push.source, {f"tree/new{number}": "1" for number in range(200)})
    write(push.target, {f"tree/stale{number}": "2" for number in range(200)})
    log, steps, real = asyncio.Queue(), [], getattr(system, step)

    def slowly(folder, name, *arguments):
        if step == "rename" or name.startswith(b"stale"):
            steps.append(name)
            time.sleep(0.02)
        real(folder, name, *arguments)

    async with serving(push.target, on_served=log.put_nowait) as remote:
        transfer = functools.partial(gcsync.push, push.source / "tree", remote, DELETE)
        with monkeypatch.context() as patch:
            patch.setattr(system, step, slowly)
            first = asyncio.create_task(transfer())
            while not steps:
                await asyncio.sleep(0.01)
            first.cancel()
            assert "was cut" in (await log.get()).error
        assert len(steps) < 200
        assert not (await transfer()).partial
    assert snapshot(push.target) == snapshot(push.source)
