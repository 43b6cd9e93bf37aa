"""Destinations that are no plain ext4. Most are acted by the system calls; exFAT is real."""

import asyncio
import contextlib
import errno
import fcntl
import os
import time

import numpy as np
import pytest

import gcsync
from gcsync.files.disk.partials import MARK_FILE
from gcsync.files.disk.traits import SECOND, Traits
from gcsync.files.disk.tree import Tree
from gcsync.files.execute import freeing
from gcsync.files.listing.scan import Scanner
from gcsync.files.listing.scope import Scope
from gcsync.files.plan.clocks import Clocks
from gcsync.settings import AllSettings
from tests.support.apart import as_ordinary_user
from tests.support.loop_disks import loop_disk
from tests.support.processes import wait_until
from tests.support.trees import LONG_AGO, Link, names, noise, snapshot, write


def changed(result):
    return result.created + result.updated + result.attributes + result.deleted


def contents(root):
    return {path: content for path, (_, _, content) in snapshot(root).items()}


def refusing(code):
    def refuse(*arguments, **options):
        raise OSError(code, os.strerror(code))

    return refuse


def test_content_lands_where_modes_times_and_syncs_are_refused(copy, monkeypatch):
    write(copy.source, {"tree/d/f": "1", "tree/g": "2", "tree/l": Link("g")}, LONG_AGO)
    copy(dry_run=True)  # makes the key
    for call, code in ("fchmod", errno.EPERM), ("utime", errno.ENOTSUP), ("fsync", errno.EINVAL):
        monkeypatch.setattr(os, call, refusing(code))
    result = copy()
    assert not result.partial
    assert contents(copy.target) == contents(copy.source)
    [notice] = result.notices
    assert "to disk, setting modes or setting times" in notice
    assert changed(copy()) == 0


@pytest.mark.parametrize(("code", "succeeds"), [(errno.ENOTSUP, True), (errno.EIO, False)])
def test_a_failed_full_flush_on_macos_is_no_success(copy, monkeypatch, code, succeeds):
    write(copy.source, {"tree": "new"})
    write(copy.target, {"tree": "older"})
    copy(dry_run=True)
    real, refuse = fcntl.fcntl, refusing(code)
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", -51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda *a: refuse() if a[1] == -51 else real(*a))
    with contextlib.nullcontext() if succeeds else pytest.raises(gcsync.FileError):
        copy()
    assert (copy.target / "tree").read_text() == ("new" if succeeds else "older")


def test_an_empty_files_inode_number_may_change_on_its_first_write(copy, monkeypatch):
    write(copy.source, {"tree/f": "1"})
    fstat = os.fstat

    def as_on_fat(descriptor):
        status = fstat(descriptor)
        if status.st_size:
            return status
        fields, extra = status.__reduce__()[1]
        return os.stat_result((fields[0], 999_999_999, *fields[2:]), extra)

    monkeypatch.setattr(os, "fstat", as_on_fat)
    copy.exactly()


def test_old_files_are_freed_aside_where_replacing_is_slow(copy, monkeypatch):
    paths = [f"tree/{number:03}" for number in range(freeing.SAMPLE + 30)]
    write(copy.target, dict.fromkeys(paths, "old"), LONG_AGO)
    write(copy.source, dict.fromkeys(paths, "newer"))
    rename, held = os.rename, []

    def open_on_the_target():
        opened = []
        for number in os.listdir("/proc/self/fd"):
            with contextlib.suppress(FileNotFoundError):  # another thread has just closed it
                opened.append(os.readlink(f"/proc/self/fd/{number}"))
        return [path for path in opened if f"{copy.target}/tree/0" in path]

    def watched(source, name, **folders):
        held.append(len(open_on_the_target()))
        if name == b"080":
            raise OSError(errno.EPERM, "refused")
        rename(source, name, **folders)

    monkeypatch.setattr(freeing, "SLOW_SECONDS", 0)
    monkeypatch.setattr(freeing, "file_system", lambda folder: freeing.FileSystem.JOURNALED)
    monkeypatch.setattr(os, "rename", watched)
    assert [failure.path for failure in copy().failures] == ["tree/080"]
    assert contents(copy.target) == {**contents(copy.source), "tree/080": b"old"}
    assert not any(held[: freeing.SAMPLE]) and all(1 <= count <= 8 for count in held[-30:])
    assert not open_on_the_target()


@as_ordinary_user
def test_a_parent_that_can_only_be_searched(sync):
    write(sync.source, {"tree/f": "1"})
    write(sync.target, {"home/me": None})
    (sync.target / "home").chmod(0o111)
    assert not sync(into="home/me").partial
    assert (sync.target / "home/me/tree/f").exists()
    (sync.target / "home").chmod(0o755)


@pytest.mark.parametrize("seconds", [0, 1, 315_532_800], ids=["1970", "nix", "zip"])
def test_a_clamped_time_means_that_the_content_is_compared(copy, seconds):
    write(copy.source, {"tree/f": "new"}, seconds * SECOND)
    write(copy.target, {"tree/f": "old"}, seconds * SECOND)
    copy.exactly()
    assert changed(copy()) == changed(copy(dry_run=True)) == 0


