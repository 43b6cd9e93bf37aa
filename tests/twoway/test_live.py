"""A watch stays live, and tells the truth."""

import asyncio
import errno
import shutil
import sys

import pytest
import watchfiles

import gcsync
from gcsync.cli.options import OutputOptions
from gcsync.cli.watching import Log
from gcsync.files.disk import system
from gcsync.files.watching import notifications, watcher
from gcsync.transfer.watching import loop
from tests.support.trees import LONG_AGO, noise, partial_files, write
from tests.twoway.peers import scenario, texts
from tests.twoway.test_watch import each_command, ends


@each_command
@scenario
async def test_a_save_overtakes_a_large_file_which_is_dropped_once_gone(peers, command):
    source, target = ends(peers, command)
    write(source, {"k": "one"})
    watch = await peers.watch(command, bwlimit=2 << 20)
    write(peers.home, {"big": noise(1 << 20) + noise(24 << 20, 1)})
    (peers.home / "big").rename(source / "big")
    await watch.until(lambda: partial_files(target))
    write(source, {"k": "two"})
    await watch.until(lambda: (target / "k").read_text() == "two")
    assert not (target / "big").exists()
    (source / "big").unlink()
    await watch.until(lambda: watch[-1].state == "in step" and not partial_files(target))
    assert texts(target) == {"k": "two"} and watch[-1].wire_bytes < 20 << 20
    assert "offline" not in {status.state for status in watch}


@pytest.mark.parametrize("command", ["push", "pull"])
@scenario
async def test_a_write_that_was_heard_is_compared_by_content(peers, command):
    source, target = ends(peers, command)
    write(source, {"d/vault": "aaaa"}, LONG_AGO)
    watch = await peers.watch(command)
    write(source, {"d/vault": "bbbb"}, LONG_AGO)
    await watch.until(lambda: texts(target) == {"d/vault": "bbbb"})
    write(source, {"d/new": "cccc"}, LONG_AGO), (source / "d/new").rename(source / "d/vault")
    await watch.until(lambda: texts(target) == {"d/vault": "cccc"})


@each_command
@scenario
async def test_an_old_name_stays_across_exchanges(peers, command, monkeypatch):
    source, target = ends(peers, command)
    write(source, {"report": "the report", "k": ""})
    watch, rename = await peers.watch(command, delete=True), system.rename

    def refuse(*arguments):
        if arguments[-1] == b"final":
            raise OSError(errno.EINVAL, "Invalid argument")
        rename(*arguments)

    monkeypatch.setattr(system, "rename", refuse)
    shutil.copy2(source / "report", source / "final")
    await watch.until(lambda: watch[-1].state == "behind")
    (source / "report").unlink(), write(source, {"later": ""})
    await watch.until(lambda: (target / "later").exists() and watch[-1].state == "behind")
    assert texts(target)["report"] == "the report"


@each_command
@scenario
async def test_a_folder_that_is_empty_for_a_moment_is_waited_for(peers, command):
    source, target = ends(peers, command)
    write(source, {"app": "one"})
    watch = await peers.watch(command, delete=True)
    (source / "app").unlink()
    await watch.until(lambda: f"waits {loop.EMPTY_SECONDS:.0f} s" in str(watch[-1].message))
    assert texts(target) == {"app": "one"}
    write(source, {"app": "two"})
    await watch.until(lambda: texts(target) == {"app": "two"})


@scenario
async def test_a_folder_that_only_ignored_output_keeps_alive_is_in_step(peers):
    write(peers.here, {"k": "", "d/a.c": ""}), write(peers.there, {"d/a.o": ""})
    watch = await peers.watch("sync", exclude=["*.o"])
    shutil.rmtree(peers.here / "d")
    await watch.until(lambda: any(result.pending for result in watch.results))
    assert "behind" not in {status.state for status in watch}


@scenario
async def test_progress_counts_only_the_bytes_of_its_own_exchange(peers):
    write(peers.here, {"a": noise(100_000)})
    progress = []
    watch = await peers.watch("push", on_progress=progress.append)
    write(peers.here, {"b": "small"})
    await watch.until(lambda: len(watch.results) > 1)
    assert progress[-1].wire_bytes < 2000 < 100_000 < watch[-1].wire_bytes


@scenario
async def test_its_own_log_is_not_logged(peers, monkeypatch):
    log = Log(OutputOptions(), [str(peers.here)])
    with open(peers.here / "out", "w", buffering=1) as out:
        monkeypatch.setattr(sys, "stdout", out)
        for number in range(3):
            write(peers.here, {"note": str(number)})
            log.on_status(gcsync.WatchStatus("in step", await peers.sync(), None, (), 0, 0))
    lines = (peers.here / "out").read_text()
    assert (lines.count("top/out"), lines.count("top/note")) == (1, 3)


@scenario
async def test_it_polls_where_the_system_refuses_a_watch(peers, monkeypatch):
    def refuse(*folders, **options):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(watchfiles, "watch", refuse)
    watch = await asyncio.wait_for(peers.watch("push"), 20)
    assert "polling, since the system refuses" in watch[0].message


@pytest.mark.parametrize(
    ("value", "system_name", "polls"),
    [("", b"fuseblk", True), ("", b"fuse.x", True), ("0", b"ext4", True), ("Disabled", b"ext4", 0)],
)
def test_where_notifications_are_not_trusted(monkeypatch, value, system_name, polls):
    monkeypatch.setenv("WATCHFILES_FORCE_POLLING", value)
    monkeypatch.setattr(notifications, "mount_table", lambda: {b"/": b"xfs", b"/m": system_name})
    try:
        notifications.check_available([b"/m/notes"])
    except notifications.Unavailable:
        assert polls
    else:
        assert not polls


@scenario
async def test_macos_may_spell_the_folder_otherwise(peers, monkeypatch):
    monkeypatch.setattr(watcher, "BY_FOLDER", False)
    listener = watcher.Watcher({b"top": b"/users/me/notes"}, None, None, None)
    assert listener._path_of(b"/Users/me/Notes/Plan") == b"top/Plan"
