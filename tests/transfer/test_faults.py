"""After a fault each file is wholly old or wholly new, and the next run finishes the job."""

import contextlib
import errno
import os
import stat

import pytest

import gcsync
from gcsync.engine import Digest
from gcsync.files.disk import partials, system
from gcsync.files.disk.names import CHANGED
from gcsync.transfer.messages import Done, Want
from tests.support.apart import DISK_BYTES, on_a_small_disk
from tests.support.transfers import Cut, Sync, cut_after, failures, once_at, wire
from tests.support.trees import LONG_AGO, names, noise, partial_files, snapshot, write

OLD = noise(200_000)
NEW = OLD[:50_000] + b"edit" + OLD[50_000:150_000] + noise(3000, 1) + OLD[150_000:]
MIB = 1 << 20
DEAD_TOKEN = b"7fffffff00000000"  # no process has that number
CHANGES = {
    "grows": lambda path: path.write_bytes(path.read_bytes() + b"more"),
    "grows and changes": lambda path: path.write_bytes(b"more" + path.read_bytes()),
    "shrinks": lambda path: os.truncate(path, 1000),
    "changes": lambda path: path.write_bytes(path.read_bytes()[::-1]),
    "vanishes": lambda path: path.unlink(),
}


@pytest.mark.parametrize("change", sorted(CHANGES.keys() - {"grows"}))
def test_a_source_that_changes_fails_alone(sync, change):
    write(sync.source, {"tree/a": "1", "tree/f": NEW, "tree/z": "2"}, LONG_AGO + 1)
    write(sync.target, {"tree/f": OLD}, LONG_AGO)
    result = sync(tap=once_at(Want, lambda: CHANGES[change](sync.source / "tree/f")))
    assert list(failures(result)) == ["tree/f"]
    assert (sync.target / "tree/f").read_bytes() == OLD
    assert names(sync.target / "tree") == ["a", "f", "z"]
    sync.exactly(delete=True)


def test_a_source_that_changes_between_rounds_and_hides_it(sync):
    write(sync.source, {"tree": NEW}, LONG_AGO)
    write(sync.target, {"tree": OLD})
    seen = []

    def tap(message):
        if seen or isinstance(message, Want):
            seen.append(message)
        if len(seen) == 4:  # the sender has read, and the receiver has answered
            write(sync.source, {"tree": NEW[::-1]}, LONG_AGO)

    with pytest.raises(gcsync.FileError, match="changed during the transfer"):
        sync(tap=tap)
    assert (sync.target / "tree").read_bytes() == OLD
    assert partial_files(sync.target) == []


@pytest.mark.parametrize("moment", [Want, Digest])
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("new", [NEW, OLD], ids=["edited", "equal"])
def test_what_someone_writes_to_the_old_file_is_not_lost(push, change, moment, new):
    write(push.source, {"tree/f": new})
    write(push.target, {"tree/f": OLD}, LONG_AGO)
    path, written = push.target / "tree/f", []

    def meddle():
        CHANGES[change](path)
        written.append(path.read_bytes() if path.exists() else None)

    result = push(tap=once_at(moment, meddle))
    assert result.partial or change == "vanishes"
    assert (path.read_bytes() if path.exists() else None) == (written[0] if result.partial else new)
    push.exactly()


def test_a_file_that_appears_at_the_destination_is_not_overwritten(sync):
    write(sync.source, {"tree/f": "sent"})
    result = sync(tap=once_at(Digest, lambda: write(sync.target, {"tree/f": "typed"})))
    assert list(failures(result)) == ["tree/f"]
    assert (sync.target / "tree/f").read_text() == "typed"


def test_a_renamed_file_that_fails_keeps_its_old_name(sync):
    write(sync.source, {"tree/new/name": OLD}, LONG_AGO)
    write(sync.target, {"tree/old/name": OLD}, LONG_AGO)
    result = sync(delete=True, tap=once_at(Want, (sync.source / "tree/new/name").unlink))
    assert list(failures(result)) == ["tree/new/name"]
    assert (sync.target / "tree/old/name").read_bytes() == OLD


def test_a_cut_before_any_message(sync):
    write(sync.source, {"tree/f": NEW, "tree/g": "new"})
    count = 0
    while True:
        write(sync.target, {"tree/f": OLD, "tree/stale": ""}, LONG_AGO)
        left = iter(range(count))

        def tap(message, left=left):
            if next(left, None) is None:
                raise Cut

        try:
            sync(delete=True, tap=tap)
            break
        except gcsync.LinkError:
            content = (sync.target / "tree/f").read_bytes()
            assert content == NEW or (content == OLD and (sync.target / "tree/stale").exists())
        count += 1
    assert count > 5
    assert snapshot(sync.target) == snapshot(sync.source)


