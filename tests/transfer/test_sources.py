"""What the sender lists: listed paths, git's ignore files, followed links and other disks."""

import os
import shutil
import subprocess

import pytest

from gcsync import UsageError
from gcsync.files.disk import system
from gcsync.files.disk.file_systems import FileSystem
from gcsync.files.execute import workspace
from gcsync.files.listing.scan import Scanner
from tests.support.transfers import Sync, failures
from tests.support.trees import LONG_AGO, Link, names, write


@pytest.fixture
def sync(copy):
    return copy


def files(root):
    return [name for name in names(root) if not (root / name).is_dir()]


def test_only_listed_paths_are_synced_or_deleted(sync):
    write(sync.source / "tree", {"a/one": "1", "a/two": "2", "b/c/deep": "3", "other": "4"})
    write(sync.target / "tree", {"a/stays": "", "b/goes": "", "stays": ""})
    result = sync(files_from=["./a/one", "b/"], delete=True)
    assert not result.partial
    assert files(sync.target / "tree") == ["a/one", "a/stays", "b/c/deep", "stays"]


def test_a_listed_path_that_is_missing_fails_and_its_copy_stays(sync):
    write(sync.source / "tree", {"a/one": "1"})
    write(sync.target / "tree", {"a/typo": "only copy"})
    result = sync(files_from=["a/one", "a/typo"], delete=True)
    assert list(failures(result)) == ["tree/a/typo"]
    assert files(sync.target / "tree") == ["a/one", "a/typo"]


def test_a_listed_path_cannot_leave_the_source(sync):
    write(sync.source, {"tree/a": "", "secret": ""})
    with pytest.raises(UsageError, match="inside the source"):
        sync(files_from=["../secret"])


def test_listed_paths_may_start_as_find_prints_them(tmp_path):
    sync = Sync(tmp_path, "local")
    write(sync.source / "tree", {"a": "", "b": "", "c": ""})
    sync(files_from=[str(sync.source / "tree/a"), "tree/b"])
    assert files(sync.target / "tree") == ["a", "b"]


def test_gitignore_files_count_at_every_depth_and_protect(sync):
    tree = {".gitignore": "*.o\n/build\n", "sub/.gitignore": "!keep.o\n", ".git/HEAD": ""}
    tree |= {"a.o": "", "build/x": "", "sub/keep.o": "", "sub/b.o": "", "sub/build": ""}
    write(sync.source / "tree", tree)
    write(sync.target / "tree", {"own.o": "", ".git/config": "", "stale": ""})
    sync(gitignore=True, delete=True)
    wanted = [".git/config", ".gitignore", "own.o", "sub/.gitignore", "sub/build", "sub/keep.o"]
    assert files(sync.target / "tree") == wanted


def test_links_are_followed_and_bad_ones_fail_alone(sync):
    write(sync.source, {"beside/f": "beside", "beside/again": Link("f")})
    links = {"file": Link("../beside/f"), "folder": Link("../beside"), "none": Link("x")}
    write(sync.source / "tree", links | {"loop": Link(".")})
    result = sync(copy_links=True)
    assert sorted(failures(result)) == ["tree/loop", "tree/none"]
    found = {name: sync.target / "tree" / name for name in files(sync.target / "tree")}
    assert list(found) == ["file", "folder/again", "folder/f"]
    assert all(not path.is_symlink() and path.read_text() == "beside" for path in found.values())


def test_an_excluded_link_is_not_followed_and_others_disturb_no_neighbour(sync):
    write(sync.source, {"far/away/b": "far", "far/away/c": "far"})
    with open(sync.source / "far/away/sparse", "wb") as file:
        file.truncate(1 << 20)
    tree = {"a": Link("../../far/away/sparse"), "b": "near b", "c": "near c", "loop": Link(".")}
    write(sync.source / "tree/sub", tree)
    assert not sync(copy_links=True, exclude=["loop"]).partial
    assert files(sync.target / "tree/sub") == ["a", "b", "c"]
    assert (sync.target / "tree/sub/c").read_text() == "near c"


def test_patterns_take_a_followed_link_for_the_folder_that_it_may_be(sync):
    write(sync.source, {"far/a.jpg": "far", "tree/here": Link("../far"), "tree/gone": Link("../x")})
    write(sync.target / "tree", {"gone/b.jpg": "the last copy"})
    assert not sync(copy_links=True, delete=True, exclude=["*", "!*/", "!*.jpg"]).partial
    assert files(sync.target / "tree") == ["gone/b.jpg", "here/a.jpg"]


@pytest.fixture
def repeated_inodes(monkeypatch):
    """Give all entries below the root one number, as a mount that merges disks may give two."""
    real = Scanner.run

    def run(self, *arguments, **keywords):
        scan = real(self, *arguments, **keywords)
        scan.linked = dict.fromkeys(scan.linked, (1, 1))
        scan.identities |= {index: (1, 2) for index in scan.identities if index}
        return scan

    monkeypatch.setattr(Scanner, "run", run)
    monkeypatch.setattr(workspace, "file_system", lambda folder: FileSystem.FOREIGN)


