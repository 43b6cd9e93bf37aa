"""Two-way sync between real peers."""

import asyncio
import fcntl
import os
import re
import shutil

import pytest

import gcsync
from gcsync.files.disk import system
from gcsync.files.execute import concurrency
from gcsync.files.state_folder import state_folder
from gcsync.files.twoway import conflicts
from gcsync.transfer.twoway.sides import PeerSides
from tests.support.transfers import failures, wire
from tests.support.trees import LONG_AGO, Link, noise, write
from tests.twoway.peers import scenario, texts, tree


def changes(result):
    return {(change.side, change.action, change.path) for change in result.changes}


@scenario
async def test_every_kind_of_change_flows_both_ways(peers):
    for side, root in ("a", peers.here), ("b", peers.there):
        names = "edit", "gone", "mode", "moved/x", "to-folder", "to-file/x", "touched"
        write(root, {f"{side}/{name}": name for name in names} | {f"{side}/link": Link("x")})
    await peers.converge()
    for root in peers.here / "b", peers.there / "a":
        (root / "gone").unlink(), (root / "link").unlink(), (root / "to-folder").unlink()
        shutil.rmtree(root / "to-file")
        (root / "moved").rename(root / "arrived")
        write(root, {"edit": "new", "link": Link("y"), "to-folder/x": "", "to-file": "", "d": None})
        (root / "mode").chmod(0o700), root.chmod(0o750)
        os.utime(root / "touched", ns=(LONG_AGO, LONG_AGO))
    wanted = tree(peers.here / "b"), tree(peers.there / "a")
    result = await peers.converge()
    assert (tree(peers.there / "b"), tree(peers.here / "a")) == wanted
    assert not result.conflicts
    assert {("local", "deleted", "top/a/gone"), ("remote", "attributes", "top/b/")} < changes(
        result
    )


@scenario
async def test_an_edit_that_keeps_size_and_time_is_seen(peers):
    write(peers.here, {"f": "one", "g": "one"}, LONG_AGO)
    await peers.converge()
    write(peers.here, {"f": "two"}, LONG_AGO)
    write(peers.there, {"g": "old"}, LONG_AGO - 10**15)
    await peers.converge()
    assert texts(peers.there) == {"f": "two", "g": "old"}


@scenario
async def test_a_conflict_keeps_both_versions_and_travels_as_deltas(peers):
    base = noise(300_000).hex()
    write(peers.here, {"plan.txt": base, "same": "0"})
    await peers.converge()
    write(peers.here, {"plan.txt": "mine" + base, "same": "1"})
    write(peers.there, {"plan.txt": base + "theirs", "same": "1"})
    result = await peers.converge()
    (conflict,) = result.conflicts
    assert re.fullmatch(r"top/plan\.conflict-.+-\d{8}-\d{6}\.txt", conflict.copy)
    copy = conflict.copy.removeprefix("top/")
    assert texts(peers.there) == {"plan.txt": base + "theirs", copy: "mine" + base, "same": "1"}
    assert wire(result) < 3600


@scenario
async def test_a_folder_keeps_its_name_against_a_file(peers):
    write(peers.here, {"a/x": "1", "b": "2"})
    write(peers.there, {"a": "3", "b/x": "4"})
    result = await peers.converge()
    assert {(c.path, c.side) for c in result.conflicts} == {("top/a", "remote"), ("top/b", "local")}
    assert sorted(texts(peers.here).values()) == ["1", "2", "3", "4"]


@scenario
async def test_a_conflict_takes_no_name_that_the_server_has(peers, monkeypatch):
    monkeypatch.setattr(conflicts, "conflict_path", lambda path, host, when, n: b"top/%d" % n)
    write(peers.here, {"a/x": ""}), write(peers.there, {"a": "mine", "1": "another laptop's"})
    await peers.converge()
    assert texts(peers.here) == {"a/x": "", "1": "another laptop's", "2": "mine"}


