import gzip
import io
import shutil
import subprocess
import zlib

import pytest

from gcsync.archives import packers
from gcsync.archives.packers import search
from gcsync.archives.packers.recipes import Flushing, Packer, Recipe, read_recipe
from gcsync.archives.strings import InMemory
from gcsync.archives.unpacking import sampled_expansion
from gcsync.errors import ProtocolError
from tests.support.archives import (
    foreign_gzip_of,
    gzip_by_program,
    gzip_of,
    layout_of,
    opened,
    pdf_of,
    png_of,
    prose,
    rest,
    round_trip,
)

TEXT = prose(300_000)


def recipe_of(data):
    result = round_trip(data)
    assert result.unpacked == 1
    return read_recipe(io.BytesIO(result.form.recipes).read)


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


@pytest.mark.parametrize(("level", "memory_level", "bits"), [(6, 5, 12), (9, 7, 14)])
def test_adobes_settings(level, memory_level, bits):
    def pack(text):
        state = zlib.compressobj(level, zlib.DEFLATED, bits, memory_level)
        return state.compress(text) + state.flush(zlib.Z_PARTIAL_FLUSH) + state.flush()

    assert recipe_of(pdf_of([TEXT[:60_000]], pack)).flushing is Flushing.PARTIAL_AT_END


@pytest.mark.skipif(not shutil.which("zstd"), reason="needs zstd")
@pytest.mark.parametrize("options", [[], ["-9", "--single-thread"], ["-1", "-T2", "--no-check"]])
def test_the_systems_zstd(options):
    data = subprocess.run(["zstd", *options], input=TEXT, capture_output=True).stdout
    assert round_trip(data).form.contents == TEXT


def test_the_price_of_a_stream_rests_on_its_content_and_not_on_what_the_file_states():
    data = bytearray(png_of(TEXT))
    data[16:24] = bytes([0, 0, 0, 1] * 2)  # one pixel
    [stream] = layout_of(bytes(data)).streams
    expansion = sampled_expansion(InMemory(bytes(data)), stream, rest)
    assert expansion == pytest.approx(len(TEXT) / stream.size, rel=0.25)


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

    def counting(recipe, content, size):
        return packers.pack(recipe, (work.append(len(p)) or p for p in content), size)

    monkeypatch.setattr(search, "pack", counting)
    data = foreign_gzip_of(prose(20_000)) * 30
    assert opened(data, credit=1 << 20) is None
    assert 0 < sum(work) < (1 << 20) + 5 * len(data)


def test_packers_agree_only_with_their_like():
    def agreeing(theirs, all_packers=False):
        shared = packers.PeerPackers(theirs, all_packers=all_packers)
        return {packer for packer in Packer if packer in shared} - {Packer.STORE}

    mine = packers.fingerprints(all_packers=True)
    assert packers.fingerprints(all_packers=False) == mine[:8]
    assert agreeing(mine) == {Packer.ZLIB, Packer.GNU_GZIP}
    assert agreeing(b"else" + mine[4:]) == {Packer.GNU_GZIP}
    assert agreeing(bytes(8)) == agreeing(b"") == set()
    assert agreeing(mine, True) - agreeing(mine[:-4] + b"else", True) == {Packer.XZ}


@pytest.mark.parametrize(
    "text",
    [
        *("36080f", "10080f", "1a080f", "16380f", "16000f", "16085f", "26580f", "900000"),
        *("401400", "400000", "40030c", "500308", "600a00", "600602", "700003", "300002"),
        *("86080f00000000", "86080f01000001"),
    ],
)
def test_a_recipe_that_no_packer_has_is_refused(text):
    assert read_recipe(io.BytesIO(bytes.fromhex("16080f")).read) == Recipe(Packer.ZLIB)
    with pytest.raises(ProtocolError):
        read_recipe(io.BytesIO(bytes.fromhex(text)).read)


def test_only_a_trial_that_is_telling_and_typical_stops_the_clock():
    clock = search.PackingClock(seconds=1, content_bytes=10_000_000)
    assert clock.allows(0.02, 100_000)  # as while a program starts
    assert not clock.allows(0.2, 100_000, is_typical=False) and clock.allows(0.2, 9_000_000)
    assert not clock.allows(0.2, 100_000) and not clock.allows(0.2, 9_000_000)
