"""Trees cost bytes and round trips only for what the receiver lacks."""

import collections
import os
import shutil

import pytest

from gcsync.files.execute import concurrency
from gcsync.files.listing import reader
from gcsync.net import handshake
from gcsync.transfer.roles import receiving
from tests.support.transfers import wire
from tests.support.trees import LONG_AGO, noise, snapshot, write

FILES = {f"tree/top/d{n % 5}/f{n}": noise(20_000 + n, n) for n in range(30)}
SIZE = sum(map(len, FILES.values()))


@pytest.fixture(autouse=True)
def _one_seed(monkeypatch):
    """Costs vary with the seed, which each handshake would draw afresh."""
    monkeypatch.setattr(handshake, "SEED_BYTES", 0)


def many(count, edit=b""):
    contents = (noise(600, n) for n in range(count))
    return {f"tree/d{n % 9}/f{n}": c[:300] + edit + c[300:] for n, c in enumerate(contents)}


def test_an_unchanged_tree_costs_a_digest(sync):
    write(sync.source, many(300))
    shutil.copytree(sync.source / "tree", sync.target / "tree")
    result = sync.exactly()
    assert wire(result) < 400
    assert result.round_trips <= 2


def test_new_times_cost_a_few_bytes_a_file(push):
    write(push.source, many(300), LONG_AGO + 1)
    write(push.target, many(300), LONG_AGO)
    result = push.exactly()
    assert (result.updated, result.literal_bytes) == (0, 0)
    assert wire(result) < 300 * 6


def test_files_share_their_rounds(push):
    write(push.source, many(200, b"edit"))
    write(push.target, many(200))
    assert push.exactly().round_trips <= 30


def test_a_process_that_is_idle_remembers_no_files(sync):
    write(sync.source, many(3))
    assert sync.exactly().created and not concurrency._installed


def test_files_go_in_several_batches(sync, monkeypatch):
    monkeypatch.setattr(receiving, "MAX_FILES", 7)
    monkeypatch.setattr(receiving, "BATCH_BYTES", 50_000)
    write(sync.source, FILES | many(20))
    write(sync.target, many(20, b"edit"))
    assert sync.exactly().round_trips > len(FILES) // 2


def test_small_edited_files_are_not_opened_again_in_each_round(push, monkeypatch):
    monkeypatch.setattr("gcsync.engine.strings.text.RESIDENT_SIZE", 30_000)
    monkeypatch.setattr(reader, "KEPT_BYTES", 30_000)
    write(push.source, many(120, b"edit"))
    write(push.target, many(120))
    opened, open_file = collections.Counter(), reader.FileReader.open

    def counted(files, number):
        opened[files.pieces[number].path] += 1
        return open_file(files, number)

    monkeypatch.setattr(reader.FileReader, "open", counted)
    push.exactly(optimize="balanced")
    assert len(opened) == 120 and set(opened.values()) == {2}  # once by each side


@pytest.mark.parametrize("touched", [False, True])
def test_a_renamed_folder_is_rebuilt(sync, touched):
    write(sync.target, FILES, LONG_AGO)
    write(sync.source, FILES, LONG_AGO + touched)
    (sync.source / "tree/top").rename(sync.source / "tree/renamed")
    assert wire(sync.exactly(delete=True)) < SIZE / 100


def test_moved_copied_and_edited_files_are_rebuilt(sync):
    write(sync.source, FILES)
    sync()
    top = sync.source / "tree/top"
    (top / "d0/f0").rename(top / "moved")
    shutil.copy(top / "d1/f1", top / "d2/copy")
    (top / "d3/edited").write_bytes(b"preface" + (top / "d3/f3").read_bytes())
    (top / "d3/f3").unlink()
    assert wire(sync.exactly(delete=True)) < 8000


def test_rotated_logs_are_rebuilt(sync):
    write(sync.source, {f"tree/log.{n}": noise(30_000 + n, n) for n in range(3)})
    sync()
    for n in 2, 1, 0:
        os.rename(sync.source / f"tree/log.{n}", sync.source / f"tree/log.{n + 1}")
    write(sync.source, {"tree/log.0": "fresh"})
    assert wire(sync.exactly()) < 2000


def test_swapped_files_are_rebuilt(sync):
    first, second = noise(30_000, 1), noise(30_000, 2)
    write(sync.target, {"tree/a": first, "tree/b": second}, LONG_AGO)
    write(sync.source, {"tree/a": second, "tree/b": first})
    assert wire(sync.exactly()) < 6000


def test_only_a_server_builds_from_files_beside_the_source(sync):
    write(sync.source, {"renamed": noise(50_000)})
    write(sync.target, {"original": noise(50_000)})
    assert (wire(sync("renamed")) < 1000) == (sync.direction == "push")
    assert (sync.target / "renamed").read_bytes() == noise(50_000)


def test_a_renamed_source_folder_is_rebuilt_from_its_former_self(push):
    write(push.source, FILES)
    write(push.target, {path.replace("tree/", "former/"): c for path, c in FILES.items()})
    write(push.target, {"another/top/d4/f29": noise(20_029), "file": "1"})
    write(push.source, {"tree/top/d0/f0": b"edited" + FILES["tree/top/d0/f0"], "tree/new": "1"})
    before = snapshot(push.target / "former")
    assert wire(push(delete=True)) < SIZE / 100
    assert snapshot(push.target / "tree") == snapshot(push.source / "tree")
    assert snapshot(push.target / "former") == before


def test_a_file_that_moves_into_a_folder_of_its_name_is_rebuilt(sync):
    write(sync.target, {"tree/x": noise(50_000)})
    write(sync.source, {"tree/x/x": noise(50_000)})
    assert wire(sync.exactly()) < 1000
