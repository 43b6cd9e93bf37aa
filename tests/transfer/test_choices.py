"""Settings and habits that decide which entries the receiver touches, and where they land."""

import asyncio
import os
import stat

import pytest

import gcsync
from gcsync.settings import AllSettings
from gcsync.transfer.client.pull import pull_transfer
from gcsync.transfer.client.push import PushTransfer
from gcsync.transfer.client.transfer import Route
from tests.support.transfers import changes, failures, serving
from tests.support.trees import LONG_AGO, Link, names, snapshot, write

LATER = LONG_AGO + 10**10


@pytest.mark.parametrize(
    ("settings", "synced"),
    [
        ({}, "new older newer touched"),
        ({"update": True}, "new older touched"),
        ({"existing": True}, "older newer touched"),
        ({"ignore_existing": True}, "new"),
        ({"size_only": True}, "new older newer"),
        ({"min_size": 4}, "older newer touched"),
        ({"max_size": 5}, "new older newer"),
    ],
)
def test_which_files_are_synced(copy, settings, synced):
    write(
        copy.source / "tree", {name: name for name in ("new", "older", "newer", "touched")}, LATER
    )
    write(copy.target / "tree", {"older": "1", "touched": "TOUCHED"}, LONG_AGO)
    write(copy.target / "tree", {"newer": "2"}, LATER + 10**10)
    assert not copy(delete=True, **settings).partial
    right = {
        path.name for path in (copy.target / "tree").iterdir() if path.read_text() == path.name
    }
    assert right == set(synced.split())
    assert {"older", "newer", "touched"} <= set(names(copy.target / "tree"))


@pytest.mark.parametrize("entries", [{"tree/f/inner": "1"}, {"tree/f": Link("elsewhere")}])
def test_update_keeps_a_newer_file_from_any_kind_of_entry(copy, entries):
    write(copy.source, entries)
    os.utime(copy.source / "tree/f", ns=(LONG_AGO, LONG_AGO), follow_symlinks=False)
    write(copy.target, {"tree/f": "newer"}, LATER)
    assert not copy(update=True, delete=True).partial
    assert (copy.target / "tree/f").read_text() == "newer"


def test_times_and_modes_can_be_left_out(copy):
    write(copy.source, {"tree/new": "1", "tree/old": "2"}, LONG_AGO)
    write(copy.target, {"tree/old": "older"})
    (copy.source / "tree/new").chmod(0o777)
    (copy.target / "tree/old").chmod(0o640)
    umask = os.umask(0o027)
    try:
        copy(times=False, modes=False)
    finally:
        os.umask(umask)
    found = snapshot(copy.target / "tree")
    assert [stat.S_IMODE(found[name][0]) for name in ("new", "old")] == [0o750, 0o640]
    assert found["new"][1] > LATER
    assert changes(copy(times=False, modes=False, itemize=True)) == {}


def test_a_destination_that_links_to_a_folder_is_followed_or_refused(copy):
    write(copy.source, {"tree/index": "newer", "file": "1"})
    write(copy.target, {"release/index": "old", "release/stale": "", "tree": Link("release")})
    if copy.direction == "push":
        with pytest.raises(gcsync.RefusedError, match="symlink to a folder"):
            copy(delete=True)
    else:
        assert "is a symlink" in copy(delete=True).notices[0]
        assert snapshot(copy.target / "release") == snapshot(copy.source / "tree")
    with pytest.raises(gcsync.FileError, match="never replaced"):
        copy("file", land_as="tree")
    assert (copy.target / "tree").is_symlink()


def test_a_link_that_a_server_has_sent_is_never_followed(pull):
    private = pull.target.parent / "private"
    write(private, {"keys": "mine"})
    write(pull.source, {"tree": Link(private)})
    pull()
    (pull.source / "tree").unlink()
    write(pull.source, {"tree/keys": "the server's"})
    pull.exactly(delete=True)
    assert (private / "keys").read_text() == "mine"


def test_nor_is_one_from_deep_in_an_earlier_pull(pull):
    private = pull.target.parent / "private"
    write(private, {"keys": "mine"})
    write(pull.source, {"tree/sub": Link(private)})
    pull()
    (pull.source / "tree/sub").unlink()
    write(pull.source, {"tree/sub/f": "the server's"})
    pull("tree/sub", into="tree", delete=True)
    assert (names(private), names(pull.target / "tree")) == (["keys"], ["sub", "sub/f"])


def test_a_source_that_links_to_a_folder_travels_as_a_link_with_a_notice(copy):
    write(copy.source, {"release/f": "1", "tree": Link("release")})
    assert "travels as a link" in copy().notices[0]
    assert names(copy.target) == ["tree"]


