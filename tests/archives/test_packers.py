import gzip
import io
import shutil
import subprocess
import zlib

import pytest

from gcsync.archives import packers
from gcsync.archives.packers import search
from gcsync.archives.packers.recipes import Flushing, Packer, Recipe
from gcsync.errors import ProtocolError
from tests.support.archives import (
    foreign_gzip_of,
    gzip_by_program,
    gzip_of,
    opened,
    prose,
    round_trip,
)

TEXT = prose(300_000)


def recipe_of(data):
    result = round_trip(data)
    assert result.unpacked == 1
    return Recipe.from_bytes(result.form.recipes[:3])


@pytest.mark.parametrize(
    ("level", "memory_level", "strategy"),
    [
        *((level, 8, 0) for level in range(1, 10)),
        *((6, memory_level, 0) for memory_level in (1, 4, 7, 9)),
        *((5, 9, strategy) for strategy in range(1, 5)),
        (3, 2, zlib.Z_FIXED),
    ],
)
def test_zlib_with_any_settings(level, memory_level, strategy):
    data = gzip_of(TEXT[:60_000], level=level, memory_level=memory_level, strategy=strategy)
    assert round_trip(data).unpacked == 1


def test_a_stream_that_was_flushed_before_it_was_closed():
    with gzip.open(file := io.BytesIO(), "wt") as text:
        text.write(TEXT.decode())
        text.flush()
    assert recipe_of(file.getvalue()).flushing is Flushing.AT_END


@pytest.mark.parametrize("options", [["-1"], ["-6"], ["-9"], ["--rsyncable"]])
def test_the_systems_gzip(options):
    assert round_trip(gzip_by_program(TEXT, *options)).form.contents == TEXT


@pytest.mark.skipif(not shutil.which("pigz"), reason="needs pigz")
def test_pigz():
    data = subprocess.run(["pigz", "-p2"], input=TEXT * 5, capture_output=True).stdout
    assert recipe_of(data).flushing is Flushing.PIGZ


def test_blocks_that_threads_have_packed_apart():
    data, step = gzip_of(b"")[:10], 128 << 10
    for at in range(0, len(TEXT), step):
        state = zlib.compressobj(wbits=-15, zdict=TEXT[max(0, at - 32768) : at])
        data += state.compress(TEXT[at : at + step])
        data += state.flush(zlib.Z_SYNC_FLUSH if at + step < len(TEXT) else zlib.Z_FINISH)
    assert recipe_of(data).flushing is Flushing.SYNCED_BLOCKS


def test_gzip_takes_no_options_from_the_environment(monkeypatch):
    data = gzip_by_program(TEXT)
    monkeypatch.setenv("GZIP", "--rsyncable")
    assert round_trip(data).unpacked == 1


def test_a_missing_gzip_makes_nothing(monkeypatch):
    data = gzip_by_program(TEXT)
    monkeypatch.setenv("PATH", "")
    assert opened(data, packers=[Packer.GNU_GZIP]) is None


def test_a_foreign_stream_stays_packed_and_its_search_is_bounded(monkeypatch):
    work = []

    def counting(recipe, content):
        return packers.pack(recipe, (work.append(len(piece)) or piece for piece in content))

    monkeypatch.setattr(search, "pack", counting)
    data = foreign_gzip_of(prose(20_000)) * 30
    assert opened(data, credit=1 << 20) is None
    assert 0 < sum(work) < (1 << 20) + 5 * len(data)


def test_packers_agree_only_with_their_like():
    mine = packers.fingerprints()
    assert packers.agreeing(mine) == {Packer.ZLIB, Packer.GNU_GZIP}
    assert packers.agreeing(b"else" + mine[4:]) == {Packer.GNU_GZIP}
    assert packers.agreeing(bytes(8)) == packers.agreeing(b"") == set()


@pytest.mark.parametrize("text", ["36080f", "10080f", "1a080f", "16380f", "16000f", "16085f"])
def test_a_recipe_that_no_packer_has_is_refused(text):
    assert Recipe.from_bytes(bytes.fromhex("16080f")) == Recipe(Packer.ZLIB)
    with pytest.raises(ProtocolError):
        Recipe.from_bytes(bytes.fromhex(text))