@pytest.mark.parametrize("deleter", ["here", "there"])
@scenario
async def test_an_edit_beats_the_deletion_of_its_folder(peers, deleter):
    write(peers.here, {"d/e/edited": "0", "d/e/other": "1", "d/f/other": "2", "stays": ""})
    await peers.converge()
    write(peers.there if deleter == "here" else peers.here, {"d/e/edited": "new"})
    shutil.rmtree(getattr(peers, deleter) / "d")
    await peers.converge()
    assert texts(peers.here) == {"d/e/edited": "new", "stays": ""}


@scenario
async def test_an_edit_here_and_a_mode_there_both_hold(peers):
    write(peers.here, {"f": "0", "g": "0"})
    await peers.converge()
    write(peers.here, {"f": "1"}), (peers.there / "f").chmod(0o700)
    write(peers.there, {"g": "1"}), (peers.here / "g").chmod(0o700)
    await peers.converge()
    assert {(m & 0o777, c) for m, _, c in tree(peers.here).values()} == {(0o700, b"1")}


@scenario
async def test_renames_copies_and_unchanged_trees_cost_little(peers):
    write(peers.here, {f"d/{n}": noise(3000, n) for n in range(200)} | {"big": noise(500_000)})
    await peers.converge()
    assert wire(await peers.sync()) < 400
    (peers.here / "d").rename(peers.here / "e")
    shutil.copy(peers.there / "big", peers.there / "copy")
    assert wire(await peers.converge()) < 3000
    (peers.there / "e").rename(peers.there / "f")
    assert wire(await peers.converge()) < 3000


@scenario
async def test_deletions_wait_until_the_server_allows_them(peers):
    write(peers.here, {"a": "", "b": "", "c": ""})
    await peers.converge()
    await peers.serve(allow_delete=False)
    (peers.here / "a").unlink(), (peers.there / "b").unlink()
    for _ in range(2):
        result = await peers.sync()
        assert [problem.path for problem in result.pending] == ["top/a"] and not result.partial
        assert (list(texts(peers.here)), sorted(texts(peers.there))) == (["c"], ["a", "c"])
    await peers.serve()
    assert changes(await peers.converge()) == {("remote", "deleted", "top/a")}


@scenario
async def test_max_delete_dry_run_and_backups(peers):
    write(peers.here, {"a": "a", "b": "b", "c": "c", "d": "d"})
    await peers.converge()
    (peers.here / "a").unlink(), (peers.there / "b").unlink()
    assert "--max-delete allows 1" in failures(await peers.sync(max_delete=1))["top"]
    write(peers.here, {"c": "new", "d": "mine"}), write(peers.there, {"d": "theirs"})
    before = tree(peers.here), tree(peers.there)
    preview = await peers.sync(dry_run=True)
    assert (tree(peers.here), tree(peers.there)) == before
    result = await peers.converge(backup_dir="old")
    undated = [
        {re.sub(r"\d{6}$", "", p) + a + s for s, a, p in changes(r)} for r in (preview, result)
    ]
    assert undated[0] == undated[1] and len(preview.conflicts) == 1
    assert texts(peers.here.parent / "old") == {"top/b": "b"}
    assert texts(peers.there.parent / "old") == {"top/a": "a", "top/c": "c"}


@scenario
async def test_the_state_and_backups_inside_the_folder_are_not_synced(peers, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(peers.here / "state"))
    for text in "1", "2", "3":
        write(peers.here, {"f": text})
        assert not (await peers.sync(backup_dir="top/.old [x]")).failures
    assert {path.split("/")[0] for path in texts(peers.there)} == {"f", ".old [x]"}
    assert not (peers.here / ".old [x]").exists()


def test_each_side_keeps_its_own_keys(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "a/home/config"))
    write(tmp_path, {"a/home/config/gcsync/key": "mine", "b/home/config/gcsync/key": "other"})
    asyncio.run(gcsync.sync(tmp_path / "a/home", tmp_path / "b"))
    assert [list(texts(tmp_path / side).values()) for side in "ab"] == [["mine"], ["other"]]


