"""The options that change how files are written, kept or moved."""

import contextlib
import dataclasses
import errno
import fcntl
import os
import random
import shutil
import sqlite3
from pathlib import Path

import pytest

from gcsync.files.disk import partials, system
from gcsync.files.disk.file_systems import FileSystem
from gcsync.files.execute import backups, patching
from gcsync.files.update import source_removal
from gcsync.files.update.run import Run
from gcsync.transfer.inquiries import Arrived
from gcsync.transfer.roles import moving
from tests.rsync.conftest import FAR_END
from tests.support.trees import LONG_AGO, Link, names, write

DATA = random.Random(0).randbytes(3 << 20)


def fail(*_):
    raise OSError(errno.EIO, os.strerror(errno.EIO))


def test_inplace_keeps_the_inode_and_a_true_backup(rsync, tmp_path):
    new = DATA[:5000] + b"edit" + DATA[5004:-100]
    write(tmp_path, {"dst/f": DATA}, LONG_AGO)
    write(tmp_path, {"src/f": new})
    os.link("dst/f", "other")
    rsync("-ab --inplace src/ dst")
    assert (Path("other").read_bytes(), Path("dst/f~").read_bytes()) == (new, DATA)
    assert names(tmp_path / "dst") == ["f", "f~"]


def test_a_patch_writes_only_the_pages_that_differ(tmp_path, monkeypatch):
    write(tmp_path, {"new": DATA[:5000] + b"edit" + DATA[5004:] + b"more", "old": DATA})
    written, real = [], system.write
    monkeypatch.setattr(system, "write", lambda *it: (written.append(len(it[1])), real(*it)))
    with open(tmp_path / "new", "rb") as new, open(tmp_path / "old", "r+b") as old:
        patching.patch(new.fileno(), old.fileno(), lambda: None)
    assert written == [4096, 4]


@pytest.mark.parametrize("option", ["-u", "--size-only", "--ignore-existing", "--append-verify"])
def test_a_rerun_finishes_a_patch_that_was_cut(rsync, tmp_path, monkeypatch, option):
    write(tmp_path, {"src/f": "new"}, LONG_AGO)
    write(tmp_path, {"dst/f": "old"})
    cut_a_patch(rsync, monkeypatch, "")
    assert sorted(it.read_text() for it in Path("dst").iterdir()) == ["", "new", "nld"]
    rsync(f"-a {option} src/ dst")
    assert [it.read_text() for it in Path("dst").iterdir()] == ["new"]


def test_a_file_that_could_not_be_patched_keeps_no_flag(rsync, tmp_path, monkeypatch):
    write(tmp_path, {"src/f": "newer", "dst/f": "old"})
    monkeypatch.setattr(patching, "open_to_patch", fail)
    rsync("-a --inplace src/ dst", code=23)
    assert names(tmp_path / "dst") == ["f"]


@pytest.mark.parametrize(("other", "option"), [("dst/g", ""), ("last/f", "--link-dest=../last")])
def test_inplace_spares_a_name_that_must_stay_as_it_is(rsync, tmp_path, other, option):
    write(tmp_path, {"src/f": "newer", "src/g": "old", "dst/f": "old", "last": None}, LONG_AGO)
    os.link("dst/f", other)
    rsync(f"-a --inplace {option} src/ dst")
    assert (Path("dst/f").read_text(), Path(other).read_text()) == ("newer", "old")


def test_inplace_spares_a_hard_link_that_the_same_run_has_made(rsync, tmp_path):
    write(tmp_path, {"src/f": "old", "dst/last/f": "old", "src/last/f": "newer"}, LONG_AGO)
    rsync("-a --inplace --link-dest=last src/ dst")
    assert (Path("dst/f").read_text(), Path("dst/last/f").read_text()) == ("old", "newer")
    assert names(tmp_path / "dst") == ["f", "last", "last/f"]


def test_inplace_keeps_the_content_of_a_file_that_is_still_awaited(rsync, tmp_path, monkeypatch):
    write(tmp_path, {"src/rotated": "first", "dst/log": "first"}, LONG_AGO)
    write(tmp_path, {"src/log": "second!", "dst/rotated/in the way": ""})
    rsync("-a --inplace src/ dst", code=23)
    assert "first" in [it.read_text() for it in Path("dst").iterdir() if it.is_file()]


