"""A disk that is mounted inside a synced folder, and goes away."""

import asyncio
import contextlib
import os
import subprocess

import pytest

import gcsync
from tests.support.apart import with_own_mounts
from tests.support.trees import write
from tests.twoway.peers import Peers, texts

FILES = {"a": "1", "d/disk/b": "2", "d/disk/c": "3"}
STOP = "top/d/disk.? is no longer on the same disk"


def mount(root):
    write(root, {"d/disk": None})
    subprocess.run(["mount", "-t", "tmpfs", "inner", root / "d/disk"], check=True)


def unmount(root):
    subprocess.run(["umount", "--lazy", root / "d/disk"], check=True)


async def watching(peers, command):
    source, target = (peers.there, peers.here) if command == "pull" else (peers.here, peers.there)
    mount(source), write(source, FILES)
    watch = await peers.watch(command, delete=True)
    (source / "d/disk/c").unlink()
    await watch.until(lambda: not (target / "d/disk/c").exists())
    unmount(source)
    with pytest.raises(gcsync.FileError, match=STOP):
        await watch.until(lambda: not (target / "d/disk/b").exists())


async def watching_through_links(peers):
    top, copy, outside = peers.home / "links/top", peers.there / "link", peers.home / "outside"
    mount(outside), write(outside, FILES), top.mkdir(parents=True)
    for link in top / "link", top / "other", peers.home / "links/root":
        link.symlink_to(outside / "d/disk")
    watches = [
        await peers.watch("push", source, delete=True, copy_links=True)
        for source in (top, top.with_name("root"))
    ]
    (top / "other").unlink()
    await watches[0].until(lambda: not copy.with_name("other").exists())
    unmount(outside)
    for watch, kept in zip(watches, (copy, peers.there.with_name("root")), strict=True):
        with pytest.raises(gcsync.FileError, match="watching stops"):
            await watch.until(lambda kept=kept: not (kept / "b").exists())


async def unmounting_while_held_up(peers):
    mount(peers.here), write(peers.here, {"a": "1", "d/disk/.git/HEAD": "head"})
    await peers.sync()
    unmount(peers.here), write(peers.there, {"d/disk/.git/index.lock": ""})
    await peers.sync()
    (peers.there / "d/disk/.git/index.lock").unlink()
    await peers.sync()
    assert texts(peers.there)["d/disk/.git/HEAD"] == "head"


async def swapping_while_unreadable(peers):
    mount(peers.here), write(peers.here, FILES)
    await peers.sync()
    unmount(peers.here), mount(peers.here), write(peers.here, {"a": "new"})
    (unreadable := peers.there / "d/.gcsyncignore").symlink_to("nothing")
    await peers.sync()
    unreadable.unlink()
    await peers.sync()
    unmount(peers.here)
    assert texts(peers.there) == FILES | {"a": "new"}


async def syncing(peers):
    await watching(peers, "sync")
    await peers.converge(merge=True)
    for root, other in (peers.there, peers.here), (peers.here, peers.there):
        mount(root)  # which hides what the folder holds
        with pytest.raises(gcsync.FileError, match=STOP):
            await peers.sync()
        await peers.converge(merge=True)
        write(root, {"d/disk/b": "new"})
        await peers.converge()
        unmount(root)  # which uncovers an old version
        with pytest.raises(gcsync.FileError, match=STOP):
            await peers.sync()
        assert texts(other)["d/disk/b"] == "new"
        await peers.converge(force=True)
        assert texts(other)["d/disk/b"] == "2"


@with_own_mounts
def test_its_files_do_not_count_as_deleted(sync):
    async def main():
        async with contextlib.aclosing(Peers(sync.source)) as peers:
            await peers.serve()
            await (syncing(peers) if sync.direction == "local" else watching(peers, sync.direction))

    os.environ["XDG_STATE_HOME"] = str(sync.target)
    asyncio.run(main())


@with_own_mounts
def test_nor_do_they_behind_a_link_or_after_a_hold_up(sync):
    async def main():
        async with contextlib.aclosing(Peers(sync.source)) as peers:
            await peers.serve()
            await cases[sync.direction](peers)

    cases = {
        "push": watching_through_links,
        "pull": swapping_while_unreadable,
        "local": unmounting_while_held_up,
    }
    os.environ["XDG_STATE_HOME"] = str(sync.target)
    asyncio.run(main())
