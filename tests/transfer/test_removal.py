"""Nothing goes that has changed, that something failed may need, or that was only left out."""

import errno
import fcntl
import os
import stat
import time

import pytest

import gcsync
from gcsync.engine import Digest
from gcsync.files.disk import partials, system
from gcsync.files.update import room
from gcsync.transfer.messages import Done, Inline, Want
from gcsync.transfer.roles import receiving
from tests.support.channels import speaking
from tests.support.transfers import Cut, Sync, failures, once_at, wire
from tests.support.trees import (
    LONG_AGO,
    Link,
    contents_anywhere,
    names,
    noise,
    partial_files,
    write,
)

PHOTO, OTHER = noise(30_000), noise(30_000, 1)


def failing(monkeypatch, call, name, code=errno.ENOSPC):
    """Make one of the calls in `system` fail wherever one of its arguments is `name`."""

    def refusing(real):
        def refuse(*arguments):
            if name in arguments:
                raise OSError(code, os.strerror(code))
            return real(*arguments)

        return refuse

    for each in {"mkdir": ["make_folder"], "rename": ["rename", "replace"]}.get(call, [call]):
        monkeypatch.setattr(system, each, refusing(getattr(system, each)))


def edit_unseen(path):
    """As `touch -r` after an edit of the same length leaves a file."""
    before, edited = path.stat(), path.read_bytes()[::-1]
    while path.stat().st_ctime_ns == before.st_ctime_ns:
        path.write_bytes(edited)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("new", [PHOTO, PHOTO + b"edited"], ids=["renamed", "edited too"])
def test_a_renamed_folder_that_cannot_be_made_keeps_its_old_name(way, monkeypatch, new):
    write(way.source, {"tree/2024/a.jpg": new}, LONG_AGO)
    write(way.target, {"tree/photos/a.jpg": PHOTO, "tree/stale": "1"}, LONG_AGO)
    failing(monkeypatch, "mkdir", b"2024")
    result = way(delete=True)
    assert list(failures(result)) == ["tree/2024"]
    assert names(way.target / "tree") == ["photos", "photos/a.jpg"]
    assert any("Kept 1 of the entries" in notice for notice in result.notices)


def test_a_file_whose_new_name_is_refused_keeps_its_old_one(way):
    write(way.source, {"tree/taken": PHOTO})
    write(way.target, {"tree/old": PHOTO, "tree/taken/keep.o": "1"})
    result = way(delete=True, exclude=["*.o"])
    assert "tree/taken" in [one.path for one in result.failures or result.pending]
    assert (way.target / "tree/old").read_bytes() == PHOTO


@pytest.mark.parametrize("call", ["mkdir", "rename"])
def test_a_displaced_file_is_put_back_if_its_successor_fails(way, monkeypatch, call):
    write(way.source, {"tree/x/deep/inner": PHOTO})
    write(way.target, {"tree/x": PHOTO})
    failing(monkeypatch, call, b"x" if call == "mkdir" else b"inner")
    assert way().partial
    assert names(way.target / "tree") == ["x"]
    assert (way.target / "tree/x").read_bytes() == PHOTO


def test_a_displaced_file_stays_while_its_content_has_not_arrived(way, monkeypatch):
    write(way.source, {"tree/x/inner": PHOTO, "tree/x/fine": "1"})
    write(way.target, {"tree/x": PHOTO})
    with monkeypatch.context() as patch:
        failing(patch, "rename", b"inner")
        for _ in range(2):
            assert list(failures(way())) == ["tree/x/inner"]
            assert PHOTO in contents_anywhere(way.target)
    way.exactly()


def test_a_folder_outlives_the_file_that_fails_to_replace_it(way, monkeypatch):
    write(way.source, {"tree/x": PHOTO})
    write(way.target, {"tree/x/inner": PHOTO})
    failing(monkeypatch, "rename", b"x")
    assert list(failures(way(delete=True))) == ["tree/x"]
    assert PHOTO in contents_anywhere(way.target)