def test_append_takes_only_files_that_have_grown(rsync, tmp_path):
    write(tmp_path, {"src/a": "one two", "dst/a": "ONE", "src/b": "new", "dst/b": "longer"})
    inode = os.stat("dst/a").st_ino
    rsync("-a --append-verify src/ dst")
    assert (Path("dst/a").read_text(), Path("dst/b").read_text()) == ("one two", "longer")
    assert os.stat("dst/a").st_ino == inode
    rsync("-a --append-verify --remove-source-files src/ dst")
    assert names(tmp_path / "src") == ["b"]


@pytest.mark.parametrize("way", ["src/f dst/", "--inplace src/f dst/", "src/f far:dst/"])
def test_zeros_become_holes(rsync, tmp_path, way):
    content = DATA[:5000] + bytes(1 << 20) + b"x" + bytes(1 << 20)
    write(tmp_path, {"src/f": content, "dst/f": DATA})
    rsync(f"-aS {way}", *FAR_END)
    assert Path("dst/f").read_bytes() == content
    assert os.stat("dst/f").st_blocks * 512 < 100_000


def test_delayed_updates_wait_for_the_last_file(rsync, tmp_path, monkeypatch):
    write(tmp_path, {"src/a": DATA, "src/b": DATA, "src/l": Link("a"), "dst/a": "old"})
    write(tmp_path, {"dst/.~tmp~/b": "left by rsync"})
    seen, finish = [], Run.finish
    monkeypatch.setattr(Run, "finish", lambda *it: seen.append(look()) or finish(*it))

    def look():
        return Path("dst/a").read_bytes(), Path("dst/b").exists()

    rsync("-av --delay-updates src/ dst")
    assert seen == [(b"old", False)]
    assert names(tmp_path / "dst") == ["a", "b", "l"]


@pytest.mark.parametrize("folder", [".", "sub", ".kept"])
def test_a_partial_dir_never_costs_a_real_file(rsync, tmp_path, folder):
    write(tmp_path, {"src/f": "1", "src/.kept/f": "2", "dst/sub/f": "3", "dst/.kept/f": "4"})
    rsync(f"-a --include=.kept --partial-dir={folder} src/ dst")
    assert names(tmp_path / "dst") == [".kept", ".kept/f", "f", "sub", "sub/f"]


def test_nor_a_backup_that_has_taken_a_name_in_it(rsync, tmp_path):
    write(tmp_path, {"src/f": "newest", "dst/f": "old", "dst/.old/f": "older"})
    rsync("-a --backup-dir=.old --partial-dir=.old src/ dst")
    assert Path("dst/.old/f").read_text() == "old"


def test_nor_a_source_that_lies_in_it(rsync, tmp_path):
    write(tmp_path, {"dst/.partial/f": "rescued"})
    rsync("-a --partial-dir=.partial dst/.partial/ dst")
    assert names(tmp_path / "dst") == [".partial", ".partial/f", "f"]


@pytest.mark.parametrize("is_another_disk", [False, True])
def test_a_temp_dir_takes_the_unfinished_files(rsync, tmp_path, monkeypatch, is_another_disk):
    write(tmp_path, {"src/a/f": "1", "src/b/f": "22", "temp": None}, LONG_AGO)
    moved, rename, temp = [], system.rename, os.stat("temp")

    def renaming(old_folder, *rest):
        if os.path.samestat(os.fstat(old_folder), temp):
            moved.append(rest[0])
            if is_another_disk:
                raise OSError(errno.EXDEV, "")
        rename(old_folder, *rest)

    monkeypatch.setattr(system, "rename", renaming)
    rsync("-a -T ../temp src/ dst")
    assert (len(moved), names(tmp_path / "temp")) == (2, [])
    assert (Path("dst/b/f").read_text(), os.stat("dst/b/f").st_mtime_ns) == ("22", LONG_AGO)
    assert "--temp-dir" in rsync("-a -T ../none src/ dst", code=1).err


