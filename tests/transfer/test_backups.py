"""Backups and snapshots: nothing need be lost to a sync."""

import asyncio
import errno
import os

import pytest

import gcsync
from gcsync.engine.rebuild.built_files import BuiltFiles
from gcsync.files.disk import partials, system
from tests.support.transfers import Sync, failures, wire
from tests.support.trees import LONG_AGO, Link, names, noise, snapshot, write

DATA = noise(100_000)


def contents(root):
    return {path: found for path, (_, _, found) in snapshot(root).items() if found is not None}


@pytest.fixture(params=["links", "no links"])
def disk(request, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EXDEV, os.strerror(errno.EXDEV))

    if request.param == "no links":
        monkeypatch.setattr(os, "link", refuse)


def old_and_new(copy):
    old = {"edited": "old", "same": "1", "gone/f": "2", "l": Link("a"), "x": "3", "y/f": "4"}
    new = {"edited": "newer", "same": "1", "l": Link("b"), "x/f": "5", "y": "6"}
    write(copy.target / "tree", old, LONG_AGO)
    write(copy.source / "tree", new)


def test_a_backup_folder_keeps_all_that_is_replaced_or_deleted(copy, disk):
    old_and_new(copy)
    before = snapshot(copy.target / "tree")
    assert not copy(delete=True, backup_dir="attic/1").partial
    assert snapshot(copy.target / "tree") == snapshot(copy.source / "tree")
    kept = snapshot(copy.target / "attic/1/tree")
    assert sorted(kept) == ["edited", "gone", "gone/f", "l", "x", "y", "y/f"]
    assert all(kept[path] == before[path] for path in ("edited", "gone/f", "l", "x", "y/f"))


def test_backups_beside_their_files_outlast_later_deletions(copy, disk):
    old_and_new(copy)
    for _ in range(2):
        assert not copy(delete=True, backup=True).partial
        kept = {"edited~": b"old", "gone/f~": b"2", "l~": "a", "x~": b"3", "y~/f~": b"4"}
        assert contents(copy.target / "tree") == contents(copy.source / "tree") | kept


def test_a_backup_never_takes_a_name_that_the_source_has(copy):
    write(copy.source / "tree", {"f": "newer", "f~": "the source's own"})
    write(copy.target / "tree", {"f": "old"})
    copy(backup=True)
    assert contents(copy.target / "tree") == contents(copy.source / "tree") | {"f~~": b"old"}


def test_nor_one_that_it_has_in_the_backup_folder(copy):
    write(copy.source, {"tree/f": "newest", "tree/old/tree/f": "restored"})
    write(copy.target, {"tree/f": "old"})
    assert not copy(backup_dir="tree/old").partial
    assert contents(copy.target / "tree/old/tree") == {"f": b"restored", "f~": b"old"}


def test_a_backup_folder_inside_the_mirror_is_not_deleted(copy):
    write(copy.source, {"tree/f": "1"})
    write(copy.target, {"tree/gone": "2"})
    for _ in range(2):
        copy(delete=True, backup_dir="tree/.attic")
        assert contents(copy.target / "tree") == {"f": b"1", ".attic/tree/gone": b"2"}


@pytest.mark.parametrize("kept", [{"backup_dir": "tree/old/3"}, {"link_dest": ["tree/old/2"]}])
def test_nor_are_the_earlier_ones_beside_it(copy, kept):
    write(copy.source, {"tree/f": "new"})
    write(copy.target, {"tree/old/1/f": "1", "tree/old/2/f": "2", "tree/stale": ""})
    result = copy(delete=True, **kept)
    assert (result.deleted, result.failures) == (1, ())


def test_a_backup_folder_takes_a_file_where_it_had_a_folder_and_the_reverse(copy):
    write(copy.source, {"tree": None})
    write(copy.target, {"tree/a": "1", "tree/b/f": "2", "attic/tree/a/f": "3", "attic/tree/b": "4"})
    assert not copy(delete=True, backup_dir="attic").partial
    assert contents(copy.target / "attic/tree") == {
        "a": b"1",
        "b/f": b"2",
        "a~/f": b"3",
        "b~": b"4",
    }


