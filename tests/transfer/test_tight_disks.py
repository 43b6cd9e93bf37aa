"""Room for the new files and the largest changed one is enough."""

import errno
import os
import shutil
import subprocess
import tempfile

import pytest

import gcsync
from gcsync.archives import scratch
from gcsync.files.disk import partials
from gcsync.files.update import room
from tests.support.apart import DISK_BYTES, on_a_small_disk
from tests.support.archives import zip_of
from tests.support.trees import LONG_AGO, names, noise, partial_files, write

PART = DISK_BYTES // 10


def files(folder, count=8, seed=0):
    return {f"tree/{folder}/{number}": noise(PART, seed + number) for number in range(count)}


def refuse_links(*arguments, **options):
    raise PermissionError(errno.EPERM, os.strerror(errno.EPERM))


@on_a_small_disk
def test_edits_and_renames_need_no_room_for_a_second_copy(sync):
    write(sync.source, files("old"))
    sync.exactly()
    write(sync.source, {name: data[::-1] for name, data in files("old").items()})
    sync.exactly()
    (sync.source / "tree/old").rename(sync.source / "tree/new")
    sync.exactly(delete=True)

    (sync.source / "tree/new").rename(sync.source / "tree/private")
    for path in (sync.source / "tree/private").iterdir():
        path.chmod(0o600)
    sync.exactly(delete=True)

    (sync.source / "tree/private").rename(sync.source / "tree/on-fat")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "link", refuse_links)
        sync.exactly(delete=True)


@on_a_small_disk
def test_scratch_on_the_same_disk_leaves_room_for_the_file(sync):
    subprocess.run(["mount", "-o", "remount,size=9M", sync.target], check=True)
    scratch._MEMORY_BYTES, tempfile.tempdir = 1000, str(sync.target)
    text, rest = noise(500).hex().encode() * 700, noise(4 << 20)
    write(sync.target, {"tree": zip_of({"text": text, "rest": rest})})
    write(sync.source, {"tree": zip_of({"text": text[1:], "rest": rest})})
    sync.exactly(optimize="bytes")
    tempfile.tempdir = None


@on_a_small_disk
def test_a_partial_file_is_continued_in_place(sync):
    data = noise(8 * PART)
    write(sync.source, {"tree": data})
    for start in data[: 5 * PART], noise(PART, 1) + data[: 4 * PART], data:
        write(sync.target, {partials.path_for(b"tree", b"7fffffff00000000"): start})
        sync.exactly()
        (sync.target / "tree").unlink()


@on_a_small_disk
def test_deleting_first_is_offered_and_spares_what_was_renamed(sync):
    write(sync.source, files("old", 7), LONG_AGO)
    write(sync.source, {"tree/kept": noise(PART, 9)}, LONG_AGO + 10**10)  # unlike those that go
    sync.exactly()
    shutil.rmtree(sync.source / "tree/old")
    write(sync.source, files("new", 7, seed=10))
    with pytest.raises(gcsync.FileError, match=r"No space left.*--delete-before"):
        sync(delete=True)
    assert len(names(sync.target / "tree/old")) == 7
    missing = 7 - len(names(sync.target / "tree/new"))
    (sync.source / "tree/kept").rename(sync.source / "tree/renamed")
    assert sync.exactly(delete_before=True).literal_bytes < (missing + 0.5) * PART


@on_a_small_disk
def test_what_is_complete_is_kept_when_a_quota_runs_out_unannounced(sync):
    write(sync.source, files("d", 14))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(room, "_free_space", lambda *_: (2**60, 1))
        with pytest.raises(gcsync.FileError, match="No space left"):
            sync()
    arrived = names(sync.target / "tree/d")
    assert len(arrived) >= 9
    assert partial_files(sync.target) == []
    for name in arrived:
        assert (sync.target / "tree/d" / name).read_bytes() == noise(PART, int(name))


def leave(sync, path, data, time=None):
    """As a dead run would have."""
    write(sync.target, {partials.path_for(path.encode(), b"7fffffff00000000"): data}, time)


@on_a_small_disk
def test_partial_files_of_one_size_do_not_hold_each_other_back(sync):
    write(sync.source, files("d", 9))
    for name, data in files("d", 7).items():
        leave(sync, name, data, (sync.source / name).stat().st_mtime_ns)
    sync.exactly()


@on_a_small_disk
def test_a_partial_file_that_cannot_be_continued_gives_up_its_room(sync):
    data = noise(7 * PART)
    write(sync.source, {"tree": data})
    leave(sync, "tree", data + noise(PART))  # the source has shrunk since
    sync.exactly()

    (sync.target / "tree").unlink()
    os.truncate(sync.source / "tree", 20 * PART)  # it ends with a hole
    leave(sync, "tree", data[: 5 * PART])
    sync.exactly()


@on_a_small_disk
def test_a_later_files_partial_file_gives_up_its_room(sync):
    write(sync.source, {"tree/a": noise(2 * PART), "tree/b": noise(3 * PART, 1)}, LONG_AGO)
    write(sync.target, {"tree/a": noise(3 * PART, 2), "tree/b": noise(3 * PART, 3)})
    leave(sync, "tree/b", noise(3 * PART, 1)[:-1])
    sync.exactly()


@on_a_small_disk
def test_files_that_trade_names_need_no_second_copy(sync):
    folder = sync.source / "tree/d"
    for number, (name, data) in enumerate(files("d").items()):
        write(sync.source, {name: data}, LONG_AGO + number)
    sync.exactly()
    for number in range(4):
        (folder / str(number)).rename(folder / "x")
        (folder / str(number + 4)).rename(folder / str(number))
        (folder / "x").rename(folder / str(number + 4))
    sync.exactly()
    assert {path.stat().st_nlink for path in (sync.target / "tree/d").iterdir()} == {1}


@on_a_small_disk
def test_a_copy_shares_nothing_with_an_original_that_was_only_touched(sync):
    write(sync.source, {"tree/b": noise(3 * PART), "tree/c": noise(3 * PART, 1)}, LONG_AGO)
    sync.exactly()
    shutil.copy2(sync.source / "tree/b", sync.source / "tree/a")
    for name in "bc":
        os.utime(sync.source / "tree" / name)
    sync.exactly()


@on_a_small_disk
def test_a_few_free_inodes_are_enough(sync):
    subprocess.run(["mount", "-o", "remount,nr_inodes=30", "small", sync.target], check=True)
    for version in "first", "second":
        write(sync.source, {f"tree/{number}": f"{version} {number}" for number in range(20)})
        sync.exactly()