@pytest.mark.parametrize("harm", [lambda f: f.unlink(), lambda f: f.write_bytes(noise(9000))])
@scenario
async def test_without_its_state_it_merges(peers, harm):
    write(peers.here, {"a": "", "b": "", "c": ""})
    await peers.converge()
    (peers.here / "a").unlink(), (peers.there / "b").unlink()
    for file in state_folder().rglob("*.db"):
        harm(file)
    result = await peers.converge()
    assert sorted(texts(peers.here)) == ["a", "b", "c"] and not result.conflicts


@pytest.mark.parametrize("side", ["here", "there"])
@pytest.mark.parametrize("fault", ["missing", "empty", "another folder"])
@scenario
async def test_a_side_that_looks_lost_stops_the_run(peers, side, fault):
    write(peers.here, {"a": "1", "d/b": "2"})
    await peers.converge()
    root, other = (peers.here, peers.there)[:: 1 if side == "here" else -1]
    if fault == "empty":
        (root / "a").unlink(), shutil.rmtree(root / "d")
    else:
        root.rename(peers.home / "away")
        write(root, {"c": "3"} if fault == "another folder" else {})
    with pytest.raises(gcsync.FileError, match=f"is {fault}.*--merge"):
        await peers.sync()
    assert texts(other) == {"a": "1", "d/b": "2"}
    await peers.converge(merge=True)
    assert texts(root).items() >= {"a": "1", "d/b": "2"}.items()


@scenario
async def test_force_takes_an_empty_side_at_its_word(peers):
    write(peers.here, {"a": "1"})
    await peers.converge()
    (peers.here / "a").unlink()
    assert changes(await peers.converge(force=True)) == {("remote", "deleted", "top/a")}


@pytest.mark.parametrize("meddled", ["here", "there"])
@scenario
async def test_a_file_that_changes_during_the_run_is_left_for_the_next(peers, monkeypatch, meddled):
    write(peers.here, {"edited": "0", "deleted": "0", "other": "0"})
    await peers.converge()
    root, other = (peers.here, peers.there)[:: 1 if meddled == "here" else -1]
    write(other, {"edited": "11", "other": "11", "new": "11"}), (other / "deleted").unlink()
    look, late = PeerSides.look, dict.fromkeys(["edited", "deleted", "new"], "2")

    def look_and_meddle(*arguments):
        views = look(*arguments)
        write(root, late, (root / "edited").stat().st_mtime_ns)
        return views

    with monkeypatch.context() as patch:
        patch.setattr(PeerSides, "look", look_and_meddle)
        assert {"top/edited", "top/new"} <= failures(await peers.sync()).keys()
    assert texts(root) == late | {"other": "11"}
    assert len((await peers.converge()).conflicts) == 2
    assert sorted(texts(root).values()) == ["11", "11", "11", "2", "2", "2"]


@scenario
async def test_what_either_side_excludes_is_left_alone(peers):
    write(peers.here, {"a.log": "1", "b.tmp": "2", "d/x": "3", "stays": ""})
    await peers.converge()
    write(peers.there, {".gcsyncignore": "*.log", "d/y.log": "4"})
    (peers.here / "b.tmp").unlink(), shutil.rmtree(peers.here / "d")
    for _ in range(2):
        result = await peers.sync(exclude=["*.tmp"])
        assert [problem.path for problem in result.pending] == ["top/d"] and not result.partial
    assert sorted(texts(peers.here)) == [".gcsyncignore", "a.log", "stays"]
    assert sorted(texts(peers.there)) == [".gcsyncignore", "a.log", "b.tmp", "d/y.log", "stays"]


@scenario
async def test_a_special_file_is_not_taken_for_a_deletion(peers):
    write(peers.here, {"f": "1", "g": ""})
    await peers.converge()
    (peers.there / "f").unlink(), os.mkfifo(peers.there / "f")
    assert [problem.path for problem in (await peers.sync()).skipped] == ["top/f"]
    assert texts(peers.here)["f"] == "1"