def test_a_transfer_resumes_from_what_has_arrived(sync):
    write(sync.source, {"tree": noise(24 * MIB)})
    write(sync.target, {"tree": "old"})
    for _ in range(2):
        with pytest.raises(gcsync.LinkError):
            sync(tap=cut_after(7 * MIB))
        [partial] = partial_files(sync.target)
        assert (len(partial.name), stat.S_IMODE(partial.stat().st_mode)) == (41, 0o600)
        assert (sync.target / "tree").read_text() == "old"
    assert wire(sync.exactly()) < 12.5 * MIB  # each cut may lose a mebibyte


def plant(root, path, content, time=None):
    """Leave the partial file of a process that was killed."""
    partial = partials.path_for(path.encode(), DEAD_TOKEN)
    write(root, {partial: content}, time)
    return root / partial.decode()


def test_a_wrong_partial_file_does_no_harm(sync):
    write(sync.source, {"tree/f": NEW})
    plant(sync.target, "tree/f", NEW[:70_000] + bytes(500) + NEW[70_500:] + b"surplus")
    assert wire(sync.exactly()) < 10_000


def test_partial_files_are_not_synced_and_abandoned_ones_go(sync):
    write(sync.source, {"tree/f": "1"})
    sync()
    plant(sync.source, "tree/f", "the sender's")
    plant(sync.target, "tree/f", "of a file that is up to date")
    plant(sync.target, "tree/other", "abandoned", LONG_AGO)
    plant(sync.target, "beside", "abandoned", LONG_AGO)
    recent = plant(sync.target, "tree/another", "may be resumed yet")
    assert not sync().partial
    assert partial_files(sync.target) == [recent]


def test_a_partial_file_that_turns_up_after_the_scan_goes_too(sync):
    write(sync.source, {"tree/d/f": NEW})
    sync.exactly(tap=once_at(Want, lambda: plant(sync.target, "tree/d/f", NEW[:1000])))


def test_what_a_first_attempt_set_aside_goes_if_it_ends_during_the_second(push):
    write(push.source, {"tree/was a file/f": "1", "tree/new": NEW}, LONG_AGO)
    write(push.target, {"tree/was a file/f": "1"}, LONG_AGO)
    with contextlib.ExitStack() as first_attempt:
        token = first_attempt.enter_context(partials.ownership())
        write(push.target, {partials.path_for(b"tree/was a file", token): "old"})
        push.exactly(tap=once_at(Want, first_attempt.close))


def test_a_partial_file_does_not_keep_its_folder_alive(sync):
    write(sync.source, {"tree/file": "1"})
    plant(sync.target, "tree/gone/f", "1")
    plant(sync.target, "tree/file/f", "2")
    sync.exactly(delete=True)


@on_a_small_disk
def test_a_full_disk(sync):
    write(sync.source, {"tree/f": noise(4 * DISK_BYTES)})
    write(sync.target, {"tree/f": OLD, "tree/stale": "1"})
    with pytest.raises(gcsync.FileError, match=r"'tree/f': No space left.*free some space"):
        sync(delete=True)
    assert names(sync.target / "tree") == ["f", "stale"]
    assert (sync.target / "tree/f").read_bytes() == OLD
    write(sync.source, {"tree/f": NEW})
    sync.exactly(delete=True)


def test_a_file_is_synced_then_renamed_then_its_folder_synced(push, monkeypatch):
    write(push.source, {"tree/d/f": "1"})
    events, fsync, rename = [], os.fsync, system.rename
    monkeypatch.setattr(os, "fsync", lambda fd: events.append(os.fstat(fd).st_ino) or fsync(fd))
    monkeypatch.setattr(
        system, "rename", lambda *a, **k: events.append("rename") or rename(*a, **k)
    )
    push(tap=once_at(Done, lambda: events.append("done")))
    file, *folders = ((push.target / p).stat().st_ino for p in ("tree/d/f", "tree/d", "tree", "."))
    renamed = events.index("rename")
    assert file in events[:renamed]
    assert folders[0] in events[renamed : events.index("done")]
    assert set(folders) <= set(events[: events.index("done")])


def test_a_failed_sync_is_no_success(sync, monkeypatch):
    write(sync.source, {"tree": "newer"})
    write(sync.target, {"tree": "old"})
    sync(dry_run=True)  # makes the key

    def fail(descriptor):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(gcsync.FileError, match="Input/output error"):
        sync()
    assert names(sync.target) == ["tree"]
    assert (sync.target / "tree").read_text() == "old"


@pytest.mark.parametrize("bad_side", ["source", "target"])
def test_a_local_copy_tells_a_bad_source_from_a_bad_destination(tmp_path, monkeypatch, bad_side):
    copy = Sync(tmp_path, "local")
    write(copy.source, {"tree/a": "1", "tree/bad": "rotten", "tree/z": "2"}, LONG_AGO)
    bad = (copy.source / "tree/bad").stat()

    def failing(call):
        def fail_on_that_file(source, *arguments):
            if os.path.samestat(os.fstat(source), bad):
                raise OSError(errno.EIO, os.strerror(errno.EIO))
            return call(source, *arguments)

        return fail_on_that_file

    monkeypatch.setattr(os, "copy_file_range", failing(lambda *_: 0), raising=False)
    if bad_side == "target":
        with pytest.raises(gcsync.FileError, match="Cannot write 'tree/bad'"):
            copy()
        return
    monkeypatch.setattr(os, "pread", failing(os.pread))
    assert failures(copy()) == {"tree/bad": "Input/output error"}
    assert names(copy.target) == ["tree", "tree/a", "tree/z"]


