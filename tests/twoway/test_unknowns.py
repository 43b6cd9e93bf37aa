"""What a sync cannot know, it does not guess: which disk it is on, a mode, or an excluded entry."""

import errno
import os
import shutil
import stat

import pytest

import gcsync
from gcsync.files.disk import file_systems, marks, system
from gcsync.files.disk.attributes import MARK_ATTRIBUTE
from gcsync.files.disk.file_systems import FileSystem
from gcsync.files.disk.partials import MARK_FILE, name_for
from gcsync.files.execute import marking
from gcsync.files.twoway import moves, view
from gcsync.files.update import sent_links
from gcsync.protocol.versions import Capability
from gcsync.transfer.twoway.replica import Replica
from tests.support.channels import speaking
from tests.support.trees import LONG_AGO, Link, noise, write
from tests.twoway.peers import scenario, texts

SET_MARK = marking.set_mark
each_side = pytest.mark.parametrize("near", [True, False], ids=["here", "there"])


def sides(peers, near):
    return (peers.here, peers.there)[:: 1 if near else -1]


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def pending(result):
    assert not result.failures
    return [problem.path for problem in result.pending]


@each_side
@scenario
async def test_a_folder_that_is_rolled_back_in_place_stops_the_run(peers, near):
    rolled_back, other = sides(peers, near)
    write(other, {"plan": "old", "keep": ""}, LONG_AGO)
    await peers.sync()
    try:
        mark = os.getxattr(rolled_back, MARK_ATTRIBUTE)
    except OSError:
        pytest.skip("This disk has no extended attributes.")
    write(other, {"plan": "work", "thesis": "work"})
    await peers.sync()
    (rolled_back / "thesis").unlink(), write(rolled_back, {"plan": "old"}, LONG_AGO)
    os.setxattr(rolled_back, MARK_ATTRIBUTE, mark)
    with pytest.raises(gcsync.FileError, match=r"older state.*--merge"):
        await peers.sync()
    assert texts(other) == {"plan": "work", "thesis": "work", "keep": ""}


@scenario
async def test_disks_without_attributes_are_told_apart_by_a_file(peers, monkeypatch):
    monkeypatch.setattr(marks, "uses_attribute", lambda folder: False)
    monkeypatch.setattr(marks, "generation_of", lambda folder: 0)
    monkeypatch.setattr(view, "identity_of", lambda folder: b"0:0:0")
    write(peers.here, {"plan": "old", "keep": ""})
    shutil.copytree(peers.here, other_stick := peers.home / "other")
    write(peers.here, {"plan": "work"})
    await peers.sync()
    peers.there.rename(own_stick := peers.home / "own"), other_stick.rename(peers.there)
    with pytest.raises(gcsync.FileError, match="another folder"):
        await peers.sync()
    peers.there.rename(other_stick), own_stick.rename(peers.there)
    monkeypatch.setattr(view, "identity_of", lambda folder: b"7:8:0")  # a new device number
    write(peers.there, {"plan": "more"})
    assert (await peers.sync()).updated == 1
    assert (peers.there / MARK_FILE.decode()).stat().st_mtime > 2 * 10**9  # or 0.2 would remove it


@scenario
async def test_two_spellings_of_one_pair_are_told_of_each_other(peers):
    write(peers.here, {"f": "1"})
    assert not (await peers.sync()).notices
    assert "another command" in (await gcsync.sync(peers.there, peers.here.parent)).notices[0]
    assert "another command" in (await peers.sync()).notices[0]
    assert not (await peers.sync(peers.home / "second/top")).notices


@scenario
async def test_without_ctimes_an_edit_that_keeps_its_stamp_is_a_conflict(peers, monkeypatch):
    monkeypatch.setattr(view, "file_system", lambda folder: FileSystem.FAT)
    monkeypatch.setattr(view.digests, "stamps_of", lambda inodes, _, sizes, times: times)
    uncopied = {".git/HEAD": "before", ".git/objects/pack": "before", ".gcsyncignore": "before"}
    write(peers.here, {"vault": "before", "plain": "before"} | uncopied, LONG_AGO)
    await peers.sync(), await peers.sync()
    write(peers.there, {".git/objects/pack": "rotted", ".gcsyncignore": "rotted"}, LONG_AGO)
    write(peers.there, {"vault": "rotted"}, LONG_AGO), write(peers.there, {"plain": "edited"})
    (conflict,) = (await peers.sync()).conflicts
    copy = conflict.copy.removeprefix("top/")
    assert [one.path for one in (await peers.sync()).pending] == ["top/.gcsyncignore", "top/.git"]
    assert texts(peers.here) == {"vault": "before", copy: "rotted", "plain": "edited"} | uncopied