@scenario
async def test_two_laptops_converge_even_if_they_run_at_once(peers):
    second = peers.home / "second/notes"
    write(peers.here, {"f": "0"})
    await peers.sync(), await peers.sync(second, name="top")
    write(peers.here, {"f": "1", "a": "a"}), write(second, {"f": "2", "b": "b"})
    await asyncio.gather(peers.sync(), peers.sync(second, name="top"))
    for folder in peers.here, second, peers.here:
        await peers.sync(folder, name="top")
    assert tree(peers.here) == tree(peers.there) == tree(second)
    assert sorted(texts(second).values()) == ["1", "2", "a", "b"]


@scenario
async def test_no_other_sync_gets_between_a_check_and_a_removal(peers, monkeypatch):
    write(peers.here, dict.fromkeys(["edited", "deleted", "to-folder"], "0"))
    await peers.converge()
    (peers.here / "deleted").unlink(), (peers.here / "to-folder").unlink()
    write(peers.here, {"edited": "1", "new": "1", "to-folder/x": ""})
    locked = set()

    def probing(function):
        def call(*names, **folders):
            probe = os.open(peers.there, os.O_RDONLY)
            try:
                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                locked.update(names)
            os.close(probe)
            function(*names, **folders)

        return call

    for name in "rename", "replace", "unlink":
        monkeypatch.setattr(system, name, probing(getattr(system, name)))
    await peers.converge()
    assert locked >= {b"edited", b"deleted", b"to-folder", b"new"}


@scenario
async def test_a_folder_that_the_user_has_locked_is_synced(peers, monkeypatch):
    monkeypatch.setattr(concurrency, "_PATIENCE_SECONDS", 0.01)
    write(peers.there, {"a": "1", "b": "2"})
    fcntl.flock(held := os.open(peers.here, os.O_RDONLY), fcntl.LOCK_EX)
    await peers.converge()
    os.close(held)


@scenario
async def test_two_runs_on_one_pair_do_not_overlap(peers):
    first, second = await asyncio.gather(peers.sync(), peers.sync(), return_exceptions=True)
    assert not first.partial and "Another run is syncing" in str(second)


@scenario
async def test_refusals(peers):
    write(peers.home, {"file": "", "served/link": Link(peers.home)})
    with pytest.raises(gcsync.UsageError, match="not a folder"):
        await peers.sync(peers.home / "file")
    with pytest.raises(gcsync.UsageError, match="--update does not apply"):
        await peers.sync(update=True)
    with pytest.raises(gcsync.UsageError, match="overlap"):
        await gcsync.sync(peers.here, peers.here / "inside")
    with pytest.raises(gcsync.FileError, match="Neither"):
        await peers.sync(peers.home / "typo")
    with pytest.raises(gcsync.FileError, match="not a folder"):
        await peers.sync(name="link")
    with pytest.raises(gcsync.RefusedError, match="leaves the served folder"):
        await gcsync.sync(peers.here, f"{peers.address}/..")
    await peers.serve(read_only=True)
    with pytest.raises(gcsync.RefusedError, match="read-only"):
        await peers.sync()


def test_two_local_folders(tmp_path):
    write(tmp_path, {"a/top/x": "1", "b/top/y": "2"})
    asyncio.run(gcsync.sync(tmp_path / "a/top", tmp_path / "b"))
    assert texts(tmp_path / "a/top") == texts(tmp_path / "b/top") == {"x": "1", "y": "2"}


@pytest.mark.parametrize("there", ["deleted", "linked"])
@pytest.mark.parametrize("inside", ["", "/f"])
@scenario
async def test_a_symlink_keeps_the_duplicate_that_it_stands_for(peers, there, inside):
    write(peers.here, {f"a{inside}": "twice", f"b{inside}": "twice", "other": ""})
    await peers.sync()
    for entry in peers.here / "a", peers.there / "b":
        shutil.rmtree(entry) if inside else entry.unlink()
    (peers.here / "a").symlink_to("b")
    if there == "linked":
        (peers.there / "b").symlink_to(peers.there / "a")
    await peers.converge()
    assert "twice" in texts(peers.there).values()