@pytest.mark.parametrize("checksum", ["", "-c"])
def test_the_three_uses_of_a_snapshot(rsync, tmp_path, checksum):
    write(tmp_path, {"src/same": "1", "src/l": Link("x"), "src/new": "22"}, LONG_AGO)
    write(tmp_path, {"last/same": "1", "last/l": Link("x"), "last/new": "2"}, LONG_AGO)
    for use in "link", "copy", "compare":
        lines = rsync(f"-aiO {checksum} --{use}-dest=../last src/ {use}").out
        assert "same" not in lines and "new" in lines
    assert [os.path.samefile(f"{it}/same", "last/same") for it in ("link", "copy")] == [True, False]
    assert names(tmp_path / "compare") == ["new"]


@pytest.mark.parametrize("paths", ["src/ dst", "src/ far:dst", "far:src/ dst"])
def test_only_verified_sources_are_removed(rsync, tmp_path, paths):
    sources = {"new": "1", "sub/l": Link("x"), "alike": "new", "large": "12345", "blocked": ""}
    write(tmp_path / "src", sources, LONG_AGO)
    write(tmp_path / "dst", {"alike": "old", "blocked/inner": ""}, LONG_AGO)
    line = f"-a --remove-source-files --max-size=4 --info=remove {paths}"
    assert "sender removed sub/l" in rsync(line, *FAR_END, code=23).out
    assert names(tmp_path / "src") == ["blocked", "large", "sub"]
    assert Path("dst/alike").read_text() == "new"


@pytest.mark.parametrize(("line", "code"), [("-n src/ dst", 0), ("src/ src", 23), ("src/ to/", 23)])
def test_a_source_that_has_no_other_copy_stays(rsync, tmp_path, line, code):
    write(tmp_path, {"src/f": "only", "to": Link("src")})
    rsync(f"-a --remove-source-files {line}", code=code)
    assert names(tmp_path / "src") == ["f"]


def test_a_source_that_has_changed_since_it_was_copied_stays(rsync, tmp_path, monkeypatch):
    write(tmp_path, {"src/f": "old"}, LONG_AGO)
    remove = moving.remove_sources
    monkeypatch.setattr(
        moving, "remove_sources", lambda *it: write(tmp_path, {"src/f": "new"}) or remove(*it)
    )
    assert "stays at the source" in rsync("-a --remove-source-files src/ dst", code=23).err
    assert Path("src/f").read_text() == "new"


def test_a_database_leaves_the_source_only_closed_and_whole(rsync, tmp_path):
    write(tmp_path, {"open": None, "crashed": None})
    with contextlib.closing(sqlite3.connect("open/db", isolation_level=None)) as database:
        database.executescript("PRAGMA journal_mode=WAL; CREATE TABLE t(x)")
        rsync("-a --remove-source-files open/ one", code=23)
        assert names(tmp_path / "open") == ["db", "db-shm", "db-wal"]
        for name in "db", "db-wal":
            shutil.copy(f"open/{name}", "crashed")
    for name in "db", "db-wal":
        rsync(f"-a --remove-source-files crashed/{name} alone-{name}/", code=23)
        assert names(tmp_path / "crashed") == ["db", "db-wal"]
    rsync("-a --remove-source-files crashed/ two")
    assert (names(tmp_path / "crashed"), names(tmp_path / "two")) == ([], ["db", "db-wal"])


def test_a_read_only_far_end_keeps_its_sources(rsync, tmp_path):
    write(tmp_path, {"src/f": ""})
    shell = f"sh -c 'exec {FAR_END[2].partition('=')[2]} serve --stdio --read-only'"
    assert "remove" in rsync("-a --remove-source-files far:src/ dst", "-e", shell, code=1).err
    assert names(tmp_path / "src") == ["f"]


def test_arrivals_cross_the_wire_in_parts():
    entries = [0, 7, 8, 40_000, 40_001, 100_000]
    parts = list(Arrived.of(entries, [1, 2**64 - 1, 3, 4]))
    assert [index for part in parts for index in part.entries()] == entries
    assert [it for part in parts for it in part.identities()] == [1, 2**64 - 1, 3, 4]
    assert [part.more for part in parts] == [True, True, True, False]