@pytest.mark.parametrize("files_a_batch", [1, 2])
def test_swapped_files_survive_the_failure_of_one(way, monkeypatch, files_a_batch):
    write(way.target, {"tree/a": PHOTO, "tree/b": OTHER}, LONG_AGO)
    write(way.source, {"tree/a": OTHER, "tree/b": PHOTO})
    with monkeypatch.context() as patch:
        patch.setattr(receiving, "MAX_FILES", files_a_batch)
        failing(patch, "rename", b"b", errno.EIO)
        assert list(failures(way())) == ["tree/b"]
    assert contents_anywhere(way.target) == {PHOTO, OTHER}
    assert wire(way.exactly()) < 3000


def test_a_rotated_log_survives_a_cut_between_batches(sync, monkeypatch):
    write(sync.target, {"tree/log": PHOTO}, LONG_AGO)
    write(sync.source, {"tree/log.1": PHOTO}, LONG_AGO)
    write(sync.source, {"tree/log": "new"})
    monkeypatch.setattr(receiving, "MAX_FILES", 1)
    wants = iter([None])

    def tap(message):
        if isinstance(message, Want) and next(wants, Cut) is Cut:
            raise Cut

    with pytest.raises(gcsync.LinkError):
        sync(tap=tap)
    assert contents_anywhere(sync.target) == {PHOTO, b"new"}
    assert wire(sync.exactly()) < 3000


@pytest.mark.parametrize(
    "source",
    [{"tree/f": OTHER + b"!"}, {"tree/g": "1"}, {"tree/f/inner": "1"}, {"tree/f": Link("x")}],
    ids=["replace", "delete", "give way to a folder", "give way to a link"],
)
def test_an_edit_that_keeps_size_and_time_is_not_lost(way, monkeypatch, source):
    write(way.source, source)
    write(way.target, {"tree/f": PHOTO}, LONG_AGO)
    make = receiving.Destination.make  # the first step after the scan

    def edit_and_make(destination):
        edit_unseen(way.target / "tree/f")
        return make(destination)

    monkeypatch.setattr(receiving.Destination, "make", edit_and_make)
    assert "changed at the destination" in failures(way(delete=True))["tree/f"]
    assert (way.target / "tree/f").read_bytes() == PHOTO[::-1]


def test_a_source_that_is_listed_while_empty_does_not_empty_the_destination(sync):
    write(sync.source, {"tree/dump": ""})
    write(sync.target, {"tree/dump": PHOTO})
    result = sync(tap=once_at(Inline, lambda: write(sync.source, {"tree/dump": OTHER})))
    assert list(failures(result)) == ["tree/dump"]
    assert (sync.target / "tree/dump").read_bytes() == PHOTO
    write(sync.source, {"tree/dump": ""})
    sync.exactly()


def test_a_file_that_only_grows_arrives_as_it_was_listed(sync):
    write(sync.source, {"tree/log": PHOTO})
    listed = (sync.source / "tree/log").stat().st_mtime_ns

    def append(message):
        if isinstance(message, Inline | Want | Digest):
            with open(sync.source / "tree/log", "ab") as log:
                log.write(b"line\n")

    assert not sync(tap=append).partial
    assert (sync.target / "tree/log").read_bytes() == PHOTO
    assert (sync.target / "tree/log").stat().st_mtime_ns == listed


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("change", ["mode", "time"])
def test_no_attribute_reaches_another_name_through_a_hard_link(way, change, sparse):
    write(way.source, {"tree/f": b"x" * 4096 if sparse else PHOTO}, LONG_AGO)
    write(way.target, {"tree/f": b"x" * 4096 + bytes(1 << 20) if sparse else PHOTO}, LONG_AGO)
    write(way.source, {"tree/l": Link("f")})
    write(way.target, {"tree/l": Link("f")}, LONG_AGO)
    os.truncate(way.source / "tree/f", (way.target / "tree/f").stat().st_size)
    os.utime(way.source / "tree/f", ns=(0, LONG_AGO + (change == "time")))
    (way.source / "tree/f").chmod(0o666 if change == "mode" else 0o600)
    (way.target / "tree/f").chmod(0o600)
    for name in "fl":
        os.link(way.target / "tree" / name, way.target.parent / name, follow_symlinks=False)
    way.exactly()
    file, link = ((way.target.parent / name).lstat() for name in "fl")
    assert (stat.S_IMODE(file.st_mode), file.st_mtime_ns) == (0o600, LONG_AGO)
    assert link.st_mtime_ns == LONG_AGO


