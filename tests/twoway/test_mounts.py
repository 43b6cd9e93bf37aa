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