def test_without_implied_dirs_the_way_is_used_as_it_is(rsync, tmp_path):
    write(tmp_path, {"src/a/b/f": "", "dst/real": None, "dst/a": Link("real"), "out": None})
    os.chmod("src/a/b", 0o700)
    rsync("-aR --no-implied-dirs src/./a/b/f dst")
    assert names(tmp_path / "dst") == ["a", "real", "real/b", "real/b/f"]
    assert os.stat("dst/real/b").st_mode == os.stat("out").st_mode
    write(tmp_path, {"other/a": Link("../out")})
    assert "--keep-dirlinks" in rsync("-aR --no-implied-dirs src/./a/b/f other", code=1).err
    assert names(tmp_path / "out") == []


@pytest.mark.skipif(os.geteuid() != 0, reason="Only root can give files away.")
def test_owners_are_mapped_by_the_first_pair_that_matches(rsync, tmp_path):
    write(tmp_path, {"src/a": "", "src/b": ""})
    os.chown("src/b", 50_123, 50_123)
    rsync("-r --usermap=r*:11,50000-60000:12,*:13 --groupmap=:14 src/ dst")
    assert [os.stat(f"dst/{name}")[4:6] for name in "ab"] == [(11, 0), (12, 14)]
    rsync("-a --no-super src/ plain")
    assert os.stat("plain/b").st_uid == 0


def test_what_vanishes_at_the_destination_is_no_vanished_source(rsync, tmp_path, monkeypatch):
    """Many scripts forgive exit code 24."""
    write(tmp_path, {"src/f": "new", "src/g": "", "dst": None})
    install = Run.install

    def after_a_sweep(run, staged):
        for partial in Path("dst").glob(".gcsync-*"):
            partial.unlink()
        install(run, staged)

    monkeypatch.setattr(Run, "install", after_a_sweep)
    rsync("-a src/ dst", code=23)


def cut_a_patch(rsync, monkeypatch, options):
    with monkeypatch.context() as faulty:
        faulty.setattr(patching, "patch", lambda _, target, check: fail(os.write(target, b"n")))
        rsync(f"-a --inplace {options} src/ dst", code=23)


def test_a_torn_copy_does_not_replace_the_backup_of_another_run(rsync, tmp_path, monkeypatch):
    write(tmp_path, {"src/f": "newer", "dst/f": "old"}, LONG_AGO)
    copy = backups.copy

    def overtaken(*arguments):
        Path("dst/f~").write_text("old")
        Path("dst/f").write_text("newer")
        copy(*arguments)

    monkeypatch.setattr(backups, "copy", overtaken)
    rsync("-ab --inplace src/ dst", code=23)
    assert Path("dst/f~").read_text() == "old"


def test_a_file_is_patched_by_one_run_at_a_time(rsync, tmp_path):
    flag = os.fsdecode(partials.path_for(partials.flag_of(b"dst/f"), b"%08x00000000" % 1))
    write(tmp_path, {"src/f": "newer", "dst/f": "old", flag: ""})
    with open("dst/f") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert "another transfer" in rsync("-a --inplace src/ dst", code=23).err
        assert Path("dst/f").read_text() == "old"
        os.unlink(flag)  # so the lock is that of some other program
        rsync("-a --inplace src/ dst")


def test_inplace_does_not_reach_a_source_through_a_hard_link(rsync, tmp_path):
    write(tmp_path, {"src/log.1": "first", "dst": None}, LONG_AGO)
    write(tmp_path, {"src/log": "second"})
    os.link("src/log.1", "dst/log")
    rsync("-a --inplace src/ dst")
    assert Path("src/log.1").read_text() == Path("dst/log.1").read_text() == "first"


def test_the_rerun_of_a_patch_keeps_the_true_backup(rsync, tmp_path, monkeypatch):
    write(tmp_path, {"src/f": "new"}, LONG_AGO)
    write(tmp_path, {"dst/f": "old"})
    cut_a_patch(rsync, monkeypatch, "-b")
    rsync("-ab --inplace src/ dst")
    assert (Path("dst/f").read_text(), Path("dst/f~").read_text()) == ("new", "old")


