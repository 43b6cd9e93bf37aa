"""What a transfer carries, and what it leaves alone."""

import itertools
import os
import random
import shutil
import socket
import stat
import sys

import pytest

import gcsync
from tests.support.channels import in_event_loop
from tests.support.transfers import changes, failures, serving, wire
from tests.support.trees import LONG_AGO, Link, names, noise, snapshot, write

KINDS = {
    "file": {"tree/x": "text"},
    "empty file": {"tree/x": ""},
    "folder": {"tree/x/y/z": "inner"},
    "empty folder": {"tree/x": None},
    "link": {"tree/x": Link("elsewhere")},
}


def test_contents_modes_times_and_links(sync):
    entries = {"tree/a/b/data": noise(100_000), "tree/empty": "", "tree/hollow": None}
    entries |= {"tree/dangling": Link("no/where"), "tree/up": Link("../.."), "tree/abs": Link("/")}
    write(sync.source, entries, LONG_AGO)
    (sync.source / "tree/a/b/data").chmod(0o751)
    (sync.source / "tree/hollow").chmod(0o1770)
    os.utime(sync.source / "tree/empty", ns=(0, -1_500_000_001))
    result = sync.exactly()
    assert (result.files, result.size, result.created) == (2, 100_000, 9)
    assert (result.direction, result.partial) == (sync.direction, False)
    again = sync.exactly(itemize=True)
    assert (again.changes, again.literal_bytes) == ((), 0)


def test_setuid_and_setgid_are_dropped(sync):
    write(sync.source, {"tree/tool": "#!"})
    (sync.source / "tree/tool").chmod(0o6755)
    sync()
    assert stat.S_IMODE((sync.target / "tree/tool").stat().st_mode) == 0o755


@pytest.mark.parametrize("content", ["text", "", None, Link("nowhere")])
def test_a_source_lands_under_its_own_name_or_another(sync, content):
    write(sync.source, {"tree": content})
    assert sync.exactly().destination.endswith("/tree")
    assert sync(land_as="other").destination.endswith("/other")
    found = snapshot(sync.target)
    assert found["other"] == found["tree"]


@in_event_loop
async def test_several_sources_trailing_slashes_and_new_folders(push):
    write(push.source, {"a/x": "1", "b": "2", "c.o": "3"})
    sources = [f"{push.source}/{name}" for name in ("a/", "b", "c.o", "gone")]
    async with serving(push.target) as remote:
        result = await gcsync.push(sources, f"{remote}/p/q/", gcsync.Settings(exclude=["*.o"]))
        await gcsync.pull(f"{remote}/p/q/a/", push.source / "new/folder")
        with pytest.raises(gcsync.UsageError, match="Two sources"):
            await gcsync.push([push.source / "a", push.target / "p/q/a"], remote)
    assert names(push.target / "p/q") == ["a", "a/x", "b"]
    assert list(failures(result)) == ["gone"]
    assert names(push.source / "new/folder") == ["a", "a/x"]


@pytest.mark.skipif(sys.platform == "darwin", reason="APFS refuses or folds such names.")
def test_names_are_bytes(sync):
    odd = [b"caf\xe9", "caf\u00e9".encode(), "cafe\u0301".encode(), b"a\nb", b"-rf", b"x" * 255]
    odd += [b" ", b"\\", b"*", b"\x1b[2J", b"...", b"A", b"a", b"\xff" * 255, b".gcsync-x"]
    write(sync.source, {b"tree/%s/%s" % (name, name): name for name in odd})
    write(sync.source, {"tree/link": Link(b"\xff\n")})
    assert "tree/caf\udce9/caf\udce9" in changes(sync.exactly(itemize=True))
    (sync.source / ("y" * 255)).write_text("alone")
    sync.exactly("y" * 255)


def test_special_files_are_skipped_with_a_notice(sync, monkeypatch):
    write(sync.source, {"tree/file": "x"})
    os.mkfifo(sync.source / "tree/pipe")
    monkeypatch.chdir(sync.source / "tree")  # a socket's path must be short
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind("socket")
    result = sync()
    assert [problem.path for problem in result.skipped] == ["tree/pipe", "tree/socket"]
    assert not result.partial
    assert names(sync.target) == ["tree", "tree/file"]


def test_a_special_file_at_the_destination_is_not_replaced(sync):
    write(sync.source, {"tree/x": "x", "tree/y": "y"})
    write(sync.target, {"tree": None})
    os.mkfifo(sync.target / "tree/x")
    assert "FIFO" in failures(sync(delete=True))["tree/x"]
    assert (sync.target / "tree/x").is_fifo()
    assert (sync.target / "tree/y").exists()


def test_holes_are_neither_read_nor_filled(sync):
    size, spots = 1 << 40, [1 << 20, 1 << 33, (1 << 39) + 5]
    write(sync.source, {"tree/image": "", "tree/void": ""})
    for name in "image", "void":
        os.truncate(sync.source / "tree" / name, size)
    for seed in 0, 1:
        with open(sync.source / "tree/image", "r+b") as image:
            for spot in spots[: 2 + seed]:
                os.pwrite(image.fileno(), noise(9000, spot + seed), spot)
        assert not sync().partial
        with open(sync.target / "tree/image", "rb") as copy:
            for spot in spots[: 2 + seed]:
                found = os.pread(copy.fileno(), 9002, spot - 1)
                assert found == b"\0" + noise(9000, spot + seed) + b"\0"
    for name in "image", "void":
        status = (sync.target / "tree" / name).stat()
        assert status.st_size == size
        assert status.st_blocks * 512 < 1 << 20