@pytest.mark.parametrize(
    ("source", "folder", "advice"),
    [
        ("site/", "www/html", "one step earlier, and add --as 'html'"),
        ("site", "site", "--as 'site'"),
        ("app.conf", "etc/app.conf", "and add --as 'app.conf'"),
        ("app.conf", "other.conf", "--as 'other.conf'"),
        ("site/", "", None),
        ("site", "html", None),
        ("app.conf", "etc", None),
    ],
)
def test_a_habit_from_cp_or_rsync_gets_a_notice(push, source, folder, advice):
    write(push.source, {"site/index": "1", "app.conf": "2"})

    async def run():
        async with serving(push.target) as remote:
            return await gcsync.push(f"{push.source}/{source}", f"{remote}/{folder}")

    notices = asyncio.run(run()).notices
    assert (push.target / folder / source).exists()
    assert notices == () if advice is None else advice in notices[0]


@pytest.mark.parametrize("agreed", [False, True])
def test_deleting_most_of_a_destination_is_confirmed_first(copy, agreed):
    write(copy.source, {"tree/new": "1"})
    write(copy.target, {"tree/d/a": "1", "tree/d/b": "2", "tree/c": "3"})
    before, asked = snapshot(copy.target), []

    async def run():
        rest = AllSettings(delete=True), None, Route(), lambda it: asked.append(it) or agreed
        async with serving(copy.target if copy.direction == "push" else copy.source) as remote:
            if copy.direction == "pull":
                return await pull_transfer(f"{remote}/tree", copy.target, *rest).run()
            where = remote if copy.direction == "push" else copy.target
            return await PushTransfer(copy.source / "tree", where, *rest).run()

    if agreed:
        assert asyncio.run(run()).deleted == 4
        write(copy.source, {"tree/a": "1", "tree/b": "2"})
        write(copy.target, {"tree/a": "1", "tree/b": "2", "tree/c": "3", "tree/d": "4"})
        assert asyncio.run(run()).deleted == 2  # which is not most, so nobody is asked
    else:
        with pytest.raises(gcsync.RefusedError, match="not confirmed"):
            asyncio.run(run())
        assert snapshot(copy.target) == before
    assert asked == [(4, 4, ["tree/c", "tree/d/"])]


@pytest.mark.parametrize(
    "call",
    [
        lambda: gcsync.push(5, "127.0.0.1:1"),
        lambda: gcsync.push([None], "127.0.0.1:1"),
        lambda: gcsync.push(".", None),
        lambda: gcsync.push("", "127.0.0.1:1"),
        lambda: gcsync.push(".", "127.0.0.1:1", {"delete": True}),
        lambda: gcsync.push(".", "127.0.0.1:1", name=5),
        lambda: gcsync.push(".", "127.0.0.1:1", timeout="5"),
        lambda: gcsync.push(".", "127.0.0.1:1", bwlimit="1M"),
        lambda: gcsync.push(".", "127.0.0.1:1", key_file=5),
        lambda: gcsync.push(".", "127.0.0.1:1", rsh=["ssh"]),
        lambda: gcsync.push(".", "127.0.0.1:1", on_progress=5),
        lambda: gcsync.pull("127.0.0.1:1/f", None),
        lambda: gcsync.pull("127.0.0.1:1/f", "", gcsync.Settings(delete=True)),
        lambda: gcsync.pull("127.0.0.1:1/f", "a\0b"),
    ],
)
def test_a_wrong_argument_is_a_usage_error(call):
    with pytest.raises(gcsync.UsageError):
        asyncio.run(call())


def test_a_local_copy_checks_its_sources_like_any_other(tmp_path, monkeypatch):
    write(tmp_path, {"tree/busy": "first", "tree/quiet": "1", "usb/tree/busy": "old"}, LONG_AGO)
    utime = os.utime

    def rewrite_while_copying(*arguments, **options):
        monkeypatch.setattr(os, "utime", utime)
        write(tmp_path, {"tree/busy": "again"}, LONG_AGO)
        utime(*arguments, **options)

    monkeypatch.setattr(os, "utime", rewrite_while_copying)
    result = asyncio.run(gcsync.push(tmp_path / "tree", f"{tmp_path}/usb"))
    assert failures(result) == {"tree/busy": "it changed during the transfer"}
    assert (tmp_path / "usb/tree/busy").read_text() == "old"
    assert (result.destination, result.bytes_sent) == (f"{tmp_path}/usb/tree", 0)