def test_a_rerun_finishes_every_name_of_a_half_patched_file(rsync, tmp_path, monkeypatch):
    write(tmp_path, {"src/f": "new"}, LONG_AGO + 10**10)
    write(tmp_path, {"dst/f": "old"}, LONG_AGO)
    os.link("src/f", "src/g"), os.link("dst/f", "dst/g")
    cut_a_patch(rsync, monkeypatch, "-uH")
    rsync("-auH --inplace src/ dst")
    assert Path("dst/f").read_text() == Path("dst/g").read_text() == "new"


def test_a_flag_does_not_expire(rsync, tmp_path, monkeypatch):
    write(tmp_path, {"src/f": "new", "other": "1"}, LONG_AGO)
    write(tmp_path, {"dst/f": "old"})
    cut_a_patch(rsync, monkeypatch, "")
    for partial in Path("dst").glob(".gcsync-*"):
        os.utime(partial, ns=(LONG_AGO, LONG_AGO))
    rsync("-a other dst/")
    rsync("-au src/ dst")
    assert Path("dst/f").read_text() == "new"


def test_a_flag_counts_whatever_a_power_cut_left_in_it(rsync, tmp_path, monkeypatch):
    write(tmp_path, {"src/f": "new"}, LONG_AGO)
    write(tmp_path, {"dst/f": "old"})
    cut_a_patch(rsync, monkeypatch, "")
    for partial in Path("dst").glob(".gcsync-*"):
        partial.write_text("anything")
    rsync("-au src/ dst")
    assert Path("dst/f").read_text() == "new"


def test_a_source_in_the_partial_dir_stays(rsync, tmp_path):
    write(tmp_path, {"src/g": "2", "src": None}, LONG_AGO)
    write(tmp_path, {"dst/.p/f": "1"})
    rsync("-a --partial-dir=.p src/ dst/.p/ dst/")
    assert Path("dst/.p/f").read_text() == Path("dst/f").read_text() == "1"


def test_the_temporary_folder_may_be_the_destination(rsync, tmp_path):
    write(tmp_path, {"src/f": "1", "dst": None})
    rsync(f"-a -T {tmp_path}/dst src/f dst/")
    assert names(tmp_path / "dst") == ["f"]


def test_a_flagged_file_is_written_again_although_it_reads_as_right(rsync, tmp_path, monkeypatch):
    write(tmp_path, {"src/f": "nld"}, LONG_AGO)
    write(tmp_path, {"dst/f": "old"})
    cut_a_patch(rsync, monkeypatch, "")
    found, real = [], patching.patch

    def note(source, target, check):
        found.append(os.fstat(target).st_size)
        real(source, target, check)

    monkeypatch.setattr(patching, "patch", note)
    rsync("-ac --inplace src/ dst")
    assert (found, Path("dst/f").read_text()) == ([0], "nld")


@pytest.mark.parametrize(
    "line",
    ["one/lib gone/lib", "one/ gone/lib", "-R one/./lib gone/./lib", "-L one/ two/", "-k two/"],
)
def test_what_an_unplugged_disk_has_sent_is_not_deleted(rsync, tmp_path, line):
    write(tmp_path, {"one/lib/a": "1", "two/lib": Link("../gone/lib"), "dst/lib/b": "2"})
    rsync(f"-a --delete {line} dst", code=23)
    assert Path("dst/lib/b").read_text() == "2"


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("-L --include=*/ --exclude=* two/", 0),
        ("-k --include=*/ --exclude=* two/", 0),
        ("-L --include=*/ --exclude=* two/ one/", 0),
        ("-k one/ two/", 0),
        ("-R two/./ two/./lib/", 23),
        ("one/ gone/*", 23),
    ],
)
def test_no_filter_or_other_source_hides_that_a_disk_is_unplugged(rsync, tmp_path, line, code):
    write(tmp_path, {"one/lib/a": "1", "two/lib": Link("../gone/lib"), "dst/lib/b/c": "2"})
    rsync(f"-a --delete --include=c {line} dst", code=code)
    assert Path("dst/lib/b/c").read_text() == "2"


