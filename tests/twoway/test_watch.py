"""Watching, between real peers."""

import asyncio
import gc
import shutil

import pytest

import gcsync
from gcsync.settings import AllSettings
from gcsync.transfer.server import serve as serve_module
from gcsync.transfer.watching import loop, tidying
from gcsync.transfer.watching.loop import Watching
from tests.support.transfers import wire
from tests.support.trees import Link, noise, write
from tests.transfer.test_sqlite import HOLDER, LATE_ROW, count_of, make, program
from tests.twoway.peers import scenario, texts, tree

each_command = pytest.mark.parametrize("command", ["push", "pull", "sync"])


def ends(peers, command):
    return (peers.there, peers.here) if command == "pull" else (peers.here, peers.there)


@each_command
@scenario
async def test_only_what_has_changed_is_scanned_and_sent(peers, command):
    source, target = ends(peers, command)
    text = noise(100_000).hex()
    write(source, {f"d/{n}": str(n) for n in range(50)} | {"e/doc": text})
    await peers.sync()  # or the echo of the first exchange might meet the save
    watch = await peers.watch(command, delete=True)
    write(source, {"e/doc.new": "edit" + text})
    (source / "e/doc.new").rename(source / "e/doc")
    await watch.until(lambda: any(result.updated for result in watch.results))
    (saved,) = (result for result in watch.results if result.updated)
    assert saved.files == 1 and wire(saved) < 2000
    if command == "sync":  # the server tells of its own write, and that is compared once more
        await watch.until(lambda: not watch.results[-1].changes)
    (source / "e").rename(source / "d/moved")
    await watch.until(lambda: tree(source) == tree(target) and watch[-1].state == "in step")
    assert sum(map(wire, watch.results[1:])) < 6000 < 200_000 < watch[-1].content_bytes


@each_command
@scenario
async def test_a_burst_is_one_transfer(peers, command):
    source, target = ends(peers, command)
    write(source, {"old/x": "", "stays": ""})
    await peers.sync()
    watch = await peers.watch(command, delete=True)
    shutil.rmtree(source / "old")
    write(source, {f"{n % 7}/{n}": str(n) for n in range(150)})
    await watch.until(lambda: tree(source) == tree(target) and watch[-1].state == "in step")
    assert len([result for result in watch.results[1:] if result.changes]) == 1


@each_command
@scenario
async def test_a_file_that_is_still_being_written_ends_right(peers, command):
    source, target = ends(peers, command)
    write(source, {"log": ""})
    watch = await peers.watch(command)
    with open(source / "log", "ab", buffering=0) as log:
        for number in range(40):
            log.write(noise(20_000, number))
            await asyncio.sleep(0.01)
    await watch.until(lambda: tree(source) == tree(target) and watch[-1].state == "in step")
    assert list(tree(target)) == ["log"]


@each_command
@scenario
async def test_it_outlives_the_server(peers, command):
    source, target = ends(peers, command)
    write(source, {"f": "1"})
    watch = await peers.watch(command)
    await peers.stop_serving()
    await watch.until(lambda: watch[-1].state == "offline")
    assert not any("run the command again" in str(status.message) for status in watch)
    write(source, {"f": "2"})
    await peers.serve()
    await watch.until(lambda: texts(target) == {"f": "2"})
    write(source, {"f": "3"})
    await watch.until(lambda: texts(target) == {"f": "3"})


@scenario
async def test_it_outlives_something_else_at_the_servers_address(peers):
    async def stranger(reader, writer):
        await reader.read(1000)
        writer.write(b"HTTP/1.1 400 Bad Request")
        writer.close()

    watch = await peers.watch("push")
    await peers.stop_serving()
    async with await asyncio.start_server(stranger, "127.0.0.1", peers.port):
        await watch.until(lambda: "not a gcsync server" in str(watch[-1].message))
    assert watch[-1].state == "offline" and not watch.task.done()


@each_command
@pytest.mark.parametrize("fault", ["missing", "empty", "another folder"])
@scenario
async def test_a_source_that_looks_lost_stops_it(peers, command, fault, monkeypatch):
    monkeypatch.setattr(loop, "EMPTY_SECONDS", 0)
    source, target = ends(peers, command)
    write(source, {"a": "1", "b": "2"})
    watch = await peers.watch(command, delete=True)
    if fault == "empty":
        (source / "a").unlink(), (source / "b").unlink()
    else:
        source.rename(peers.home / "away")
        write(source, {"c": "3"} if fault == "another folder" else {})
    with pytest.raises(gcsync.FileError, match=fault):
        await watch.until(lambda: False)
    assert texts(target) == {"a": "1", "b": "2"}


@pytest.mark.parametrize("command", ["push", "pull"])
@scenario
async def test_a_source_that_is_empty_from_the_start_deletes_nothing(peers, command):
    source, target = ends(peers, command)
    source.mkdir(exist_ok=True), write(target, {"a": "1"})
    with pytest.raises(gcsync.FileError, match="empty, and its destination is not"):
        await peers.watch(command, delete=True)
    (target / "a").rename(target / "a.o")
    watch = await peers.watch(command, delete=True, exclude=["*.o"])
    write(source, {"b": "2"})
    await watch.until(lambda: texts(target) == {"a.o": "1", "b": "2"})


@scenario
async def test_a_folder_that_the_destination_has_lost_is_filled_again(peers):
    write(peers.here, {"d/a": "1", "d/b": "2"})
    watch = await peers.watch("push")
    shutil.rmtree(peers.there / "d")
    write(peers.here, {"d/a": "3"})
    await watch.until(lambda: texts(peers.there) == {"d/a": "3", "d/b": "2"})


