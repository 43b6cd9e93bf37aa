"""The watcher, on real folders with the system's notifications."""

import asyncio
import contextlib
import os
import signal
import subprocess
import sys

import pytest

from gcsync.files.disk.tree import Tree
from gcsync.files.listing.scan import Scanner
from gcsync.files.listing.scope import Scope
from gcsync.files.watching import watcher as watcher_module
from gcsync.files.watching.watcher import Watcher

WHOLE = Scope.whole([b"t"])


@pytest.fixture
def top(tmp_path, monkeypatch):
    monkeypatch.setattr(watcher_module, "_TICK_SECONDS", 0.05)
    for folder in "t/a/b", "t/build", "outside":
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "t/a/b/file").write_text("one")
    return tmp_path / "t"


@contextlib.asynccontextmanager
async def watching(top, notices=None):
    def scan(tree, scope):
        return Scanner(tree, [b"t"], b"build/\n*.o", only=scope).run()

    notify = pytest.fail if notices is None else notices.append
    async with Watcher({b"t": bytes(top)}, lambda: Tree.at(top.parent), scan, notify) as watcher:
        yield watcher


async def changes(watcher):
    await asyncio.wait_for(watcher.wait(), 20)
    return watcher.take()


def test_only_what_is_synced_is_reported(top):
    async def scenario():
        (top / "out").symlink_to(top.parent / "outside")
        (top / "alias").symlink_to("a")
        async with watching(top) as watcher:
            for name in "build/x", "a/x.o", "../outside/x", "a/b/file":
                (top / name).write_text("two")
            assert await changes(watcher) == Scope(paths={b"t/a/b/file"})

    asyncio.run(scenario())


def test_new_and_moved_folders_are_watched(top):
    async def scenario():
        async with watching(top) as watcher:
            (top / "n/m").mkdir(parents=True)
            assert (await changes(watcher)).roots() == {b"t/n"}
            (top / "a").rename(top / "n/m/a")
            assert (await changes(watcher)).roots() == {b"t/a", b"t/n/m/a"}
            (top / "n/m/a/b/file").write_text("two")
            assert await changes(watcher) == Scope(paths={b"t/n/m/a/b/file"})

    asyncio.run(scenario())


def test_a_burst_is_reported_once(top):
    async def scenario():
        async with watching(top) as watcher:
            first = asyncio.create_task(changes(watcher))
            for number in range(200):
                (top / f"a/{number}").write_text("x")
                if number > 20 and number % 20 == 0:
                    await asyncio.sleep(0.05)
            assert len((await first).deep) == 200

    asyncio.run(scenario())


def test_a_change_that_is_never_heard_of_brings_a_full_comparison(top):
    async def scenario():
        os.link(top / "a/b/file", top.parent / "outside/link")
        async with watching(top) as watcher:
            (top.parent / "outside/link").write_text("two")
            (top / "other").write_text("heard")
            while (await changes(watcher)).deep != WHOLE.deep:
                pass

    asyncio.run(scenario())


@pytest.mark.skipif(sys.platform != "linux", reason="needs inotify's queue")
def test_an_overflow_brings_a_full_comparison(top):
    """The queue fills while this process is stopped, and the last change no longer fits."""
    program = f"""
import os
os.kill({os.getpid()}, {int(signal.SIGSTOP)})
try:
    for _ in range(int(open("/proc/sys/fs/inotify/max_queued_events").read())):
        os.utime("x"), os.utime("y")
    os.unlink("a/b/file")
finally:
    os.kill({os.getpid()}, {int(signal.SIGCONT)})
"""

    async def scenario():
        (top / "x").touch(), (top / "y").touch()
        async with watching(top) as watcher:
            subprocess.run([sys.executable, "-c", program], cwd=top, check=True)
            while (await changes(watcher)).deep != WHOLE.deep:
                pass

    asyncio.run(scenario())


def test_a_replaced_top_is_watched_anew(top):
    async def scenario():
        async with watching(top) as watcher:
            top.rename(top.parent / "old")
            (top / "a").mkdir(parents=True)
            while b"t" not in (await changes(watcher)).deep:
                pass
            (top / "a/new").write_text("x")
            while b"t/a/new" not in (await changes(watcher)).deep:
                (top / "a/new").unlink(), (top / "a/new").touch()

    asyncio.run(scenario())


@pytest.mark.parametrize("cause", ["WATCHFILES_FORCE_POLLING", "UTF-8"])
def test_polling_takes_over_with_a_notice(top, monkeypatch, cause):
    async def scenario():
        async with watching(top, notices) as watcher:
            if cause == "UTF-8":
                (top / os.fsdecode(b"\xff")).touch()
                assert await changes(watcher) == WHOLE
                await changes(watcher)
            (top / "a/b/file").write_text("other")
            assert await changes(watcher) == Scope(deep={b"t/a/b/file"})

    notices = []
    if cause != "UTF-8":
        monkeypatch.setenv(cause, "1")
    asyncio.run(scenario())
    assert len(notices) == 1 and cause in notices[0]
