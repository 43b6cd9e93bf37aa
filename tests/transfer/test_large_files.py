"""Real files on the paths of large ones, where further threads read, hash and write back."""

import os
import random

import pytest

from gcsync.engine.format.messages import Questions
from gcsync.engine.rebuild import assembly
from gcsync.engine.strings import background, text
from gcsync.files.execute import staging
from gcsync.files.listing.reader import Handle
from tests.support.transfers import failures, once_at, wire

OLD = random.Random(0).randbytes(400_000)
NEW = OLD[:100_000] + b"inserted" + OLD[100_000:]


@pytest.fixture(autouse=True)
def _small_files_count_as_large(monkeypatch):
    monkeypatch.setattr(text, "RESIDENT_SIZE", 100_000)
    monkeypatch.setattr(assembly, "WINDOW", 8192)
    monkeypatch.setattr(background, "_STRETCH", 50_000)
    monkeypatch.setattr(staging, "_WRITE_BACK_BYTES", 30_000)


def plant(sync):
    for folder, content in (sync.target / "tree", OLD), (sync.source / "tree", NEW):
        folder.mkdir()
        (folder / "plain").write_bytes(content)
        with open(folder / "sparse", "wb") as file:
            file.seek(1 << 20)
            file.write(content[::-1])


@pytest.mark.parametrize("cached", [True, False])
def test_an_edited_tree_arrives_exactly(sync, monkeypatch, cached):
    if not cached:
        monkeypatch.setattr(Handle, "is_cached", lambda handle, start: False)
    plant(sync)
    assert wire(sync.exactly()) < 20_000


def test_a_file_that_is_rewritten_during_the_rounds_fails_alone(sync):
    def rewrite():
        path = sync.source / "tree/plain"
        with open(path, "r+b") as file:
            file.write(NEW[::-1])
        os.utime(path, (1, 1))

    plant(sync)
    assert list(failures(sync(tap=once_at(Questions, rewrite)))) == ["tree/plain"]
    assert (sync.target / "tree/plain").read_bytes() == OLD
    assert (sync.target / "tree/sparse").read_bytes().endswith(NEW[::-1])