NOW = 1_800_000_001 * SECOND + 500


@pytest.mark.parametrize(
    ("grain", "theirs", "mine", "equal", "trusted"),
    [
        (1, LONG_AGO, LONG_AGO, True, True),
        (1, LONG_AGO, LONG_AGO - 1, False, False),
        (1, NOW, NOW, True, True),
        (100, LONG_AGO, LONG_AGO - 89, True, True),
        (2 * SECOND, LONG_AGO + SECOND, 1_600_000_000 * SECOND, True, True),
        (2 * SECOND, LONG_AGO + 2 * SECOND, 1_600_000_000 * SECOND, False, False),
        (2 * SECOND, LONG_AGO, 1_600_000_002 * SECOND, True, False),  # rounded up
        (2 * SECOND, NOW, 1_800_000_000 * SECOND, True, False),  # too recent for the disk
        (1, NOW - 500, NOW - 500, True, False),  # too recent for the source's disk
        (2 * SECOND, 5, 315_532_800 * SECOND, True, False),  # before FAT's first day
        (SECOND, 2**62, (2**31 - 1) * SECOND, True, False),  # after 2038
    ],
)
def test_which_times_are_equal_and_which_are_trusted(grain, theirs, mine, equal, trusted):
    clocks, times = Clocks(AllSettings(), Traits(grain, now=NOW)), np.array([[theirs], [mine]])
    assert (clocks.equal(*times)[0], clocks.trusted(*times)[0]) == (equal, trusted)


def test_a_file_is_not_read_until_an_edit_would_show_in_its_time():
    clocks = Clocks(AllSettings(), Traits(2 * SECOND, now=NOW))
    assert clocks.settled_at(np.array([LONG_AGO, NOW - 7])) == 1_800_000_002 * SECOND
    assert clocks.settled_at(np.array([LONG_AGO, NOW + 3600 * SECOND])) == 0


@pytest.fixture
def exfat(push, tmp_path):
    """`push`, with a real exFAT disk of 16 MiB as its target."""
    with loop_disk("exfat", 16 << 20, tmp_path / "disk", push.target):
        yield push


def test_renamed_folders_need_no_room_to_be_there_twice(exfat):
    files = {f"old/{n // 10}/{n}/f": noise(100 + n, n) for n in range(150)}
    write(exfat.source / "tree", {**files, "old/0/empty": ""}, LONG_AGO)
    exfat()
    disk = os.statvfs(exfat.target)
    write(exfat.target, {"filler": bytes((disk.f_bavail - 80) * disk.f_frsize)})
    (exfat.source / "tree/old").rename(exfat.source / "tree/new")
    assert not exfat(delete=True).partial
    assert contents(exfat.target / "tree") == contents(exfat.source / "tree")


def test_a_nearly_full_exfat_disk(exfat):
    tree, an_hour_ago = exfat.source / "tree", time.time_ns() - 3600 * SECOND
    photos = {f"Photos/{number}.jpg": noise(1 << 20, number) for number in range(12)}
    write(tree, {**photos, "notes/readme": "1", "stale": "2", "empty": ""}, an_hour_ago)
    write(tree, {"built": "3"}, 1)
    assert not exfat().partial

    (tree / "Photos").rename(tree / "2024")
    (tree / "notes").rename(tree / "Notes")
    (tree / "Notes/readme").rename(tree / "Notes/README")
    (tree / "stale").unlink()
    write(tree, {"2024/0.jpg": photos["Photos/0.jpg"] + b"edit", "what?": "4"}, an_hour_ago)
    [failure] = (result := exfat(delete=True)).failures
    assert (failure.path, result.literal_bytes < 50_000) == ("tree/what?", True)
    assert "refuses its name" in failure.reason

    (tree / "what?").unlink()
    assert not exfat(delete=True).partial
    assert contents(exfat.target) == contents(exfat.source)
    assert "tree/Notes/README" in names(exfat.target)
    assert changed(exfat(delete=True)) == changed(exfat(delete=True, dry_run=True)) == 0


def test_a_two_way_sync_with_exfat(exfat, tmp_path, monkeypatch):
    def sync():
        return asyncio.run(gcsync.sync(tree, exfat.target))

    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    write(tree := exfat.source / "tree", {"notes/readme": "1", "private": "2"}, LONG_AGO)
    (tree / "private").chmod(0o600)
    before = snapshot(tree)
    assert (changed(sync()), changed(sync()), snapshot(tree)) == (4, 0, before)

    (tree / "notes").rename(tree / "Notes")
    write(exfat.target, {"tree/private": "edited"})
    wait_until(lambda: not sync().partial, 20)  # FUSE remembers a deleted name for a second
    on_the_stick = contents(exfat.target)
    assert on_the_stick.pop(f"tree/{MARK_FILE.decode()}") and on_the_stick == contents(exfat.source)
    assert (tree / "private").stat().st_mode & 0o777 == 0o600
    with Tree.at(exfat.target) as disk:  # as a watch would look after that rename
        only = Scope(deep=[b"tree/notes", b"tree/Notes"])
        assert b"notes" not in Scanner(disk, [b"tree"], only=only).run().listing.names