def test_checksum_reads_what_the_file_system_calls_a_hole(copy, monkeypatch):
    write(copy.source, {"tree/f": b"a" * 4096 + PHOTO})
    os.truncate(copy.source / "tree/f", 1 << 20)
    lseek = os.lseek

    def all_but_the_start_is_a_hole(descriptor, at, whence):
        if whence == os.SEEK_DATA and at >= 4096:
            raise OSError(errno.ENXIO, "")
        return 4096 if whence == os.SEEK_HOLE else lseek(descriptor, at, whence)

    monkeypatch.setattr(os, "lseek", all_but_the_start_is_a_hole)
    copy.exactly(checksum=True)


def test_what_the_sender_skips_is_not_deleted(way):
    write(way.source, {"tree/f": "1"})
    os.mkfifo(way.source / "tree/pipe")
    write(way.target, {"tree/pipe/kept": "1", "tree/stale": "2"})
    assert not way(delete=True).partial
    assert names(way.target / "tree") == ["f", "pipe", "pipe/kept"]


def test_nor_is_it_on_a_server_of_version_1(push):
    write(push.source, {"tree/d/f": "1"})
    os.mkfifo(push.source / "tree/d/pipe")
    write(push.target, {"tree/d/pipe": "1", "tree/stale": "2"})
    with speaking(version=1):
        assert "upgrade gcsync on the server" in push(delete=True).notices[0]
    assert names(push.target / "tree") == ["d", "d/f", "d/pipe"]


def test_the_mirror_of_an_absent_source_is_spared(copy):
    write(copy.source, {"here/f": "1"})
    write(copy.target, {"unmounted/f": "1"})
    if copy.direction == "pull":
        with pytest.raises(gcsync.FileError, match="No such file"):
            copy("unmounted", delete=True)
    else:
        assert list(failures(copy(["here", "unmounted"], delete=True))) == ["unmounted"]
    assert (copy.target / "unmounted/f").exists()


def test_nothing_is_deleted_beside_a_new_folder_that_cannot_be_read(way, monkeypatch):
    write(way.source, {"tree/locked/a.jpg": PHOTO, "tree/kept": "1"}, LONG_AGO)
    write(way.target, {"tree/photos/a.jpg": PHOTO, "tree/kept": "1"}, LONG_AGO)
    identity, listdir = (way.source / "tree/locked").stat(), os.listdir

    def refuse(folder):
        if os.path.samestat(os.stat(folder), identity):
            raise PermissionError(errno.EACCES, "Permission denied")
        return listdir(folder)

    monkeypatch.setattr(os, "listdir", refuse)
    for _ in range(2):
        result = way(delete=True)
        assert (way.target / "tree/photos/a.jpg").exists()
        assert "cannot be read" in str(result.notices or result.pending)


def test_a_pull_never_deletes_the_clients_own_keys(pull, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(pull.target / "tree/config"))
    write(pull.source, {"tree/f": "1"})
    pull(delete=True)
    assert any((pull.target / "tree/config/gcsync").iterdir())


def test_a_pattern_in_rsyncs_sense_spares_what_it_was_meant_to(copy):
    write(copy.source, {"tree/cache/a": "1"})
    write(copy.target, {"tree/cache/only": "2", "tree/stale": "3"})
    result = copy(delete=True, exclude=["/tree/cache"])
    assert {"cache/only", "stale"}.intersection(names(copy.target / "tree")) == {"cache/only"}
    assert "'/cache'" in result.notices[0]


def test_a_partial_file_that_was_swapped_is_not_installed(way, monkeypatch):
    write(way.source, {"tree/f": PHOTO}, LONG_AGO)
    write(way.target, {"tree/f": "old"})
    replace = receiving.Run.install

    def swap_first(run, staged):
        for partial in partial_files(way.target):
            write(way.target, {"forged": OTHER}, LONG_AGO)
            edit_unseen(way.target / "forged")  # so that its ctime is later
            (way.target / "forged").rename(partial)
        replace(run, staged)

    monkeypatch.setattr(receiving.Run, "install", swap_first)
    assert "changed by another program" in failures(way())["tree/f"]
    assert (way.target / "tree/f").read_text() == "old"