@each_side
@scenario
async def test_a_removal_that_was_made_while_excluded_never_flows(peers, near):
    remover, other = sides(peers, near)
    write(remover, {"videos/v": "only copy", "keep": ""})
    await peers.sync()
    write(remover, {".gcsyncignore": "videos"})
    await peers.sync()
    shutil.rmtree(remover / "videos"), write(other, {".gcsyncignore": ""})
    await peers.sync(), await peers.converge()
    assert texts(remover)["videos/v"] == "only copy"


@each_side
@pytest.mark.parametrize("harm", ["conflict", "deletion"])
@scenario
async def test_a_run_never_lifts_a_sides_rules(peers, near, harm):
    hider, other = sides(peers, near)
    write(hider, {"d/.gcsyncignore": "secret", "d/secret": "token", "d/k": ""})
    await peers.sync()
    if harm == "conflict":
        write(hider, {"d/.gcsyncignore": "secret\nx"}), write(other, {"d/.gcsyncignore": "y"})
    else:
        (other / "d/.gcsyncignore").unlink()
    for _ in range(2):
        assert pending(await peers.sync()) == ["top/d/.gcsyncignore"]
    assert "d/secret" not in texts(other)
    (hider / "d/.gcsyncignore").unlink()
    await peers.converge()


@pytest.mark.parametrize("lacking", [Capability(0), Capability.MARKS], ids=["0.3", "0.2"])
@scenario
async def test_a_conflicts_copy_crosses_although_a_pattern_matches_it(peers, lacking):
    write(peers.here, {".gcsyncignore": ".env.*", ".env": "mine", ".env.local": "secret"})
    write(peers.there, {".env": "theirs"})
    with speaking(2, lacking):
        await peers.serve()
        await peers.sync()
        assert not (await peers.sync()).changes
    assert sorted(texts(peers.there).values()) == [".env.*", "mine", "theirs"]


@scenario
async def test_prefer_local_keeps_the_name_here(peers):
    write(peers.here, {"f": "mine"}), write(peers.there, {"f": "theirs"})
    (conflict,) = (await gcsync.sync(peers.here, peers.address, prefer="local")).conflicts
    assert texts(peers.there) == {"f": "mine", conflict.copy[4:]: "theirs"} == texts(peers.here)
    with pytest.raises(gcsync.UsageError, match="--prefer"):
        await gcsync.sync(peers.here, peers.address, prefer="mine")


@each_side
@scenario
async def test_no_file_becomes_more_readable(peers, near):
    private, other = sides(peers, near)
    write(private, {"both": "1", "new": "2"}, LONG_AGO), write(other, {"both": "1"}, LONG_AGO)
    (private / "both").chmod(0o600), (private / "new").chmod(0o600), (other / "both").chmod(0o644)
    await peers.sync(modes=False)
    assert [mode(other / "new"), mode(other / "both"), mode(private / "both")] == [384, 420, 384]
    await peers.converge()
    assert mode(private / "both") == 0o600


