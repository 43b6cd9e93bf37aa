"""What rsync cannot be the judge of: where we differ on purpose, and the docs."""

import os
import re
import stat
from pathlib import Path

import pytest

from gcsync.cli.rsync import spellings
from tests.rsync.conftest import FAR_END, HELD_FAR_END
from tests.support.apart import without_privileges
from tests.support.processes import User
from tests.support.trees import Link, names, snapshot, write


def test_a_refused_option_changes_nothing(rsync, tmp_path):
    write(tmp_path, {"src/f": "new", "dst/stale": ""})
    before = snapshot(tmp_path)
    assert "--fake-super" in rsync("-a --delete src/ dst --fake-super", code=1).err
    assert "-r or -d" in rsync("--delete src/ dst", code=1).err
    assert "nobody-at-all" in rsync("-a --delete --chown=nobody-at-all src/ dst", code=1).err
    assert snapshot(tmp_path) == before


def test_deletion_stops_at_the_limit(rsync, tmp_path):
    write(tmp_path, {"src/f": "new", "dst/a": "", "dst/b": ""})
    rsync("-a --delete --max-delete=1 src/ dst", code=25)
    assert names(tmp_path / "dst") == ["a", "f"]


@pytest.mark.parametrize("sources", ["src/ unmounted/", "-L src/ broken/"])
def test_nothing_is_deleted_for_a_source_that_cannot_be_read(rsync, tmp_path, sources):
    write(tmp_path, {"src/f": "", "broken/sub/link": Link("nowhere"), "dst/only": "copy"})
    rsync(f"-a --delete {sources} dst", code=23)
    assert {"f", "only"} <= set(names(tmp_path / "dst"))


def test_a_source_inside_the_destination_is_spared(rsync, tmp_path):
    write(tmp_path, {"dst/src/f": "only copy"})
    rsync("-a --delete dst/src/ dst")
    assert names(tmp_path / "dst") == ["f", "src", "src/f"]


def test_no_source_among_several_is_deleted_or_overwritten(rsync, tmp_path):
    write(tmp_path, {"dst/a/f": "1", "dst/b/g": "2", "dst/c/h": "3", "dst/stale": ""})
    rsync("-a --delete dst/a/ dst/b/ dst/c/h dst")
    assert names(tmp_path / "dst") == ["a", "a/f", "b", "b/g", "c", "c/h", "f", "g", "h"]
    write(tmp_path, {"dst/a/b/g": "other", "one/f": "", "two/g": "the source's"})
    assert "source itself" in rsync("-a dst/a/ dst/b/ dst", code=23).err
    assert (tmp_path / "dst/b/g").read_text() == "2"
    assert "overwrite the source" in rsync("-a --backup-dir=../two one/ two/ dst", code=1).err
    assert "overwrite the source" in rsync("-a --backup-dir=../two two/g dst/", code=1).err


def test_gitignore_files_are_obeyed_on_request_and_our_own_never(rsync, tmp_path):
    tree = {".gcsyncignore": "a", "a": "", "sub/.gitignore": "/b", "sub/b": "", ".git/HEAD": ""}
    write(tmp_path / "src", tree)
    write(tmp_path / "dst", {"sub/b": "own"})
    rsync("-a --delete --gitignore src/ dst")
    assert names(tmp_path / "dst") == [".gcsyncignore", "a", "sub", "sub/.gitignore", "sub/b"]
    assert (tmp_path / "dst/sub/b").read_text() == "own"


def test_names_are_escaped_as_scripts_expect(rsync, tmp_path):
    write(tmp_path / "src", {"a\nb": "", "c\x1b[2J": "", "d\\#012": "", b"\xff": ""})
    lines = rsync("-r --out-format=%n src/ dst").out.splitlines()
    assert lines[1:] == [r"a\#012b", r"c\#033[2J", r"d\#134#012", r"\#377"]


def test_a_far_end_expands_wildcards_and_lists(rsync, tmp_path):
    write(tmp_path / "src", {"a.c": "12345", "b.c": "", "c.h": "", "sub/deep": ""})
    rsync("-t 'far:src/*.c' :src/c.h dst", *FAR_END)
    assert names(tmp_path / "dst") == ["a.c", "b.c", "c.h"]
    lines = rsync("far:src/", *FAR_END).out.splitlines()
    assert [line.split()[-1] for line in lines] == [".", "a.c", "b.c", "c.h", "sub"]
    assert re.fullmatch(r"-rw.{7} {14}5 \d{4}/\d\d/\d\d \d\d:\d\d:\d\d a\.c", lines[1])