class Events(list):
    """The inodes that are synced, and the names that are unlinked, in order."""

    def __init__(self, monkeypatch):
        fsync, unlink = os.fsync, os.unlink
        monkeypatch.setattr(os, "fsync", lambda fd: fsync(fd) or self.append(os.fstat(fd).st_ino))
        monkeypatch.setattr(os, "unlink", lambda name, **k: self.append(name) or unlink(name, **k))


def test_an_old_name_goes_only_once_the_new_one_is_durable(way, monkeypatch):
    write(way.source, {"tree/new/f": PHOTO}, LONG_AGO)
    write(way.target, {"tree/old": PHOTO}, LONG_AGO)
    events = Events(monkeypatch)
    way(delete=True)
    folders = {(way.target / path).stat().st_ino for path in ("tree", "tree/new")}
    assert folders <= set(events[: events.index(b"old")])


def test_a_rerun_syncs_what_a_dead_run_has_renamed(sync, monkeypatch):
    for side in sync.source, sync.target:
        write(side, {"tree/d/f": "1", "tree/d": None, "tree": None}, LONG_AGO)
    events = Events(monkeypatch)
    result = sync(tap=once_at(Done, lambda: events.append("done")))
    assert result.updated + result.created + result.attributes == 0
    for path in "tree/d", "tree/d/f":
        assert (sync.target / path).stat().st_ino in events[: events.index("done")]


def test_the_parents_of_a_folder_that_is_made_are_synced(copy, monkeypatch):
    write(copy.source, {"tree": "1"})
    base, events = copy.target, Events(monkeypatch)
    copy(into="a/b")
    assert {(base / path).stat().st_ino for path in (".", "a", "a/b")} <= set(events)


def test_a_file_is_synced_through_the_descriptor_that_wrote_it(copy, monkeypatch):
    write(copy.source, {"tree/f": "1"})
    fsync, modes = os.fsync, []

    def note(descriptor):
        if stat.S_ISREG(os.fstat(descriptor).st_mode):
            modes.append(fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE)
        fsync(descriptor)

    copy(dry_run=True)  # makes the key
    monkeypatch.setattr(os, "fsync", note)
    copy()
    assert modes == [os.O_RDWR]


def test_a_dead_runs_link_to_an_old_file_is_no_change_of_that_file(way):
    write(way.source, {"tree/new": PHOTO}, LONG_AGO)
    write(way.target, {"tree/old": PHOTO}, LONG_AGO)
    begun = partials.path_for(b"tree/new", b"7fffffff00000000").decode()
    os.link(way.target / "tree/old", way.target / begun)
    time.sleep(0.01)  # so that the ctime can move
    way.exactly(delete=True)


def test_a_file_whose_sync_fails_is_not_installed_although_others_are_moved(way, monkeypatch):
    write(way.source, {"tree/a": "newer", "tree/b": "2", "tree/new": PHOTO}, LONG_AGO)
    write(way.target, {"tree/a": "old", "tree/old": PHOTO}, LONG_AGO)
    fsync = os.fsync

    def fail_for_a(descriptor):
        if os.fstat(descriptor).st_size == len("newer"):
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", fail_for_a)
    monkeypatch.setattr(room, "_free_space", lambda *_: (1000, 1))
    failing(monkeypatch, "link", b"old", errno.EPERM)
    assert list(failures(way(delete=True))) == ["tree/a"]
    assert (way.target / "tree/a").read_text() == "old"


@pytest.mark.skipif(os.geteuid() != 0, reason="Only root can send a file that it may not read.")
@pytest.mark.parametrize("old", ["older", "new"], ids=["written", "only its mode"])
def test_a_file_that_ends_up_unreadable_is_synced_with_that_mode(way, monkeypatch, old):
    write(way.source, {"tree/f": "new"}, LONG_AGO)
    write(way.target, {"tree/f": old}, LONG_AGO)
    (way.source / "tree/f").chmod(0)
    fsync, modes = os.fsync, []
    monkeypatch.setattr(os, "fsync", lambda fd: modes.append(os.fstat(fd).st_mode) or fsync(fd))
    way.exactly()
    assert stat.S_IFREG in modes


