"""A new file is built on its nearest relative, and on nothing that its sender may not know."""

import os

import numpy as np
import pytest

import gcsync
from gcsync.files.disk.tree import Tree
from gcsync.files.reuse.naming import pattern
from gcsync.protocol.versions import Capability
from gcsync.transfer.base_messages import WantSamples
from gcsync.transfer.notices import UrgentNotice
from tests.support.archives import edited, gzip_of, prose
from tests.support.channels import speaking
from tests.support.transfers import wire
from tests.support.trees import LONG_AGO, noise, write

OLD = noise(100_000)
NEW = edited(OLD)
FEW_BYTES = 3000


@pytest.mark.parametrize(
    ("one", "other", "alike"),
    [
        ("db-2026-12-24.sql.gz", "db-2027-01-01T03:00.sql.gz", True),
        ("app-1.9.tar", "app-1.10.2.tar", True),
        ("main.3f9a2c1b.js", "main.e0d41c77.js", True),
        ("dump-Mon.sql", "dump-tuesday.sql", True),
        ("id_rsa", "id_ed25519", False),
        ("salmon.txt", "salsun.txt", False),
        ("db-1.sql", "db-1.key", False),
    ],
)
def test_which_names_are_of_one_series(one, other, alike):
    assert (pattern(one.encode()) == pattern(other.encode())) == alike


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("db-2026-12-23.sql", "db-2026-12-24.sql"),
        ("checkpoint-1900/sub/model", "checkpoint-2000/sub/model"),
        ("release-1.9/app-1.9.tar", "release-1.10/app-1.10.tar"),
    ],
)
def test_a_source_is_built_on_the_last_of_its_series(sync, old, new):
    write(sync.target, {old: OLD}, LONG_AGO)
    write(sync.source, {new: NEW})
    result = sync(new.partition("/")[0])
    assert wire(result) < FEW_BYTES and result.bases == {new: old}
    assert (sync.target / new).read_bytes() == NEW and (sync.target / old).read_bytes() == OLD


@pytest.mark.parametrize(
    ("old", "new"),
    [("tree/run-9/model", "tree/run-10/model"), ("tree/report draft.pdf", "tree/report final.pdf")],
)
def test_the_source_may_still_have_the_relative(way, old, new):
    write(way.source, {old: OLD}, LONG_AGO)
    way()
    write(way.source, {new: NEW})
    result = way()
    if way.direction != "local":
        assert result.literal_bytes < FEW_BYTES and result.bases == {new: old}
    assert (way.target / new).read_bytes() == NEW


def test_the_content_decides_where_names_and_times_mislead(sync):
    rng, steps = np.random.default_rng(0), [np.frombuffer(noise(600_000), np.uint8)]
    for _ in range(3):
        steps.append(steps[-1] ^ (rng.random(600_000) < 0.02))
    for time, (name, step) in enumerate({"w-5": 2, "w-3": 1, "w-9": 0}.items()):
        write(sync.target, {name: steps[step].tobytes()}, LONG_AGO + time)
    write(sync.source, {"w-4": steps[3].tobytes()})
    assert sync("w-4").bases == {"w-4": "w-5"}


def test_a_compressed_file_is_judged_and_built_by_its_content(push):
    text = prose(200_000)
    write(push.target, {"db-1.gz": gzip_of(text)}, LONG_AGO)
    write(push.target, {"db-2.gz": gzip_of(prose(200_000, 1))}, LONG_AGO + 1)
    write(push.source, {"db-3.gz": gzip_of(edited(text))})
    result = push("db-3.gz", optimize="balanced")
    assert result.bases == {"db-3.gz": "db-1.gz"} and wire(result) < FEW_BYTES


def test_several_new_folders_are_built_on_the_last_old_one(push):
    files = {f"f{n}": noise(2000, n) for n in range(8)}
    write(push.source, {f"tree/v1/{name}": data for name, data in files.items()}, LONG_AGO)
    push()
    write(push.source, {f"tree/v{v}/{n}": edited(d) for v in range(2, 7) for n, d in files.items()})
    bases = push.exactly(itemize=True).bases
    assert bases == {f"tree/v{v}/{name}": f"tree/v1/{name}" for v in range(2, 7) for name in files}


def test_only_a_server_builds_on_the_last_of_the_destinations_series(sync):
    write(sync.target, {"2026-12-23/db": OLD}, LONG_AGO)
    write(sync.source, {"db": NEW})
    expected = {"db": "../2026-12-23/db"} if sync.direction == "push" else {}
    assert sync("db", into="2026-12-24").bases == expected


def test_a_series_of_unrelated_files_costs_a_few_samples(push, monkeypatch):
    write(push.source, {f"tree/IMG_{n}.jpg": noise(2000 + n, n) for n in range(300)}, LONG_AGO)
    push()
    write(push.source, {f"tree/IMG_{n}.jpg": noise(2000 + n, n) for n in range(300, 400)})
    monkeypatch.setattr("gcsync.files.reuse.relatives._MOST_DATED", 10)
    looked, status = set(), Tree.status
    monkeypatch.setattr(Tree, "status", lambda tree, path: looked.add(path) or status(tree, path))
    asked = []
    result = push.exactly(tap=lambda m: asked.append(m) if isinstance(m, WantSamples) else None)
    assert [len(message.entries()) for message in asked] == [4] and not result.bases
    assert len(looked) < 100 + 20


