"""Excludes, --delete and dry runs."""

import asyncio
import os

import pytest

import gcsync
from tests.support.transfers import changes, failures, serving
from tests.support.trees import LONG_AGO, Link, names, snapshot, write


def test_nothing_is_deleted_unless_asked_and_only_inside_the_source(sync):
    write(sync.source, {"tree/kept": "1"})
    write(sync.target, {"tree/stale/deep/f": "2", "tree/link": Link("../beside"), "beside/f": "3"})
    assert sync().deleted == 0
    assert sync(delete=True).deleted == 4
    assert names(sync.target) == ["beside", "beside/f", "tree", "tree/kept"]


def test_a_push_deletes_only_where_the_server_allows_it(push):
    write(push.source, {"tree/new": "1"})
    write(push.target, {"tree/stale": "2"})

    async def attempt():
        async with serving(push.target, allow_delete=False) as remote:
            await gcsync.push(push.source / "tree", remote, gcsync.Settings(delete=True))

    with pytest.raises(gcsync.RefusedError, match="--allow-delete"):
        asyncio.run(attempt())
    assert names(push.target) == ["tree", "tree/stale"]


def test_a_full_folder_gives_way_to_a_file_only_with_delete(sync):
    write(sync.source, {"tree/x": "file"})
    write(sync.target, {"tree/x/precious": "1"})
    assert "--delete" in failures(sync())["tree/x"]
    assert "may not be deleted" in failures(sync(delete=True, exclude=["precious"]))["tree/x"]
    assert "tree/x" in failures(sync(delete=True, max_delete=0))
    assert (sync.target / "tree/x/precious").exists()
    sync.exactly(delete=True)


def test_past_max_delete_nothing_is_deleted(sync):
    write(sync.source, {"tree/new": "1"})
    write(sync.target, {"tree/a": "", "tree/b/c": ""})
    assert "--max-delete allows 2" in failures(sync(delete=True, max_delete=2))["tree"]
    assert names(sync.target / "tree") == ["a", "b", "b/c", "new"]
    assert sync.exactly(delete=True, max_delete=3).deleted == 3


def test_excluded_files_are_neither_sent_nor_deleted(sync):
    write(sync.source, dict.fromkeys(["tree/a.o", "tree/keep.o", "tree/out/x", "tree/s/out"], "s"))
    write(sync.target, dict.fromkeys(["tree/a.o", "tree/gone/b.o", "tree/gone/c"], "target"))
    assert not sync(delete=True, exclude=["*.o", "!keep.o", "/out/"]).partial
    assert names(sync.target / "tree") == ["a.o", "gone", "gone/b.o", "keep.o", "s", "s/out"]
    assert (sync.target / "tree/a.o").read_text() == "target"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_ignore_files_nest_and_the_senders_count(sync, encoding):
    files = ["a.log", "top", "sub/top", "sub/b.log", "sub/c.log", "sub/d.tmp"]
    write(sync.source / "tree", dict.fromkeys(files, "x"))
    rules = {".gcsyncignore": "*.log\r\n\r\n/top\r\n", "sub/.gcsyncignore": "!b.log\r\n!*.tmp"}
    write(sync.source / "tree", {path: text.encode(encoding) for path, text in rules.items()})
    write(sync.target / "tree", {"own.log": "", "stale": "", ".gcsyncignore": "sub\nstale"})
    assert not sync(delete=True, exclude=["*.tmp"]).partial
    assert names(sync.target / "tree") == sorted([*rules, "own.log", "sub", "sub/b.log", "sub/top"])


@pytest.mark.parametrize("content", [b"\xff\xfe\x00", Link("/etc/passwd"), b"x\n" * 200_000])
def test_an_unusable_ignore_file_stops_its_folder(sync, content):
    write(sync.source / "tree", {"sub/.gcsyncignore": content, "sub/secret": "s", "fine": "f"})
    write(sync.target / "tree", {"sub/own": "o"})
    assert ".gcsyncignore cannot be read" in failures(sync(delete=True))["tree/sub"]
    assert names(sync.target / "tree") == ["fine", "sub", "sub/own"]


def test_a_dry_run_lists_what_a_run_does_and_touches_nothing(sync):
    both = {"same": "1", "mode": "2", "hidden": "new"}
    write(sync.source / "tree", both | {"edit": "new!", "d/new": "", "l": Link("a")}, LONG_AGO)
    write(sync.target / "tree", both | {"edit": "old", "hidden": "old", "x/y": ""}, LONG_AGO)
    (sync.source / "tree/mode").chmod(0o700)
    os.utime(sync.target / "tree", ns=(0, 0))
    before = snapshot(sync.target), [path.lstat().st_ctime_ns for path in sync.target.rglob("*")]
    planned = sync(dry_run=True, delete=True, checksum=True)
    after = snapshot(sync.target), [path.lstat().st_ctime_ns for path in sync.target.rglob("*")]
    assert after == before
    assert changes(planned) == {
        **dict.fromkeys(["tree/", "tree/mode"], "attributes"),
        **dict.fromkeys(["tree/d/", "tree/d/new", "tree/l"], "created"),
        **dict.fromkeys(["tree/edit", "tree/hidden"], "updated"),
        **dict.fromkeys(["tree/x/", "tree/x/y"], "deleted"),
    }
    assert changes(sync.exactly(itemize=True, delete=True, checksum=True)) == changes(planned)


def test_a_dry_run_makes_no_destination_folder(push):
    write(push.source, {"f": "1"})
    settings = gcsync.Settings(dry_run=True)

    async def both_ways():
        async with serving(push.source) as remote:
            pushed = await gcsync.push(push.source / "f", f"{remote}/new", settings)
            return pushed, await gcsync.pull(f"{remote}/f", push.source / "new", settings)

    assert [changes(result) for result in asyncio.run(both_ways())] == [{"f": "created"}] * 2
    assert names(push.source) == ["f"]


def test_of_several_sources_only_a_pattern_of_names_leaves_one_out(push):
    write(push.source, {"lib/k": "1", "app/lib/k": "2", "app/m": "3", "x.o": "4"})

    async def run():
        async with serving(push.target) as remote:
            settings = gcsync.Settings(exclude=["/lib", "*.o"])
            return await gcsync.push(sorted(push.source.iterdir()), remote, settings)

    assert [problem.path for problem in asyncio.run(run()).skipped] == ["x.o"]
    assert names(push.target) == ["app", "app/m", "lib", "lib/k"]


def test_patterns_from_an_iterator_last():
    assert gcsync.Settings(exclude=iter(["*.o"])).exclude == ("*.o",)


def test_a_source_that_is_a_symlink_does_not_delete_the_mirror(sync):
    write(sync.source, {"tree": Link("real"), "real/f": "1"})
    write(sync.target, {"tree/f": "1", "tree/d/g": "2"})
    assert "the source is a symlink" in failures(sync(delete=True))["tree"]
    assert names(sync.target / "tree") == ["d", "d/g", "f"]


@pytest.mark.parametrize("stream", ["/dev/stdin", "/dev/fd/0"])
def test_a_stream_is_not_sent_as_a_link(push, stream):
    with pytest.raises(gcsync.UsageError, match="is a stream"):
        push(stream, land_as="dump")


def test_a_symlink_in_place_of_an_ignore_file_is_named(sync):
    write(sync.source, {"tree/.gcsyncignore": Link("other"), "tree/other": ""})
    assert "may not be a symlink" in failures(sync())["tree"]