def test_nothing_goes_whose_backup_fails(copy, monkeypatch):
    write(copy.source, {"tree/f": "newer"})
    write(copy.target, {"tree/f": "old", "tree/d/gone": "1"})
    mkdir = os.mkdir

    def refuse(name, *arguments, **options):
        if name == b"attic":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        mkdir(name, *arguments, **options)

    monkeypatch.setattr(os, "mkdir", refuse)
    found = failures(copy(delete=True, backup_dir="attic"))
    assert found.keys() == {"tree/f", "tree/d/gone"}
    assert all("backup" in why for why in found.values())
    assert contents(copy.target) == {"tree/f": b"old", "tree/d/gone": b"1"}


@pytest.mark.parametrize("folder", ["..", "../outside", "a/../../outside", "/tmp"])
@pytest.mark.parametrize("option", ["backup_dir", "link_dest"])
def test_on_a_server_they_stay_inside_the_served_folder(push, option, folder):
    write(push.source, {"tree/f": "1"})
    with pytest.raises(gcsync.RefusedError, match="leaves the served folder"):
        push(**{option: folder if option == "backup_dir" else [folder]})
    assert names(push.target) == []


def test_and_follow_no_symlink_out_of_it(push):
    outside = push.target.parent / "outside"
    write(outside, {"tree/g": "secret"}, LONG_AGO)
    write(push.source, {"tree/f": "newer", "tree/g": "public"}, LONG_AGO)
    write(push.target, {"tree/f": "old", "out": Link(outside)})
    assert list(failures(push(backup_dir="out", link_dest=["out"]))) == ["tree/f"]
    assert contents(outside) == {"tree/g": b"secret"}
    assert (push.target / "tree/g").read_text() == "public"


@pytest.mark.parametrize("checksum", [False, True])
@pytest.mark.parametrize("dated", ["folders", "names"])
def test_snapshots_share_what_is_unchanged_and_build_on_the_rest(copy, dated, checksum):
    def take(day, *earlier):
        if dated == "names":
            result = copy(land_as=day, link_dest=earlier, checksum=checksum)
            return result, copy.target / day
        result = copy(into=day, link_dest=[f"../{each}" for each in earlier], checksum=checksum)
        return result, copy.target / day / "tree"

    write(copy.source / "tree", {"same": DATA, "d/edited": DATA[::-1], "mode": "1"}, LONG_AGO)
    _, first = take("monday")
    before = snapshot(first)
    write(copy.source / "tree", {"d/edited": DATA[::-1] + b"more"})
    (copy.source / "tree/mode").chmod(0o600)
    result, second = take("tuesday", "missing", "monday")
    assert (snapshot(first), snapshot(second)) == (before, snapshot(copy.source / "tree"))
    shared = [
        name for name in ("same", "d/edited", "mode") if (first / name).samefile(second / name)
    ]
    assert shared == ["same"]
    assert wire(result) < 2500
    assert "missing" in result.notices[0]


def test_checksum_links_no_snapshot_that_only_looks_the_same(copy):
    write(copy.source, {"tree/f": DATA}, LONG_AGO)
    write(copy.target, {"old/tree/f": DATA[:-1] + b"!"}, LONG_AGO)
    copy(link_dest=["old"], checksum=True)
    assert (copy.target / "tree/f").read_bytes() == DATA
    assert (copy.target / "old/tree/f").read_bytes() != DATA


def test_a_rerun_finishes_what_a_dead_run_began_of_its_backups(copy):
    write(copy.source / "tree", {"f": "newer", "x": "a file"})
    write(copy.target / "tree", {"f": "old", "x/inner~": "backed up already"})
    begun = partials.path_for(b"f~\0", b"7fffffff00000000").decode()
    os.link(copy.target / "tree/f", copy.target / "tree" / begun)
    assert not copy(delete=True, backup=True).partial
    kept = {"f~": b"old", "x~/inner~": b"backed up already"}
    assert contents(copy.target / "tree") == contents(copy.source / "tree") | kept


@pytest.mark.parametrize("times", [True, False])
def test_a_rerun_does_not_back_up_what_has_arrived_already(copy, times):
    aside = partials.path_for(b"f", b"7fffffff00000000").decode()
    write(copy.source / "tree", {"f": "newer"}, LONG_AGO)
    write(copy.target / "tree", {"f": "newer", "f~": "old", aside: "old"}, LONG_AGO + (not times))
    copy(backup=True, checksum=True, times=times)
    assert contents(copy.target / "tree") == {"f": b"newer", "f~": b"old"}