@pytest.mark.parametrize(("old", "new"), list(itertools.permutations(KINDS, 2)))
def test_any_kind_may_become_any_other(push, old, new):
    write(push.target, KINDS[old], LONG_AGO)
    write(push.source, KINDS[new])
    push.exactly(delete=old == "folder")


def test_equal_size_and_time_are_trusted_only_inside_a_folder(sync):
    write(sync.source, {"tree/f": "new", "f": "new"}, LONG_AGO)
    write(sync.target, {"tree/f": "old", "f": "old"}, LONG_AGO)
    assert sync().updated == 0
    assert (sync.target / "tree/f").read_text() == "old"
    assert sync("f").updated == 1
    assert sync.exactly(checksum=True).updated == 1


def test_a_new_mode_or_time_does_not_rewrite_the_file(sync):
    write(sync.source, {"tree/mode": "1", "tree/time": noise(50_000), "tree/link": Link("x")})
    sync()
    inodes = {path: path.lstat().st_ino for path in sync.target.rglob("*")}
    (sync.source / "tree/mode").chmod(0o600)
    for name in "time", "link":
        os.utime(sync.source / "tree" / name, ns=(1, 1), follow_symlinks=False)
    result = sync.exactly()
    assert (result.attributes, result.updated, result.literal_bytes) == (3, 0, 0)
    assert {path: path.lstat().st_ino for path in inodes} == inodes


@pytest.mark.parametrize("time", [LONG_AGO, 2 * 10**18])
def test_a_new_mode_or_time_spares_a_files_other_names(sync, time):
    files = {"tree/a": noise(50_000), "tree/empty": ""}
    write(sync.target, files, LONG_AGO)
    write(sync.source, files, time)
    for name, other in ("a", "b"), ("empty", "void"):
        os.link(sync.target / "tree" / name, sync.target / "tree" / other)
        shutil.copy2(sync.target / "tree" / name, sync.source / "tree" / other)
        (sync.source / "tree" / name).chmod(0o600)
    planned = sync(dry_run=True)
    result = sync.exactly()
    assert (planned.updated, result.updated, result.literal_bytes) == (2, 2, 0)


def test_a_tiny_sparse_file_that_is_right_is_not_rewritten(sync):
    with open(sync.source / "tree", "wb") as file:
        file.seek(64 << 10)
        file.write(b"abc")
    sync.exactly()
    assert sync.exactly().updated == 0


def test_the_destination_is_reported_unescaped(sync):
    write(sync.source, {"caf\udce9\n": "1"})
    assert sync.exactly("caf\udce9\n").destination.endswith("/caf\udce9\n")


@pytest.mark.parametrize("unit", ["byte", "bit"])
def test_an_edit_costs_little_and_a_reader_keeps_the_old_file(sync, unit):
    old = noise(100_000)
    write(sync.target, {"tree": old})
    write(sync.source, {"tree": old[:30_000] + old[30_001:]})
    with open(sync.target / "tree", "rb") as reader:
        assert wire(sync.exactly(unit=unit)) < 2000
        assert reader.read() == old
    assert wire(sync.exactly(unit=unit)) <= 500


def test_a_file_too_large_for_bits_fails_alone(sync):
    write(sync.source, {"tree/large": bytes(17 << 20), "tree/small": "x"})
    assert "--unit bit" in failures(sync(unit="bit"))["tree/large"]
    assert names(sync.target / "tree") == ["small"]


def test_a_folder_that_lies_too_deep_fails_alone(sync):
    write(sync.source, {"tree/" + "d/" * 260 + "f": "deep", "tree/" + "d/" * 200 + "f": "fine"})
    assert list(failures(sync()).values()) == ["it lies too deep"]
    assert (sync.target / "tree" / ("d/" * 200 + "f")).read_text() == "fine"


@pytest.mark.parametrize("seed", range(4))
def test_random_trees_follow_each_other(sync, seed):
    rng = random.Random(seed)
    contents = [b"", b"x", noise(3000), noise(3000)[9:], noise(3000, 1), noise(40_000)]

    def grow(path, depth):
        for name in rng.sample("abcde", rng.randint(0, 5)):
            content = rng.choice([*contents, Link(name), *[None] * depth * 3])
            write(sync.source, {f"{path}/{name}": content}, LONG_AGO + rng.getrandbits(40))
            if content is None:
                grow(f"{path}/{name}", depth - 1)

    for _ in range(5):
        shutil.rmtree(sync.source)
        write(sync.source, {"tree": None})
        grow("tree", 3)
        planned = changes(sync(delete=True, dry_run=True))
        assert changes(sync.exactly(delete=True, itemize=True)).keys() == planned.keys()