def test_nor_is_such_an_edit_of_a_file_that_the_same_server_has_installed(push):
    write(push.source, {"tree/f": PHOTO}, LONG_AGO)
    push()
    write(push.source, {"tree/f": OTHER})
    tap = once_at(Digest, lambda: edit_unseen(push.target / "tree/f"))
    assert "changed at the destination" in failures(push(tap=tap))["tree/f"]
    assert (push.target / "tree/f").read_bytes() == PHOTO[::-1]


def test_a_local_copy_never_deletes_gcsyncs_keys(tmp_path, monkeypatch):
    local = Sync(tmp_path, "local")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(local.target / "tree/config"))
    write(local.source, {"tree/f": "1"})
    write(local.target, {"tree/config/gcsync/key": "secret"})
    assert local(delete=True).deleted == 0


def test_force_spares_a_source_inside_the_folder_that_is_in_its_way(tmp_path):
    local = Sync(tmp_path, "local")
    write(local.target, {"tree/a/tree/a": "1", "tree/a/tree/b": "2"})
    local.source = local.target / "tree/a"
    assert "tree/a" in failures(local(force=True))
    assert names(local.source) == ["tree", "tree/a", "tree/b"]


@pytest.fixture
def two_paths(tmp_path):
    """A local copy to a target in which `tree/link` leads to `tree/real`."""
    local = Sync(tmp_path, "local")
    write(local.target, {"tree/real/f": "old", "tree/link": Link("real")}, LONG_AGO)
    return local


def test_of_two_files_for_one_place_the_second_fails(two_paths):
    write(two_paths.source, {"tree/link/f": PHOTO, "tree/real/f": OTHER + b"!"})
    found = failures(two_paths(keep_folder_links=True))
    assert "same entry as 'tree/link/f'" in found.pop("tree/real/f")
    assert not found
    assert (two_paths.target / "tree/real/f").read_bytes() == PHOTO


def test_what_is_wanted_by_one_path_is_not_deleted_by_the_other(two_paths):
    write(two_paths.source, {"tree/link/f": "old", "tree/real": None}, LONG_AGO)
    assert not two_paths(keep_folder_links=True, delete=True).partial
    assert (two_paths.target / "tree/real/f").read_text() == "old"


@pytest.mark.parametrize(("second", "later"), [(PHOTO, 1), (OTHER, 0)], ids=["copy", "lookalike"])
def test_two_files_for_one_place_are_judged_by_their_contents(two_paths, second, later):
    write(two_paths.source, {"tree/link/f": PHOTO}, LONG_AGO)
    write(two_paths.source, {"tree/real/f": second}, LONG_AGO + later)
    assert two_paths(keep_folder_links=True).partial == (second != PHOTO)


@pytest.mark.parametrize("call", ["rename", "make_folder"])
def test_a_stop_leaves_no_name_empty_where_files_become_folders(tmp_path, monkeypatch, call):
    local, real, left = Sync(tmp_path, "local"), getattr(system, call), [70]
    write(local.source, {f"tree/{number}/f": "new" for number in range(100)})
    write(local.target, {f"tree/{number}": "old" for number in range(100)})

    def stop_once(*arguments):
        left[0] -= 1
        if not left[0]:
            raise gcsync.LinkError("Stopped.")
        real(*arguments)

    monkeypatch.setattr(system, call, stop_once)
    with pytest.raises(gcsync.LinkError):
        local()
    assert all((local.target / f"tree/{number}").exists() for number in range(100))


def test_a_file_that_was_just_kept_is_not_abandoned_for_its_old_mtime(copy):
    write(copy.target, {"tree/log": PHOTO, "tree/log.1/in the way": "1"}, LONG_AGO)
    write(copy.source, {"tree/log": "new", "tree/log.1": PHOTO}, LONG_AGO)
    assert list(failures(copy())) == ["tree/log.1"]
    write(copy.source, {"other": "2"})
    copy("other", into="tree")
    assert PHOTO in contents_anywhere(copy.target)


def test_a_dry_run_keeps_the_folder_in_which_a_backup_would_be_made(copy):
    write(copy.source, {"tree/f": "1"}, LONG_AGO)
    write(copy.target, {"tree/f": "1", "tree/d/e/gone": "2"}, LONG_AGO)
    assert [copy(delete=True, backup=True, dry_run=dry).deleted for dry in (True, False)] == [1, 1]
