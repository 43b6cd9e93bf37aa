"""Whoever swaps a copy for a symlink counts on the content that it points to."""

import asyncio
import os
import shutil

import pytest

import gcsync
from tests.support.trees import write
from tests.twoway.peers import scenario, texts


@scenario
async def test_a_folder_stays_whole_against_a_link_to_it(peers):
    write(peers.here, {"other": "", "films/only": "the only copy"})
    await peers.sync()
    shutil.rmtree(peers.here / "films")
    (peers.here / "films").symlink_to(peers.there / "films")
    write(peers.here, {"films/new": "new"})
    await peers.sync()
    assert texts(peers.there)["films/only"] == "the only copy"


@scenario
async def test_the_original_of_a_duplicate_does_not_give_way_to_a_folder(peers):
    write(peers.here, {"original": "content", "duplicate": "content"})
    await peers.sync()
    (peers.here / "duplicate").unlink(), (peers.here / "duplicate").symlink_to("original")
    (peers.there / "original").unlink(), (peers.there / "original").mkdir()
    await peers.converge()
    assert "content" in texts(peers.here).values()


@pytest.mark.parametrize(("name", "step"), [("films", 1), ("films/only", -1)])
def test_between_local_folders_no_relative_link_replaces_its_target(tmp_path, name, step):
    here, there = tmp_path / "top", tmp_path / "mnt/disk/top"
    write(here, {"other": "", "films/only": "the only copy"}), there.parent.mkdir(parents=True)
    asyncio.run(gcsync.sync(here, there.parent))
    link, target = (here / name, there / name)[::step]
    shutil.rmtree(link) if link.is_dir() else link.unlink()
    link.symlink_to(os.path.relpath(target, link.parent))
    result = asyncio.run(gcsync.sync(here, there.parent))
    assert (here / "films/only").read_text() == "the only copy"
    assert [problem.path for problem in result.failures] == [f"top/{name}"]


@pytest.mark.parametrize("name", ["films", "films/only"])
@pytest.mark.parametrize("has_copy", [False, True])
def test_between_local_folders_a_renamed_link_keeps_its_only_target(tmp_path, name, has_copy):
    here, there = tmp_path / "top", tmp_path / "mnt/top"
    write(here, {"other": "", "films/only": "content"}), there.parent.mkdir()
    asyncio.run(gcsync.sync(here, there.parent))
    shutil.rmtree(here / "films")
    (here / "renamed").symlink_to(there / name)
    write(here, {"copy": "content"} if has_copy else {})
    for _ in range(2):
        result = asyncio.run(gcsync.sync(here, there.parent))
        assert (there / ("copy" if has_copy else "films/only")).read_text() == "content"
        assert [problem.path for problem in result.failures] == ["top/renamed"] * (not has_copy)
    (here / "renamed").unlink()
    asyncio.run(gcsync.sync(here, there.parent))
    assert not (there / "films").exists()