def test_two_files_with_one_inode_number_keep_their_contents(sync, repeated_inodes):
    contents = {"a": "a" * 20_000, "b": "b" * 20_000}
    for time, name in enumerate(contents):
        write(sync.source / "tree", {name: contents[name]}, time)
        os.link(sync.source / "tree" / name, sync.source / "tree" / f"{name}2")
    assert not sync().partial
    assert {name: (sync.target / "tree" / name).read_text() for name in contents} == contents


@pytest.mark.parametrize("checksum", [False, True])
def test_two_old_files_with_one_inode_number_are_not_taken_for_hard_links(
    sync, monkeypatch, checksum
):
    source, target = sync.source / "tree", sync.target / "tree"
    write(source, {"a": "new"}, LONG_AGO)
    os.link(source / "a", source / "b")
    write(target, {"a": "new"}, LONG_AGO)
    write(target, {"b": "outdated"})
    for name in "ab":
        os.link(target / name, sync.target / name)
    real, status = Scanner.run, (target / "a").stat()

    def run(self, *arguments, **keywords):
        scan = real(self, *arguments, **keywords)
        scan.linked = dict.fromkeys(scan.linked, (status.st_dev, status.st_ino))
        return scan

    monkeypatch.setattr(Scanner, "run", run)
    assert not sync(hard_links=True, checksum=checksum).partial
    assert (target / "b").samefile(target / "a")


def test_a_hard_link_that_gets_another_inode_number_is_installed(sync, monkeypatch):
    def link(old_folder, old_name, folder, name):
        shutil.copy2(*(sync.target / "tree" / os.fsdecode(one) for one in (old_name, name)))

    write(sync.source / "tree", {"a": "one"}, LONG_AGO)
    os.link(sync.source / "tree/a", sync.source / "tree/b")
    sync()
    (sync.target / "tree/b").unlink()
    monkeypatch.setattr(system, "link", link)
    sync.exactly(hard_links=True)


def test_a_symlink_does_not_replace_a_symlink_through_which_it_leads(tmp_path):
    sync = Sync(tmp_path, "local")
    write(tmp_path, {"real": "content", "target/rc": Link("../real")})
    write(sync.source, {"rc": Link(sync.target / "rc")})
    assert "own content is in its place" in failures(sync("rc"))["rc"]
    assert (sync.source / "rc").read_text() == "content"


def test_a_broken_symlink_is_not_replaced_by_a_source_folder_in_silence(sync):
    write(sync.source, {"tree/a": ""})
    write(sync.target, {"tree": Link("unplugged/tree")})
    assert any("'unplugged/tree'" in notice for notice in sync().notices)


def test_two_folders_with_one_inode_number_each_get_their_files(sync, repeated_inodes):
    write(sync.source / "tree", {"a/same": "1", "a/other": "2", "b/same": "1", "b/other": "3"})
    write(sync.target / "tree", {"a": None, "b": None})
    while len({(sync.target / "tree" / name).stat().st_ctime_ns for name in "ab"}) == 1:
        os.utime(sync.target / "tree/b")
    assert not sync().partial
    assert files(sync.target / "tree") == ["a/other", "a/same", "b/other", "b/same"]


def test_a_server_follows_no_link_out_of_its_folder(tmp_path):
    sync = Sync(tmp_path, "pull")
    write(tmp_path, {"secret": "outside"})
    links = {"up": Link("../../secret"), "whole": Link(tmp_path / "secret"), "by": Link("up")}
    write(sync.source / "tree", links | {"above": Link("../.."), "plain": "inside"})
    result = sync(copy_links=True)
    assert len(failures(result)) == 4
    assert names(sync.target / "tree") == ["plain"]


@pytest.fixture
def mount():
    mounted = []

    def on(folder):
        folder.mkdir(parents=True)
        command = ["mount", "-t", "tmpfs", "-o", "size=1m", "none", folder]
        if os.geteuid() or subprocess.run(command, capture_output=True).returncode:
            pytest.skip("Mounting needs root.")
        mounted.append(folder)

    yield on
    for folder in mounted:
        subprocess.run(["umount", folder], check=True)


def test_another_disk_is_neither_read_nor_emptied(sync, mount):
    mount(sync.source / "tree/disk")
    mount(sync.target / "tree/other")
    write(sync.source / "tree", {"disk/far": "", "near": ""})
    write(sync.target / "tree", {"disk/old": "", "other/own": "", "stale": ""})
    assert not sync(one_file_system=True, delete=True).partial
    assert files(sync.target / "tree") == ["disk/old", "near", "other/own"]


def test_a_fifo_may_be_named_or_in_the_way(tmp_path):
    sync = Sync(tmp_path, "local")
    write(sync.source, {"file": ""})
    os.mkfifo(sync.source / "pipe")
    os.mkfifo(sync.target / "file")
    result = sync(["file", "pipe"])
    assert [problem.path for problem in result.skipped] == ["pipe"]
    assert list(failures(result)) == ["file"]
