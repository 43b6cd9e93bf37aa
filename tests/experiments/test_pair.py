import json
import os
import random
import tracemalloc
from contextlib import ExitStack

import pytest

from gcsync.cli.app import run
from gcsync.engine import MAX_BIT_UNIT_BYTES, MemorySource, Options
from gcsync.engine.strings import text
from gcsync.errors import FileError, UsageError
from gcsync.experiments.exchange import Copy, exchange
from gcsync.experiments.pair import measure
from tests.support.archives import edited, prose, zip_of
from tests.support.engine import ShortHashes, slipped, with_byte_edits
from tests.support.transfers import Sync, wire


@pytest.fixture
def pair(tmp_path):
    def write(old, new):
        (tmp_path / "old").write_bytes(old)
        (tmp_path / "new").write_bytes(new)
        return tmp_path / "old", tmp_path / "new"

    return write


def printed(capsys, *arguments):
    with pytest.raises(SystemExit) as end:
        run(["compare", *map(str, arguments)])
    assert end.value.code == 0
    return capsys.readouterr().out


def test_each_delta_has_a_row_that_the_seed_decides(pair, capsys):
    rng = random.Random(0)
    old = rng.randbytes(300_000)
    new = with_byte_edits(rng, old, 60)
    paths = pair(old, new)
    rows = json.loads(printed(capsys, *paths, "--json"))
    assert [(row["delta"], row["wrong"]) for row in rows] == [(0, 0), (1, 0), (2, 0)]
    assert rows[2]["bytes"] < rows[0]["bytes"]
    assert f" {rows[2]['bytes']:,} " in printed(capsys, *paths).splitlines()[3]
    assert [path.read_bytes() for path in paths] == [old, new]


def test_a_compressed_file_costs_what_a_push_of_it_does(pair, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    old, new = (zip_of({"sheet": text}) for text in (prose(150_000), edited(prose(150_000))))
    push = Sync(tmp_path, "push")
    (push.target / "f").write_bytes(old)
    (push.source / "f").write_bytes(new)
    row = measure(*pair(old, new), Options())[-1]
    assert not row.wrong and row.bytes < len(new) / 10
    assert abs(wire(push("f", optimize="balanced")) - row.bytes) < 1500


@pytest.mark.parametrize(("old", "new"), [(b"", b""), (b"old", b""), (b"", b"new")])
def test_empty_files(pair, capsys, old, new):
    assert printed(capsys, *pair(old, new)).count("exact") == 3


def test_slipped_bits_in_repetitive_text_are_not_pinned_to_a_repeat(pair):
    rng = random.Random(0)
    records = [{"name": rng.choice(["ab", "cd"]), "id": rng.randrange(999)} for _ in range(900)]
    lines = json.dumps(records, indent=8).encode()
    dear, cheap = (
        measure(*pair(slipped(rng, new, 48), new), Options(unit="bit"))[2].bytes
        for new in (lines, rng.randbytes(len(lines)))
    )
    assert dear < 3 * cheap


def test_no_file_is_held_in_memory(pair, monkeypatch):
    monkeypatch.setattr(text, "RESIDENT_SIZE", 0)
    old = random.Random(0).randbytes(32 << 20)
    paths = pair(old, old[:5_000_000] + old[5_000_001:])
    tracemalloc.start()
    try:
        (row,) = measure(*paths, Options(delta=0))
        assert tracemalloc.get_traced_memory()[1] < len(old) // 2
    finally:
        tracemalloc.stop()
    assert row.wrong == 0


def test_what_cannot_be_compared_is_named(pair, tmp_path):
    old, new = pair(b"old", b"new")
    os.mkfifo(tmp_path / "pipe")
    for path in tmp_path, tmp_path / "pipe":
        with pytest.raises(UsageError, match="not a regular file"):
            measure(old, path, Options())
    with pytest.raises(FileError, match="missing: No such file"):
        measure(tmp_path / "missing", new, Options())
    with pytest.raises(FileError, match="new changed while"):
        measure(old, new, Options(), progress=lambda share: new.write_bytes(b"newer"))
    os.truncate(old, MAX_BIT_UNIT_BYTES + 1)
    with pytest.raises(UsageError, match="at most 16 MiB"):
        measure(old, new, Options(unit="bit"))


def test_a_copy_is_exact_only_once_all_of_it_is_right():
    original = random.Random(0).randbytes(200_000)
    spoilt = original[:65_535] + b"oops" + original[65_539:]
    with ExitStack() as files:
        copy = Copy(MemorySource(original), files)
        copy.write(0, 0, original[:100])
        assert not copy.exact
        copy.write(0, 100, spoilt[100:])
        assert not copy.exact
        assert copy.read(0, 7, 199_993) == spoilt[7:]
        copy.write(0, 65_000, original[65_000:66_000])
        assert copy.exact
        assert copy.read(0, 0, 200_000) == original


def test_a_repair_pass_reads_back_what_was_wrong():
    old = random.Random(0).randbytes(200_000)
    new = MemorySource(old[:-9] + b"x" + old[-8:])
    tally = exchange(MemorySource(old), new, Options(), 0, policy=ShortHashes(Options(), 0))
    assert (tally.passes, tally.exact) == (2, True)