@pytest.mark.parametrize("pool", [0, 1], ids=["destination", "source"])
def test_a_source_stays_that_a_pool_shows_under_another_number(rsync, tmp_path, monkeypatch, pool):
    write(tmp_path, {"disk/f": "the only copy"})
    sides, real = [], source_removal._Identifier

    def identifier(tree, scan):
        is_pool = len(sides) == pool
        sides.append(scan)
        scan.inodes[1] += is_pool
        kind = FileSystem.FOREIGN if is_pool else FileSystem.JOURNALED
        monkeypatch.setattr(source_removal, "file_system", lambda folder: kind)
        return real(tree, scan)

    monkeypatch.setattr(source_removal, "_Identifier", identifier)
    monkeypatch.setattr(source_removal, "_SMB_GRAIN", 10**9 + 7)
    rsync("-a --remove-source-files disk/ disk", code=23)
    assert Path("disk/f").exists()


def test_a_source_stays_that_has_another_number_in_another_case(rsync, tmp_path, monkeypatch):
    write(tmp_path, {"disk/f": "1", "Disk/f": "1", "other/f": "1"}, LONG_AGO)
    real = source_removal._Identifier

    def as_on_exfat(tree, scan):
        scan = dataclasses.replace(scan, changed=scan.listing.times)
        return real(tree, scan)

    monkeypatch.setattr(source_removal, "_Identifier", as_on_exfat)
    monkeypatch.setattr(source_removal, "file_system", lambda folder: FileSystem.FOREIGN)
    monkeypatch.setattr(source_removal, "_SMB_GRAIN", 1)
    rsync("-a --remove-source-files disk/ Disk", code=23)
    rsync("-a --remove-source-files other/ Disk")
    assert (Path("disk/f").exists(), Path("other/f").exists()) == (True, False)


def test_a_folder_that_is_pruned_unread_is_not_deleted(rsync, tmp_path):
    write(tmp_path, {"src/f": "", "src/sub/g": "1", "dst/sub/g": "1", "dst/stale/g": "2"})
    rsync("-dm --delete src/ dst")
    assert names(tmp_path / "dst") == ["f", "sub", "sub/g"]


@pytest.mark.parametrize("way", [[], FAR_END], ids=["local", "push"])
def test_a_backup_dir_that_holds_the_destination_costs_nothing(rsync, tmp_path, way):
    old = {"dst/f": "synced", "dst/g": "deleted", "dst/dst/f": "inner f", "dst/dst/g": "inner g"}
    write(tmp_path, {"src/f": "synced", **old}, LONG_AGO)
    rsync(f"-a --delete --backup-dir=.. src/ {'far:' * bool(way)}dst", *way)
    kept = [Path(path).read_text() for path in ("dst/f", "g", "dst/f~", "dst/g~")]
    assert kept == ["synced", "deleted", "inner f", "inner g"]


def test_a_backup_dir_that_a_followed_link_leads_into_costs_nothing(rsync, tmp_path):
    write(tmp_path, {"big/d/f": "old", "big/d/g": "deleted", "dst/d": Link("../big/d")}, LONG_AGO)
    write(tmp_path, {"src/d/f": "new"})
    rsync("-aK --delete --backup-dir=../big src/ dst")
    kept = [Path("big/d", name).read_text() for name in ("f", "f~", "g~")]
    assert kept == ["new", "old", "deleted"]


def test_a_backups_folder_displaces_no_synced_file(rsync, tmp_path):
    write(tmp_path, {"src/f": "synced", "dst/f": "synced", "dst/dst/f/g": "inner"}, LONG_AGO)
    rsync("-a --delete --backup-dir=.. src/ dst", code=23)
    assert [Path(path).read_text() for path in ("dst/f", "dst/dst/f/g")] == ["synced", "inner"]


@pytest.mark.parametrize("paths", ["dir .", "dir/ dir", "-k src/ ."])
def test_a_folder_that_lands_on_itself_keeps_what_is_excluded(rsync, tmp_path, paths):
    write(tmp_path, {"dir/sub/x.raw": "only copy", "src/dir": Link("../dir")})
    rsync(f"-a --delete-excluded --exclude '*.raw' {paths}")
    assert Path("dir/sub/x.raw").read_text() == "only copy"