@pytest.mark.skipif(not hasattr(os, "posix_fallocate"), reason="Nothing can be preallocated here.")
def test_preallocated_space_that_gets_cached_is_no_change(copy):
    with open(copy.source / "tree", "wb") as file:
        os.posix_fallocate(file.fileno(), 0, 1 << 16)
        file.write(b"header")
        file.truncate(1 << 17)
    copy.exactly(checksum=True)  # which reads it, and so ext4 no longer calls it a hole


def test_a_write_into_a_hole_that_leaves_the_time_fails_the_file(sync):
    def write_stealthily():
        with open(path, "r+b") as file:
            file.write(b"news")
        os.utime(path, ns=(LONG_AGO, LONG_AGO))

    write(sync.source, {"tree/other": "1"})
    with open(path := sync.source / "tree/sparse", "wb") as file:
        file.seek(1 << 16)
        file.write(b"end")
    os.utime(path, ns=(LONG_AGO, LONG_AGO))
    if path.stat().st_blocks * 512 >= 1 << 16:
        pytest.skip("This disk stores no holes.")
    result = sync(tap=once_at(Want, write_stealthily))
    assert failures(result) == {"tree/sparse": CHANGED}


def test_a_file_too_large_for_the_destination_fails_alone(sync, monkeypatch):
    write(sync.source, {"tree/a": "1", "tree/large": OLD, "tree/z": "2"})
    pwrite = os.pwrite

    def limited(descriptor, data, offset):
        if offset + len(data) > 100_000:
            raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))
        return pwrite(descriptor, data, offset)

    monkeypatch.setattr(os, "pwrite", limited)
    assert failures(sync()) == {"tree/large": "File too large"}
    assert names(sync.target / "tree") == ["a", "z"]
    with pytest.raises(gcsync.FileError, match="Cannot write 'large': File too large"):
        sync("tree/large")


def test_a_file_that_vanishes_from_a_scan_is_named_unless_it_was_not_wanted(sync, monkeypatch):
    write(sync.source, {"tree/f": "1", "tree/gone": "", "tree/gone.tmp": ""})
    to_delete = [plant(sync.source, "tree/f", ""), *sync.source.glob("tree/gone*")]
    listdir = os.listdir

    def list_and_remove(folder):
        found = listdir(folder)
        while "gone" in found and to_delete:
            to_delete.pop().unlink()
        return found

    monkeypatch.setattr(os, "listdir", list_and_remove)
    assert failures(sync(exclude=["*.tmp"])) == {"tree/gone": "No such file or directory"}
    assert names(sync.target / "tree") == ["f"]


def test_source_and_destination_are_the_same_folder(sync):
    write(sync.source, {"tree/a": OLD, "tree/d/empty": ""})
    sync.target, before = sync.source, snapshot(sync.source)
    result = sync(delete=True, checksum=True, itemize=True)
    assert (result.changes, result.failures) == ((), ())
    assert snapshot(sync.source) == before


def test_the_destination_lies_inside_the_source(sync):
    write(sync.source, {"tree/a": OLD, "tree/in": None})
    sync.target = sync.source / "tree/in"
    assert not sync(delete=True).partial
    assert names(sync.target) == ["tree", "tree/a", "tree/in"]


def test_the_source_lies_inside_what_delete_would_remove(push):
    write(push.target, {"tree/tree/a": OLD})
    push.source = push.target / "tree"
    push(delete=True)
    assert (push.target / "tree/a").read_bytes() == OLD


def test_a_local_copy_that_copies_its_last_copy_says_so(tmp_path):
    local = Sync(tmp_path, "local")
    write(local.source, {"tree/a": OLD, "tree/in/tree/a": OLD})
    local.target = local.source / "tree/in"
    assert local(exclude=["/in/tree"]).notices == ()
    assert "--exclude '/in/tree'" in local().notices[0]


def test_a_folder_from_a_cut_run_is_not_left_private_where_modes_are_not_carried(sync):
    write(sync.source, {"tree/a": OLD})
    with pytest.raises(gcsync.LinkError):
        sync(modes=False, tap=cut_after(len(OLD) // 2))
    sync.exactly(modes=False)


def test_a_clone_of_a_growing_file_ends_where_it_was_listed(tmp_path, monkeypatch):
    def grow_and_clone(source, target):
        with open(local.source / "tree", "ab") as log:
            log.write(b"more")
        return os.pwrite(target, os.pread(source, 1 << 20, 0), 0)

    local = Sync(tmp_path, "local")
    write(local.source, {"tree": noise(100_000)})
    monkeypatch.setattr(system, "clone", grow_and_clone)
    local()
    assert (local.target / "tree").read_bytes() == noise(100_000)