def test_a_file_gives_way_to_a_folder_only_once_its_backup_is_durable(copy, monkeypatch):
    write(copy.target, {"tree/x": "old"})
    write(copy.source, {"tree/x/f": "newer"})
    events, fsync, rename = [], os.fsync, system.rename

    def noted_fsync(descriptor):
        fsync(descriptor)
        events.append(os.fstat(descriptor).st_ino)

    def noted_rename(folder, old, *new):
        events.append(old)
        rename(folder, old, *new)

    monkeypatch.setattr(os, "fsync", noted_fsync)
    monkeypatch.setattr(system, "rename", noted_rename)
    copy(backup_dir="old")
    assert (copy.target / "old/tree").stat().st_ino in events[: events.index(b"x")]


@pytest.mark.parametrize("folder", [".", "tree/.."])
def test_a_backup_cannot_have_its_files_own_place(copy, folder):
    old_and_new(copy)
    with pytest.raises(gcsync.GcsyncError, match="destination folder itself"):
        copy(backup_dir=folder)
    assert (copy.target / "tree/edited").read_text() == "old"


def test_backups_and_snapshots_are_spared_in_a_destination_that_is_a_link(pull):
    write(pull.source, {"tree/f": "1"})
    write(pull.target, {"tree": Link("disk"), "disk/old/f": "2", "disk/monday/f": "3"})
    write(pull.target, {"disk/latest": Link("monday")})
    assert pull(delete=True, backup_dir="tree/old", link_dest=["tree/latest"]).deleted == 0


def test_backups_go_through_no_link_that_a_server_has_sent(pull):
    write(pull.target.parent, {"private": None})
    write(pull.source, {"tree/f": "1", "tree/old": Link(pull.target.parent / "private")})
    pull()
    write(pull.source, {"tree/f": "22"})
    with pytest.raises(gcsync.FileError, match="came from a transfer"):
        pull(backup_dir="tree/old")
    assert names(pull.target.parent / "private") == []


def test_snapshots_share_every_name_of_a_file(copy):
    write(copy.source, {"tree/a": DATA}, LONG_AGO)
    os.link(copy.source / "tree/a", copy.source / "tree/b")
    copy(into="1")
    copy(into="2", link_dest=["../1"])
    assert (copy.target / "2/tree/b").samefile(copy.target / "1/tree/b")


def test_backups_never_overwrite_the_source(tmp_path):
    old_and_new(local := Sync(tmp_path, "local"))
    with pytest.raises(gcsync.UsageError, match="overwrite the source"):
        local(backup_dir="../source")


def test_nor_take_a_name_that_a_disk_may_not_tell_from_one_of_the_source(copy):
    write(copy.source, {"tree/a": "newer", "tree/A~": "the source's"})
    write(copy.target, {"tree/a": "old"})
    copy(backup=True)
    assert names(copy.target / "tree") == ["A~", "a", "a~~"]


def test_a_backup_folder_is_spared_in_any_case_that_it_is_typed_in(copy):
    write(copy.source, {"tree/f": "1"})
    write(copy.target, {"tree/Old/f": "2"})
    assert copy(delete=True, backup_dir="tree/old").deleted == 0


def test_a_file_that_differs_only_late_is_written_whole(sync):
    data = noise(20 << 20)
    write(sync.source, {"tree/f": data + b"1"}, LONG_AGO)
    write(sync.target, {"tree/f": data + b"2"}, LONG_AGO)
    assert sync(checksum=True).updated == 1
    assert (sync.target / "tree/f").read_bytes() == data + b"1"


def test_an_equal_file_that_the_engine_rebuilds_leaves_its_backup_alone(sync, monkeypatch):
    monkeypatch.setattr(BuiltFiles, "keep_unchanged", lambda self, layout: None)
    write(sync.source, {"tree/f": DATA}, LONG_AGO)
    write(sync.target, {"tree/f": DATA, "tree/f~": "older"}, LONG_AGO)
    assert sync(backup=True, checksum=True).updated == 0
    assert contents(sync.target) == {"tree/f": DATA, "tree/f~": b"older"}


def test_backups_of_a_sync_never_overwrite_its_other_side(tmp_path):
    write(tmp_path, {"notes/f": "1"})
    settings = gcsync.Settings(backup_dir="..")
    with pytest.raises(gcsync.UsageError, match="would overwrite"):
        asyncio.run(gcsync.sync(tmp_path / "notes", tmp_path / "usb", settings))
