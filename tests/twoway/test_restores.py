"""A folder that is put back from an old copy is another folder, whatever its inode."""

import asyncio
import os
import shutil

import pytest

import gcsync
from gcsync.files.disk.file_systems import identity_of
from gcsync.files.twoway.carrying import Carrier
from tests.support.trees import write
from tests.twoway.peers import scenario, texts


def identity(folder):
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        return identity_of(descriptor)
    finally:
        os.close(descriptor)


def test_a_folder_that_is_made_anew_has_a_new_identity(tmp_path):
    """ext4 and XFS give it the inode that has just become free."""
    folder, seen = tmp_path / "top", set()
    for _ in range(20):
        folder.mkdir()
        seen.add(before := identity(folder))
        (folder / "file").touch()
        folder.chmod(0o700)
        assert identity(folder) == before
        shutil.rmtree(folder)
    assert len(seen) == 20


@scenario
async def test_a_restored_side_takes_no_newer_work_from_the_other(peers):
    write(peers.here, {"plan": "old"})
    await peers.sync()
    shutil.copytree(peers.there, peers.home / "copy")
    write(peers.here, {"plan": "newer", "added": "since"})
    await peers.sync()
    shutil.rmtree(peers.there)
    shutil.copytree(peers.home / "copy", peers.there)
    # A disk without extended attributes keeps its mark in a file, which the copy has too.
    with pytest.raises(gcsync.FileError, match=r"is another folder|put back to an older state"):
        await peers.sync()
    await peers.sync(merge=True)
    assert sorted(texts(peers.there).values()) == ["newer", "old", "since"]


@pytest.mark.parametrize("is_cut", [False, True])
@scenario
async def test_force_does_not_cover_a_disk_that_is_lost_later(peers, monkeypatch, is_cut):
    write(peers.here, {"a": "old", "b": "kept"})
    await peers.sync()
    write(peers.here, {"a": "mine"}), write(peers.there, {"a": "theirs"})
    step_aside = Carrier.step_aside

    def and_lose_the_disk(*arguments):
        moved = step_aside(*arguments)
        peers.there.rename(peers.home / "unmounted"), peers.there.mkdir()
        if is_cut:
            raise gcsync.LinkError("The server is restarting.")
        return moved

    monkeypatch.setattr(Carrier, "step_aside", and_lose_the_disk)
    watch = (lambda status: None) if is_cut else None
    run = gcsync.sync(peers.here, peers.address, force=True, watch=watch)
    (outcome,) = await asyncio.gather(asyncio.wait_for(run, 10), return_exceptions=True)
    assert "b" in texts(peers.here)
    assert "is empty" in str(outcome)