def test_a_pull_shows_nothing_that_is_excluded_or_of_another_name(pull):
    hidden = ["secret", "tree-1/key-1", "tree-2/key-1", "other-1/key-2", "tree-1/sub-1/f"]
    write(pull.target, dict.fromkeys(hidden, OLD), LONG_AGO)
    write(pull.source, {"tree-2/key-2": NEW, "tree-2/sub-2/f": NEW, "secrets": NEW})
    assert not pull("tree-2", exclude=["key-1", "sub-1"]).bases
    assert pull("secrets").literal_bytes == len(NEW)


def test_a_pull_shows_none_of_the_users_own_keys(pull, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(pull.target / "home-1"))
    write(pull.target, {"home-1/gcsync/file": OLD}, LONG_AGO)
    write(pull.source, {"home-2/gcsync/file": NEW})
    assert not pull("home-2").bases


def test_no_relative_is_reached_through_a_symlink(sync, tmp_path):
    write(tmp_path, {"outside/f": OLD}, LONG_AGO)
    os.symlink(tmp_path / "outside", sync.target / "tree-1")
    os.symlink(tmp_path / "outside/f", sync.target / "f-1")
    write(sync.source, {"tree-2/f": NEW, "f-2": NEW})
    assert not sync("tree-2").bases and not sync("f-2").bases


def test_without_samples_the_name_decides(pull):
    write(pull.target, {"db-1": OLD}, LONG_AGO)
    write(pull.source, {"db-2": NEW})
    messages = []
    with speaking(2, Capability.BASES):
        assert wire(pull("db-2", tap=messages.append)) < FEW_BYTES
    assert WantSamples not in map(type, messages)


def test_a_basis_that_is_named_by_hand(sync):
    write(sync.target, {"in/file": "other", "kept/any": OLD, "kept/sub/f": OLD}, LONG_AGO)
    write(sync.source, {"file": NEW, "tree/sub/f": NEW})
    result = sync("file", into="in", basis="../kept/any")
    assert result.bases == {"file": "../kept/any"} and wire(result) < FEW_BYTES
    assert (sync.target / "in/file").read_bytes() == NEW
    assert sync("tree", into="in", basis="../kept").bases == {"tree/sub/f": "../kept/sub/f"}


@pytest.mark.parametrize("absolute", [False, True])
def test_a_snapshot_may_be_named_by_a_symlink(copy, absolute):
    write(copy.source, {"tree/f": OLD, "tree/db-1": OLD[::-1]}, LONG_AGO)
    copy(into="mon")
    os.symlink(copy.target / "mon" if absolute else "mon", copy.target / "latest")
    (copy.source / "tree/db-1").unlink()
    write(copy.source, {"tree/db-2": edited(OLD[::-1])})
    result = copy(into="tue", link_dest=["../latest"])
    assert (copy.target / "tue/tree/f").samefile(copy.target / "mon/tree/f")
    assert result.bases == {"tree/db-2": "../latest/tree/db-1"} or copy.direction == "local"


@pytest.mark.parametrize("target", ["../outside", "{}/outside", "missing"])
@pytest.mark.parametrize("option", [{"link_dest": ["../latest"]}, {"basis": "../latest"}])
def test_a_server_follows_no_symlink_out_of_its_folder(push, tmp_path, target, option):
    write(tmp_path, {"outside/f": OLD, "source/f": OLD}, LONG_AGO)
    os.symlink(target.format(tmp_path), push.target / "latest")
    result = push("f", into="tue", **option)
    [notice] = result.notices
    assert isinstance(notice, UrgentNotice) and "../latest" in notice
    assert result.literal_bytes == len(OLD)


def test_a_basis_outside_the_served_folder_is_refused(push):
    write(push.source, {"f": NEW})
    with pytest.raises(gcsync.RefusedError, match="leaves the served folder"):
        push("f", basis="../source/f")


def test_a_pull_takes_a_date_for_a_series_but_no_bare_number(pull):
    write(pull.target, dict.fromkeys(["may/f", "2025/f", "2026-12-23/f"], OLD), LONG_AGO)
    write(pull.source, {"2026/f": NEW, "2026-12-24/f": NEW, "2026-12-24/other": NEW})
    assert not pull("2026").bases
    assert pull("2026-12-24").bases == {"2026-12-24/f": "2026-12-23/f"}


def test_a_pull_heeds_the_ignore_files_of_a_related_folder(pull):
    write(pull.target, {"v1/.gcsyncignore": "*.env", "v1/a/s.env": OLD, "v1/a/f": OLD}, LONG_AGO)
    write(pull.source, {"v2/a/s.env": NEW, "v2/a/f": NEW})
    assert pull("v2").bases == {"v2/a/f": "v1/a/f"}


def test_a_pull_shows_no_excluded_neighbour_and_takes_no_extension_for_a_word(pull):
    write(pull.target, dict.fromkeys(["db-23.sql", "march.pdf"], OLD), LONG_AGO)
    write(pull.source, dict.fromkeys(["db-24.sql", "7.pdf"], NEW))
    assert not pull("7.pdf").bases
    assert not pull("db-24.sql", exclude=["db-23.sql"]).bases