@each_side
@scenario
async def test_an_old_name_stays_across_the_passes_of_a_run(peers, near, monkeypatch):
    """The edit keeps the old folder alive, so its deletions come in a second pass."""
    renamer, other = sides(peers, near)
    write(renamer, {"p/data": "the data", "p/todo": "1"})
    await peers.sync()
    (renamer / "p").rename(renamer / "p:"), write(other, {"p/todo": "22"})
    make = system.make_folder

    def refuse(folder, name, *rest):
        if b":" in name:
            raise OSError(errno.EINVAL, "Invalid argument")
        make(folder, name, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(system, "make_folder", refuse)
        assert (await peers.sync()).partial and texts(other)["p/data"] == "the data"
    await peers.converge()
    assert "p/data" not in texts(other)


@scenario
async def test_a_rename_whose_deletion_fails_leaves_two_files(peers, monkeypatch):
    write(peers.here, {"a": noise(5000)})
    await peers.sync()
    (peers.here / "a").rename(peers.here / "b")

    def refuse(folder, name):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(system, "unlink", refuse)
    assert (await peers.sync()).partial
    assert (peers.there / "b").read_bytes() == noise(5000)
    assert not (peers.there / "b").samefile(peers.there / "a")


@scenario
async def test_a_symlink_that_was_sent_is_not_followed(peers):
    write(peers.home, {"private/diary": "", "client/top": Link(peers.home / "private")})
    await gcsync.push(peers.home / "client/top", peers.address)
    for ends in (peers.here, peers.there.parent), (peers.there, peers.here.parent):
        with pytest.raises(gcsync.FileError, match="came from a transfer"):
            await gcsync.sync(*ends)


@scenario
async def test_patterns_may_start_with_the_folders_own_name(peers):
    write(peers.here, {"private/a": "", "k": ""}), write(peers.there, {"private/b": ""})
    await peers.sync(exclude=["top/private"])
    assert (sorted(texts(peers.there)), len(texts(peers.here))) == (["k", "private/b"], 2)
    settings = gcsync.Settings(exclude=["top/private"])
    await gcsync.pull(f"{peers.address}/top", peers.home / "pulled", settings)
    assert list(texts(peers.home / "pulled")) == ["top/k"]


@each_side
@scenario
async def test_a_growing_file_arrives_as_it_stood(peers, near, monkeypatch):
    writer, other = sides(peers, near)
    write(writer, {"log": "1"})
    real = view.digests.digest_of

    def digest_and_append(descriptor, *rest):
        with open(writer / "log", "a") as log:
            log.write("+")
        return real(descriptor, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(view.digests, "digest_of", digest_and_append)
        assert not (await peers.sync()).failures and texts(other) == {"log": "1"}
    assert not (await peers.converge()).conflicts


@scenario
async def test_abandoned_partial_files_go(peers):
    old, new = (f"d/{name_for(n, b'7fffffff00000000').decode()}" for n in (b"old", b"new"))
    for side in peers.here, peers.there:
        write(side, {old: "x"}, LONG_AGO), write(side, {new: "x"})
    await peers.sync()
    await peers.stop_serving()
    assert list(texts(peers.here)) == list(texts(peers.there)) == [new]


@each_side
@scenario
async def test_a_file_that_does_not_fit_fails_alone(peers, near, monkeypatch):
    sender, other = sides(peers, near)
    write(sender, {"big": noise(200_000), "z": "up"}), write(other, {"down": "down"})
    real = system.write

    def fill_up(descriptor, data, offset):
        if offset + len(data) > 1000:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(descriptor, data, offset)

    monkeypatch.setattr(system, "write", fill_up)
    result = await peers.sync()
    assert ([one.path for one in result.failures], result.created) == (["top/big"], 2)
    assert texts(other) == {"z": "up", "down": "down"}

    monkeypatch.setattr(system, "write", real)
    (sender / "big").rename(other / "big")  # the user takes it over by hand
    await peers.sync()
    assert (other / "big").read_bytes() == noise(200_000)


@each_side
@scenario
async def test_a_path_that_is_too_long_under_the_other_name_fails_alone(peers, near):
    far = peers.there.with_name("t" * 200)
    deep, other = (peers.here, far)[:: 1 if near else -1]
    write(deep, {"z": "up"}), write(other, {"down": "down"})
    folder = os.open(deep, os.O_RDONLY)
    for _ in range(45):
        os.mkdir("d" * 99, dir_fd=folder)
        folder, _ = os.open("d" * 99, os.O_RDONLY, dir_fd=folder), os.close(folder)
    os.close(folder)
    assert {one.reason for one in (await peers.sync(name=far.name)).failures} == {
        "it lies too deep"
    }
    assert (other / "z").exists() and (deep / "down").exists()


@each_side
@scenario
async def test_an_excluded_entry_in_the_way_is_pending(peers, near):
    changer, other = sides(peers, near)
    write(changer, {"d/a": "", "keep": ""})
    await peers.sync()
    write(other, {"d/a.pyc": "", "build/x": ""}), shutil.rmtree(changer / "d")
    write(changer, {"d": Link("../x"), "build": "a script"})
    for _ in range(2):
        assert pending(await peers.sync(exclude=["*.pyc", "build/"])) == ["top/build", "top/d"]


@each_side
@scenario
async def test_a_large_folder_is_moved_in_one_step(peers, near, monkeypatch):
    """But not one that holds an excluded entry, which its pattern would then miss."""
    monkeypatch.setattr(moves, "FEWEST_ENTRIES", 2)
    mover, other = sides(peers, near)
    write(mover, {"a/d/f": "1", "a/link": Link("/"), "b/f": "2", "b/g": "3", "k": ""})
    await peers.sync()
    write(other, {"b/secret": "token"}), write(mover, {"new": None})
    inode = (other / "a/d").stat().st_ino
    (mover / "a").rename(mover / "new/a"), (mover / "b").rename(mover / "new/b")
    result = await peers.sync(exclude=["/b/secret"])
    assert (pending(result), result.created, result.deleted) == (["top/b"], 8, 6)
    assert (other / "new/a/d").stat().st_ino == inode
    assert texts(other) == texts(mover) | {"b/secret": "token"}
    assert sent_links.is_remembered(bytes(other / "new/a/link"))
    assert not (await peers.sync(exclude=["/b/secret"])).changes


@each_side
@scenario
async def test_a_backup_that_is_copied_into_the_folder_stops_the_run(peers, near):
    restored, other = sides(peers, near)
    write(other, {"plan": "old", "undone": "old"}, LONG_AGO)
    await peers.sync()
    write(other, {"plan": "work", "thesis": "more work", "undone": "a mistake"})
    await peers.sync()
    write(restored, {"undone": "old"}, LONG_AGO)
    assert (await peers.sync()).updated == 1
    (restored / "thesis").unlink(), write(restored, {"plan": "old"}, LONG_AGO)
    with pytest.raises(gcsync.FileError, match="earlier versions"):
        await peers.sync()


@scenario
async def test_a_restore_is_noticed_by_a_file_that_was_deleted_and_made_anew(peers):
    write(peers.here, {"plan": "old", "other": ""}, LONG_AGO)
    await peers.sync()
    (peers.here / "plan").unlink()
    await peers.sync()
    write(peers.here, {"plan": "work", "thesis": "more work"})
    await peers.sync()
    (peers.here / "thesis").unlink(), write(peers.here, {"plan": "old"}, LONG_AGO)
    with pytest.raises(gcsync.FileError, match="earlier versions"):
        await peers.sync()


@pytest.mark.parametrize("can_be_marked", [True, False])
@scenario
async def test_a_disk_without_identity_or_mark_loses_nothing(peers, monkeypatch, can_be_marked):
    def refuse(*arguments):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(view, "identity_of", lambda folder: b"0:0:0")
    monkeypatch.setattr(marking, "set_mark", refuse)
    write(peers.here, {"edited": "work", "gone": "more work", "k": ""})
    await peers.sync()
    if can_be_marked:
        monkeypatch.setattr(marking, "set_mark", SET_MARK)
    write(peers.there, {"edited": "older", "new": "new"}), (peers.there / "gone").unlink()
    assert pending(await peers.sync()) == ["top/edited", "top/gone"] * (not can_be_marked)
    assert {"work", "more work", "new"} <= set(texts(peers.here).values())


@scenario
async def test_a_conflict_does_not_open_a_name_that_was_made_private(peers):
    write(peers.here, {"key": "0"}), (peers.here / "key").chmod(0o644)
    await peers.sync()
    write(peers.here, {"key": "1"}), write(peers.there, {"key": "2"})
    (peers.here / "key").chmod(0o600)
    await peers.converge()
    assert mode(peers.here / "key") == 0o600


@scenario
async def test_a_renamed_file_that_cannot_be_read_holds_up_its_old_name(peers, monkeypatch):
    write(peers.here, {"a": "the old a", "d/b": "the b", "d/c": "c"})
    await peers.sync(), await peers.sync()
    (peers.here / "a").rename(peers.here / "locked"), write(peers.here, {"a": "new"})
    (peers.here / "d").rename(peers.here / "e")
    real = view.digests.digest_of

    def refuse(descriptor, size, *rest):
        if size > 4:
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(descriptor, size, *rest)

    os.utime(peers.here / "e/b")
    with monkeypatch.context() as patch:
        patch.setattr(view.digests, "digest_of", refuse)
        result = await peers.sync()
    assert sorted(one.path for one in result.failures) == ["top/e/b", "top/locked"]
    assert texts(peers.there) == {"a": "the old a", "d/b": "the b", "d/c": "c", "e/c": "c"}
    await peers.converge()


def test_macos_names_its_file_systems(monkeypatch):
    def fstatfs(descriptor, answer):
        answer[64:77] = (0x1000).to_bytes(4, "little") + bytes(4) + b"exfat"

    monkeypatch.setattr(file_systems, "c_library", lambda: type("C", (), {"fstatfs": fstatfs}))
    assert file_systems.darwin_mount(0) == (b"exfat", True)


@scenario
async def test_a_conflict_whose_other_version_turns_unknown_is_still_carried(peers, monkeypatch):
    write(peers.here, {"f": "first"})
    await peers.sync()
    write(peers.here, {"f": "mine"}), write(peers.there, {"f": "theirs"})
    step_aside = Replica.step_aside

    def and_then(replica, names):
        done = step_aside(replica, names)
        (peers.there / "f").rename(peers.home / "theirs")
        os.mkfifo(peers.there / "f")
        return done

    monkeypatch.setattr(Replica, "step_aside", and_then)
    await peers.sync()
    assert [path.read_text() for path in peers.there.glob("f?*")] == ["mine"]