def test_a_far_end_that_is_held_to_a_folder(rsync, tmp_path):
    write(tmp_path, {"src/sub/f": "", "served/f": None, "served/f/inner": ""})
    held = HELD_FAR_END
    rsync("-rt src/ far:copy", *held)
    assert "--allow-delete" in rsync("-r --force src/sub/ far:", *held, code=1).err
    assert "leaves the served folder" in rsync("-r src/ far:../out", *held, code=1).err
    assert "gcsync pull" in rsync("-r far:/etc/ got", *held, code=1).err
    assert names(tmp_path / "served") == ["copy", "copy/sub", "copy/sub/f", "f", "f/inner"]


@pytest.mark.parametrize(
    ("shell", "code"), [("sh -c 'exit 255'", 255), ("false", 12), ("sh -c 'exec sleep 9'", 30)]
)
def test_exit_codes_of_a_bad_connection(user, shell, code):
    write(user.home, {"f": ""})
    arguments = ["rsync", "--timeout=1", "-e", shell, "f", "far:"]
    with user.start(*arguments, start_new_session=True) as process:  # with no terminal to prompt on
        assert process.wait() == code


@pytest.mark.skipif(os.geteuid() != 0, reason="Only root can make a device.")
def test_an_ordinary_user_skips_devices(tmp_path):
    user = User(tmp_path, without_privileges())
    if user.prefix[0] != "unshare":
        pytest.skip("Root cannot take another number here.")
    write(tmp_path, {"src/f": ""})
    os.mknod(tmp_path / "src/device", stat.S_IFCHR | 0o600, os.makedev(1, 3))
    user.run("rsync", "-a", "src/", "dst")
    assert names(tmp_path / "dst") == ["f"]


def test_the_docs_list_every_option():
    page = (Path(__file__).parents[2] / "docs/rsync.md").read_text()
    table = page.split("## Options")[1].split("\n\nEach switch")[0].split("|---|---|")[1]
    letters = spellings.SWITCHES | spellings.COUNTERS | spellings.VALUED | {"archive": "a"}
    known = {f"--{name}" for name in letters} | {f"-{x}" for x in letters.values() if x}
    assert set(re.findall(r"`(-[^`]+)`", table)) == known | {*spellings.BUNDLES, "-F"}


@pytest.mark.parametrize(
    "there",
    [
        {"dst/a": Link("real"), "dst/real/x": "1"},
        {"dst/a": Link("b"), "dst/b/x": "1", "dst/b/y": "2"},
        {"dst/a": Link("../disk"), "dst/b": Link("../disk"), "disk/x": "1", "disk/y": "2"},
        {"dst/a": Link("current/"), "dst/current": Link("../disk"), "disk/x": "1"},
        {"dst/a": Link("."), "dst/x": "1"},
        {"dst/a": Link(".."), "x": "1"},
    ],
)
def test_nothing_is_deleted_that_a_kept_symlink_needs(rsync, tmp_path, there):
    write(tmp_path, {"src/a/x": "1", "src/b/y": "2", **there})
    rsync("-aK --delete src/ dst")
    assert [(tmp_path / "dst" / name).read_text() for name in ("a/x", "b/y")] == ["1", "2"]


def test_deletion_goes_on_through_a_kept_symlink(rsync, tmp_path):
    write(tmp_path, {"src/a/x": "1", "dst/a": Link("real"), "dst/real/old": "", "dst/old": ""})
    rsync("-aK --delete src/ dst")
    assert names(tmp_path / "dst") == ["a", "real", "real/x"]


def test_times_past_the_limit_hide_no_edit(rsync, tmp_path):
    write(tmp_path, {"src/f": "new", "dst/f": "old"})
    for name, seconds in ("src/f", 11 * 10**9), ("dst/f", 10**10):
        os.utime(name, (0, seconds))
        if os.stat(name).st_mtime != seconds:
            pytest.skip("The disk stores no such time.")
    for _ in range(2):
        rsync("-ab src/ dst")
        assert (Path("dst/f").read_text(), Path("dst/f~").read_text()) == ("new", "old")
