"""Where the disk can clone, a changed file shares the unchanged pages of its old version."""

import os
import random
import subprocess

import pytest

from gcsync.files.disk import system
from gcsync.files.execute.copying import write_differences
from tests.support.loop_disks import bytes_written, loop_disk
from tests.support.trees import LONG_AGO, noise, write

PAGE, MIB = 4096, 1 << 20


def clone_by_copying(source, target):
    os.pwrite(target, os.pread(source, 64 * MIB, 0), 0)
    return True


def test_a_file_with_few_new_pages_is_hardly_written_on_xfs(push, tmp_path):
    data, rng = bytearray(noise(32 * MIB)), random.Random(1)
    with loop_disk("xfs", 320 * MIB, tmp_path / "image", push.target) as device:
        write(push.target, {"tree": bytes(data)}, LONG_AGO)
        subprocess.run(["sync", "--file-system", push.target], check=True)
        for page in rng.sample(range(len(data) // PAGE), len(data) // PAGE // 100):
            data[page * PAGE : (page + 1) * PAGE] = rng.randbytes(PAGE)
        write(push.source, {"tree": bytes(data)})
        before = bytes_written(device)
        push.exactly()
        assert bytes_written(device) - before <= 0.15 * len(data)


@pytest.mark.parametrize(
    "edit",
    [
        lambda old: old[:-12345],
        lambda old: old + b"more" * 5000,
        lambda old: old[:MIB] + b"inserted" + old[MIB:],
        lambda old: old[: 2 * MIB] + bytes(9000) + old[2 * MIB + 9000 :] + bytes(PAGE),
    ],
    ids=["shorter", "longer", "shifted", "zeros"],
)
def test_a_clone_ends_as_the_new_file(push, monkeypatch, edit):
    monkeypatch.setattr(system, "clone", clone_by_copying)
    old = noise(3 * MIB + 77)
    write(push.target, {"tree/a": "odd", "tree/b": old}, LONG_AGO)
    write(push.source, {"tree/a": "an odd size", "tree/b": edit(old)})
    push.exactly()


def test_old_data_does_not_show_through_the_holes_of_the_new_file(push, monkeypatch):
    monkeypatch.setattr(system, "clone", clone_by_copying)
    old = noise(4 * MIB)
    write(push.target, {"tree": old}, LONG_AGO)
    with open(push.source / "tree", "wb") as file:
        file.write(old[: 2 * MIB])
        file.seek(3 * MIB)
        file.write(old[3 * MIB :])
    push.exactly()


def test_only_differing_pages_are_written(tmp_path, monkeypatch):
    rng, writes, real_write = random.Random(2), [], system.write
    monkeypatch.setattr(system, "write", lambda *given: (writes.append(given), real_write(*given)))
    for _ in range(100):
        old = rng.randbytes(rng.randrange(6 * PAGE))
        new = bytearray(old + rng.randbytes(rng.choice([1, PAGE + 1])))
        for _ in range(rng.randrange(3)):
            new[rng.randrange(len(new))] ^= 1
        start = rng.randrange(len(old) + 1)
        new[:start] = old[:start]
        (tmp_path / "file").write_bytes(old)
        writes.clear()
        with open(tmp_path / "file", "r+b") as file:
            write_differences(file.fileno(), memoryview(new)[start:], start)
        assert (tmp_path / "file").read_bytes() == new
        pages = [slice(at, at + PAGE) for at in range(0, len(new), PAGE)]
        written = {at // PAGE for _, data, first in writes for at in (first, first + len(data) - 1)}
        differing = {number for number, page in enumerate(pages) if old[page] != new[page]}
        assert written <= differing
        assert sum(len(data) for _, data, _ in writes) <= PAGE * len(differing)