@scenario
async def test_two_laptops_follow_each_other_and_then_rest(peers):
    second = peers.home / "second/top"
    write(peers.here, {"f": "0"})
    one, other = await peers.watch("sync"), await peers.watch("sync", second)
    for folder, text in (peers.here, "1"), (second, "2"), (peers.there, "3"):
        write(folder, {"f": text})
        sides = peers.here, second, peers.there
        await one.until(lambda: all(texts(side) == {"f": text} for side in sides))  # noqa: B023
    counts = None
    while counts != (counts := (len(one), len(other))):  # an endless echo would never leave
        await asyncio.sleep(0.3)


@scenario
async def test_the_garbage_of_an_exchange_is_collected_at_once(peers, monkeypatch):
    monkeypatch.setattr(tidying, "_due", 0)
    sweeps = gc.get_stats()[2]["collections"]
    watch = await peers.watch("push")
    await watch.until(lambda: tidying._due)
    assert gc.get_stats()[2]["collections"] > sweeps


@scenario
async def test_an_idle_watch_holds_no_turn(peers, monkeypatch):
    monkeypatch.setattr(serve_module, "share_descriptors", lambda: (10, 1))
    await peers.serve()
    await peers.watch("sync")
    write(peers.home, {"other": "x"})
    assert (await asyncio.wait_for(gcsync.push(peers.home / "other", peers.address), 20)).created


@scenario
async def test_a_failure_is_shown_until_a_retry_succeeds(peers):
    write(peers.here, {"f": "1"}), write(peers.there, {"f/in the way": ""})
    watch = await peers.watch("push")
    assert (watch[-1].state, [problem.path for problem in watch[-1].problems]) == (
        "behind",
        ["top/f"],
    )
    shutil.rmtree(peers.there / "f")
    await watch.until(lambda: watch[-1].state == "in step")
    assert texts(peers.there) == {"f": "1"}


def test_a_single_file_to_a_local_folder(tmp_path):
    async def main():
        def on_status(status):
            if status.result:
                if (tmp_path / "out/f").read_text() == "2":
                    task.cancel()
                write(tmp_path, {"f.new": "2"})
                (tmp_path / "f.new").rename(tmp_path / "f")

        task = asyncio.create_task(gcsync.push(tmp_path / "f", tmp_path / "out", watch=on_status))
        await asyncio.wait([task], timeout=30)
        assert task.cancelled()

    write(tmp_path, {"f": "1"})
    asyncio.run(main())


@scenario
async def test_a_remote_folder_that_does_not_exist_yet_is_watched_too(peers):
    peers.address += "/new/home"
    write(peers.here, {"a": "1"})
    watch = await peers.watch("sync")
    write(peers.there.parent / "new/home/top", {"b": "2"})
    await watch.until(lambda: texts(peers.here) == {"a": "1", "b": "2"})


@scenario
async def test_a_server_tells_nothing_of_what_lies_behind_a_symlink(peers, monkeypatch):
    write(peers.home, {"outside/top/secret": "", "served/link": Link(peers.home / "outside")})
    told, take = [], Watching._on_changed
    monkeypatch.setattr(Watching, "_on_changed", lambda *it: told.append(it[1]) or take(*it))
    with pytest.raises(gcsync.FileError, match="symlink"):
        await gcsync.pull(f"{peers.address}/link/top", peers.here, watch=print)
    assert [(changed.disk, changed.filled) for changed in told] == [(b"", False)]
    for way in "copy_links", "copy_unsafe_links", "copy_folder_links":
        with pytest.raises(gcsync.RefusedError, match="through no symlink"):
            settings = AllSettings(**{way: True})
            await gcsync.pull(f"{peers.address}/link", peers.here, settings, watch=print)


def test_a_destination_inside_the_source_is_refused(tmp_path):
    with pytest.raises(gcsync.UsageError, match="inside the source"):
        asyncio.run(gcsync.push(tmp_path, tmp_path / "copy", watch=print))


@scenario
async def test_a_deletion_that_a_failure_held_up_follows_its_success(peers):
    write(peers.here, {"new": "1234"}), write(peers.there, {"old": "abcd", "new/ignored.o": ""})
    watch = await peers.watch("push", delete=True, exclude=["*.o"])
    assert (watch[-1].state, (peers.there / "old").exists()) == ("behind", True)
    shutil.rmtree(peers.there / "new")
    await watch.until(lambda: texts(peers.there) == {"new": "1234"})


@scenario
async def test_the_log_gives_no_advice_when_a_client_ends_its_watch(peers):
    statuses = asyncio.Queue()
    pushing = asyncio.create_task(gcsync.push(peers.here, peers.address, watch=statuses.put_nowait))
    while (await statuses.get()).state != "in step":
        pass
    pushing.cancel()
    await asyncio.wait([pushing])
    while not any(served.error for served in peers.log):
        await asyncio.sleep(0.01)
    assert peers.log[-1].error == "Watching has ended: the client has gone."


@pytest.mark.parametrize("changed", ["a.db", "a.db-wal"])
@scenario
async def test_a_change_to_one_part_of_a_database_does_not_ruin_the_other(peers, changed):
    write(peers.here, {"other": ""})
    make(peers.there / "a.db", 100)
    with program(HOLDER, peers.there / "a.db", LATE_ROW):
        pass
    watch = await peers.watch("push", exclude=["*.db"] * (changed != "a.db"))
    write(peers.here, {changed: noise(512)})
    await watch.until(lambda: any(result.failures for result in watch.results))
    assert count_of(peers.there / "a.db") == 101
