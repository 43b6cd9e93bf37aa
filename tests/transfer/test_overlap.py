"""Sources that lie where the transfer writes or deletes."""

import asyncio
import contextlib
import os
import sqlite3

import pytest

import gcsync
from gcsync.transfer.client.pull import pull_transfer
from gcsync.transfer.client.transfer import Route
from tests.support.channels import speaking
from tests.support.transfers import Sync, failures
from tests.support.trees import LONG_AGO, Link, names, noise, snapshot, write

PHOTO = noise(50_000)


@pytest.fixture
def local(tmp_path):
    return Sync(tmp_path, "local")


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("inner", ["tree/tree", "tree/deep/tree"])
def test_a_source_inside_its_destination_is_spared(copy, version, inner):
    write(copy.target, {f"{inner}/a": PHOTO, f"{inner}/tree/b": "1", "tree/stale": "22"})
    copy.source = (copy.target / inner).parent
    with speaking(version=version):
        copy(delete=True)
    assert (copy.source / "tree/a").read_bytes() == (copy.target / "tree/a").read_bytes() == PHOTO
    assert not (copy.target / "tree/stale").exists()


def test_nor_is_anything_written_in_it(copy):
    write(copy.target / "tree/tree", {"f": "outer", "tree/f": "innermost", "tree/new": ""})
    copy.source = copy.target / "tree"
    before = snapshot(copy.source / "tree")
    result = copy()
    assert result.failures
    assert all("source itself" in why for why in failures(result).values())
    assert snapshot(copy.source / "tree") == before
    assert (copy.target / "tree/f").read_text() == "outer"


def test_one_source_does_not_overwrite_another(local):
    write(local.source, {"tree/f": "new"})
    write(local.target, {"tree/f": "the other source"})
    assert list(failures(local(["tree", "../target/tree/f"]))) == ["tree/f"]
    assert (local.target / "tree/f").read_text() == "the other source"


def test_what_a_followed_link_leads_to_is_not_deleted(local):
    write(local.source, {"tree/link": Link("../../target/tree/data")})
    write(local.target, {"tree/data/f": "1", "tree/stale": ""})
    local(copy_links=True, delete=True)
    assert names(local.target / "tree") == ["data", "data/f", "link", "link/f"]


def test_a_source_may_be_its_own_destination_through_a_link(local):
    write(local.source, {"tree/f": "1"}, LONG_AGO)
    write(local.target, {"tree": Link("../source/tree")})
    assert not local(delete=True, backup=True, checksum=True).partial


@pytest.mark.parametrize(
    ("source", "settings"),
    [
        ("f~", {"backup": True}),
        ("old/f", {"backup_dir": "old"}),
        ("old/f1", {"backup_dir": "old", "suffix": "1"}),
    ],
)
def test_a_file_is_not_restored_over_its_own_backup(local, source, settings):
    write(local.target, {"f": "broken", source: "good"})
    before, local.source = snapshot(local.target), local.target
    with pytest.raises(gcsync.UsageError, match="overwrite the source"):
        local(source, land_as="f", **settings)
    assert snapshot(local.target) == before


def test_backups_may_lie_in_an_excluded_part_of_the_source(local):
    for version in "1", "22", "333":
        write(local.source, {"tree/f": version})
        assert not local(backup_dir="../source/tree/old", exclude=["old"]).partial
    assert (local.source / "tree/old/tree/f").read_text() == "22"


@pytest.mark.parametrize("content", ["tree/moved", "tree/moved/f"])
def test_a_symlink_never_replaces_what_it_points_to(copy, content):
    write(copy.target, {content: PHOTO, "tree/other": "old"})
    target = str(copy.target / "tree/moved")
    write(copy.source, {"tree/moved": Link(target), "tree/other": Link(target)})
    assert list(failures(copy(delete=True))) == ["tree/moved"]
    assert (copy.target / content).read_bytes() == PHOTO
    assert (copy.target / "tree/other").is_symlink()


def test_nor_does_a_relative_one(copy):
    write(copy.target, {"tree/f": "1", "tree/sub/f": "1"})
    way = os.path.relpath(copy.target, copy.source / "tree")
    write(copy.source, {"tree/f": Link(f"{way}/tree/f"), "tree/sub/f": Link("../f.new")})
    assert list(failures(copy())) == ["tree/f"]
    assert (copy.target / "tree/f").read_text() == "1"


@pytest.mark.parametrize(("source", "folder"), [("db", ""), ("db/app", "db"), ("db", "links")])
def test_no_snapshot_replaces_its_own_database(tmp_path, source, folder):
    write(tmp_path, {"db": None, "links/db": Link("../db")})
    with contextlib.closing(sqlite3.connect(tmp_path / "db/app")) as database:
        database.execute("CREATE TABLE t (n)")
    settings = gcsync.Settings(sqlite=True, checksum=True)
    with pytest.raises(gcsync.UsageError, match="land on itself"):
        asyncio.run(gcsync.push(tmp_path / source, tmp_path / folder, settings))


@pytest.mark.parametrize("is_local", [True, False])
def test_a_transfer_does_not_follow_its_program_to_another_folder(tmp_path, monkeypatch, is_local):
    async def pull():
        async with gcsync.serve(tmp_path, bind="127.0.0.1", port=0) as server:
            source = f"{tmp_path}/site" if is_local else f"{server.addresses[0]}/site"
            transfer = pull_transfer(source, "backup", None, None, Route())
            os.chdir(tmp_path / "two")
            await transfer.run()

    write(tmp_path, {"site/page": "new", "one": None, "two/backup/site/page": "only copy"})
    monkeypatch.chdir(tmp_path / "one")
    asyncio.run(pull())
    assert (tmp_path / "one/backup/site/page").read_text() == "new"
    assert (tmp_path / "two/backup/site/page").read_text() == "only copy"
