"""Compressed files between real peers: what is saved, and every way back to the ordinary way."""

import dataclasses
import itertools
import lzma
import os
import tempfile
import time
import zipfile

import numpy as np
import pytest
import zstandard

import gcsync
from gcsync.archives import packers, scratch
from gcsync.archives.form import closing, contents
from gcsync.archives.packers import search, with_zlib
from gcsync.engine.format.messages import Literals
from gcsync.transfer import link_speed
from gcsync.transfer.archives import building, layers, prices, receiving, sending
from gcsync.transfer.archives.messages import (
    Abandon,
    Built,
    Forms,
    Has,
    Known,
    Offer,
    Padding,
    Streams,
)
from tests.support.archives import (
    ar_of,
    edited,
    foreign_gzip_of,
    gzip_by_program,
    gzip_of,
    needs_tokens,
    pdf_of,
    png_of,
    prose,
    tar_of,
    zip_of,
)
from tests.support.transfers import Cut, once_at, wire
from tests.support.trees import LONG_AGO, noise, partial_files, write

TEXT = prose(150_000)
OTHERS = {f"other/{number}": prose(400, number) for number in range(100)}
WRITERS = {
    "zip": lambda text: zip_of({"text": text, **OTHERS}),
    "zlib's gzip": gzip_of,
    "the system's gzip": gzip_by_program,
    "members": lambda text: gzip_of(prose(9000, 1)) + gzip_of(text) + gzip_of(prose(9000, 2)),
    "pdf": lambda text: pdf_of([text, *OTHERS.values()]),
    "png": png_of,
    "png in a zip": lambda text: zip_of({"picture": png_of(text), "a": prose(900)}),
    "stored jar": lambda text: zip_of({"jar": zip_of({"a": text})}, zipfile.ZIP_STORED),
    "zstd": zstandard.compress,
    "xz in an ar file": lambda text: ar_of([b"2.0\n", lzma.compress(text, preset=0)]),
    "pdf in a tar": lambda text: gzip_of(tar_of({"a": prose(900), "b": pdf_of([text])})),
}
FEW_BYTES = 4500  # a tenth of the packed text. A busy machine takes fewer rounds, and more bytes.


def prepare(sync, old, new):
    write(sync.target, {"file": old}, LONG_AGO)
    write(sync.source, {"file": new})


def cost(sync, old, new, optimize="balanced", **options):
    prepare(sync, old, new)
    return wire(sync.exactly("file", optimize=optimize, **options))


def ordinary_cost(sync, monkeypatch, old, new):
    with monkeypatch.context() as patch:
        patch.setattr("gcsync.transfer.archives.offer.MIN_FILE_BYTES", 1 << 40)
        return cost(sync, old, new)


def recording(messages):
    return lambda message: messages.append(message)


@pytest.mark.parametrize("name", WRITERS)
def test_an_edit_costs_what_it_would_in_the_contents(push, name):
    assert cost(push, WRITERS[name](TEXT), WRITERS[name](edited(TEXT))) < FEW_BYTES


def test_a_tree_of_archives_and_other_files(sync):
    def tree(text):
        files = {name: writer(text) for name, writer in WRITERS.items()}
        files |= {"foreign": foreign_gzip_of(text[:15_000]), "plain": text, "same": png_of(TEXT)}
        return {f"tree/{name}": data for name, data in files.items()}

    write(sync.target, tree(TEXT), LONG_AGO)
    write(sync.source, {**tree(edited(TEXT)), "tree/new": gzip_of(b"new")})
    assert wire(sync.exactly(optimize="balanced")) < 24_000


def test_a_foreign_packer_does_not_end_the_search_for_later_files(push, monkeypatch):
    def tree(text):
        return {"tree/a": foreign_gzip_of(text[:15_000]), "tree/b": gzip_by_program(text)}

    monkeypatch.setattr(prices, "FIRST_CREDIT", 100_000)
    write(push.target, tree(TEXT), LONG_AGO)
    write(push.source, tree(edited(TEXT)))
    assert wire(push.exactly(optimize="balanced")) < 4 * FEW_BYTES


def test_a_copy_of_another_old_file_is_not_opened_against_its_own(push):
    other = gzip_of(prose(140_000, 1))
    write(push.target, {"tree/a": gzip_of(TEXT), "tree/b": other}, LONG_AGO)
    write(push.source, {"tree/a": other, "tree/b": "no archive"})
    assert wire(push.exactly(optimize="balanced")) < FEW_BYTES


def test_a_new_version_under_a_new_name(sync):
    write(sync.target, {"tree/dump-0930.gz": gzip_of(TEXT)}, LONG_AGO)
    write(sync.source, {"tree/dump-1001.gz": gzip_of(edited(TEXT))})
    assert wire(sync.exactly(optimize="balanced", delete=True)) < FEW_BYTES


def test_unchanged_streams_are_neither_unpacked_nor_packed(push, monkeypatch):
    unpacked, packed = [], []
    unpack, pack = contents.unpack, closing.pack
    monkeypatch.setattr(contents, "unpack", lambda *a: unpacked.append(a) or unpack(*a))
    monkeypatch.setattr(closing, "pack", lambda *a: packed.append(a) or pack(*a))
    cost(push, WRITERS["zip"](TEXT), WRITERS["zip"](edited(TEXT)))
    assert (len(unpacked), len(packed)) == (2, 1)


def test_an_archive_with_only_a_new_time_is_not_written_again(sync):
    prepare(sync, gzip_of(TEXT), gzip_of(TEXT))
    inode = (sync.target / "file").stat().st_ino
    assert wire(sync.exactly("file", optimize="balanced")) < 500
    assert (sync.target / "file").stat().st_ino == inode


def is_packed_again(messages):
    forms = (message.forms(1)[0][0] for message in messages if isinstance(message, Forms))
    return any(Has.UNPACKED_STREAMS in has for has in forms)


def test_auto_packs_a_small_file_on_a_fast_link_and_not_a_large_one(push, monkeypatch):
    monkeypatch.setattr(link_speed, "LAN_ROUND_TRIP", 60)  # however busy the machine is
    assert cost(push, gzip_of(TEXT), gzip_of(edited(TEXT)), "auto") < FEW_BYTES
    prepare(push, *(gzip_of(text * 40, level=1) for text in (TEXT, edited(TEXT))))
    push.exactly("file", tap=recording(messages := []))
    assert not is_packed_again(messages)


@needs_tokens
def test_a_foreign_packers_stream_goes_with_a_parse(sync):
    old, new = (foreign_gzip_of(text + prose(300_000, 1)) for text in (TEXT, edited(TEXT)))
    assert cost(sync, old, new) < len(new) / 10


@needs_tokens
def test_auto_gives_up_a_packer_that_is_slower_than_the_link(push, monkeypatch):
    def slow(recipe, content, size):
        return packers.pack(recipe, (ticks.append(len(p)) or p for p in content), size)

    ticks, text = [], prose(900_000)
    monkeypatch.setattr(search, "pack", slow)
    calls = itertools.count()
    monkeypatch.setattr(search.time, "thread_time", lambda: sum(ticks) / 10_000 + next(calls))
    new = gzip_of(edited(text))
    total = cost(push, gzip_of(text), new, "auto", tap=recording(messages := []))
    assert not is_packed_again(messages) and total < len(new) / 4
    assert 0 < sum(ticks) < len(text) / 4


@pytest.mark.parametrize(
    "spoil",
    [
        foreign_gzip_of,
        lambda text: gzip_of(text)[:-5000],
        lambda text: gzip_of(text)[:2000] + noise(100) + gzip_of(text)[2100:],
        lambda text: b"PK\x03\x04" + text,
        lambda text: b"%PDF-" + text,
    ],
    ids=["foreign packer", "cut short", "damaged", "no zip", "no pdf"],
)
def test_what_cannot_be_opened_costs_little_more(push, monkeypatch, spoil):
    pair = spoil(TEXT), spoil(edited(TEXT))
    assert cost(push, *pair) < 1.02 * ordinary_cost(push, monkeypatch, *pair) + 300


def test_a_new_photo_costs_little_more_than_its_size(sync):
    def photo(seed):
        return png_of(np.random.default_rng(seed).normal(0, 3, 400_000).astype("i1").tobytes())

    total = cost(sync, photo(0), photo(1), tap=recording(messages := []))
    assert Abandon() in messages and total < 1.05 * len(photo(1))


def test_auto_times_a_link_that_only_seems_slow_before_long_work(push, monkeypatch):
    monkeypatch.setattr(link_speed, "LAN_ROUND_TRIP", 1e-9)
    monkeypatch.setattr(prices, "_PADDING_SHARE", 20)
    prepare(push, *(gzip_of(text * 40, level=1) for text in (TEXT, edited(TEXT))))
    push.exactly("file", tap=recording(messages := []))
    assert Padding in map(type, messages) and not is_packed_again(messages)


def test_a_receiver_with_another_zlib_is_sent_none_of_its_recipes(sync, monkeypatch):
    theirs = b"else" + packers.fingerprints(all_packers=False)[4:]
    monkeypatch.setattr(receiving, "fingerprints", lambda all_packers: theirs)
    cost(sync, png_of(TEXT), png_of(edited(TEXT)), tap=recording(messages := []))
    assert not any(isinstance(message, Built) for message in messages)
    assert cost(sync, gzip_by_program(TEXT), gzip_by_program(edited(TEXT))) < FEW_BYTES


@pytest.mark.parametrize("fault", ["longer", "shorter", "as long", "missing"])
def test_a_packer_that_differs_after_all_is_found_out(push, monkeypatch, fault):
    def other(recipe, content, size):
        if fault == "missing":
            raise packers.PackerError
        if fault == "as long":
            yield from (piece[::-1] for piece in with_zlib.pack(recipe, content))
        else:
            yield from with_zlib.pack(recipe._replace(level=1 if fault == "longer" else 9), content)

    monkeypatch.setattr(closing, "pack", other)
    pair = gzip_of(TEXT, level=4), gzip_of(edited(TEXT), level=4)
    total = cost(push, *pair, tap=recording(messages := []))
    assert Built.of([0]) in messages and total < len(pair[1]) + 2 * FEW_BYTES


def test_streams_whose_hashes_collide_are_found_out(push, monkeypatch):
    monkeypatch.setattr(layers, "short_hash", lambda string, length, *_: bytes(length))
    cost(push, gzip_of(TEXT), gzip_of(edited(TEXT)), tap=recording(messages := []))
    assert Built.of([0]) in messages


def test_a_failed_attempt_is_written_over_even_if_the_old_file_was_right(push, monkeypatch):
    monkeypatch.setattr(sending, "short_hash", lambda *_: b"differs")
    monkeypatch.setattr(closing, "pieces", lambda stream, tick: [bytes(stream.size)])
    cost(push, gzip_of(TEXT), gzip_of(TEXT), tap=recording(messages := []))
    assert Built.of([0]) in messages


def test_a_form_that_the_engine_had_to_repair_is_packed_again(push, monkeypatch):
    write_truly = building.ArrivedStreams.write

    def wrong_at_first(self, index, offset, data):
        write_truly(self, index, offset, b"\xff" * len(data))
        time.sleep(0.05)  # in which the packer reads them
        write_truly(self, index, offset, data)

    monkeypatch.setattr(building.ArrivedStreams, "write", wrong_at_first)
    assert cost(push, gzip_of(TEXT), gzip_of(edited(TEXT))) < FEW_BYTES


def test_a_repaired_form_that_lacks_room_goes_the_ordinary_way(push, monkeypatch):
    write_truly = building.ArrivedStreams.write

    def twice(self, index, offset, data):
        write_truly(self, index, offset, data)
        write_truly(self, index, offset, data)
        self._full = True

    monkeypatch.setattr(building.ArrivedStreams, "write", twice)
    assert cost(push, gzip_of(TEXT), gzip_of(edited(TEXT))) > 10 * FEW_BYTES


def test_a_source_that_changes_meanwhile_is_not_installed(sync):
    prepare(sync, old := gzip_of(TEXT), gzip_of(edited(TEXT)))
    tap = once_at(Known, lambda: os.utime(sync.source / "file", (1, 1)))
    with pytest.raises(gcsync.FileError, match="changed during"):
        sync("file", optimize="balanced", tap=tap)
    assert (sync.target / "file").read_bytes() == old and not partial_files(sync.target)


def test_an_old_file_that_changes_meanwhile_spoils_nothing(push):
    prepare(push, WRITERS["zip"](TEXT), WRITERS["zip"](edited(TEXT)))
    other = noise((push.target / "file").stat().st_size)
    tap = once_at(Forms, lambda: (push.target / "file").write_bytes(other))
    with pytest.raises(gcsync.FileError, match="changed at the destination"):
        push("file", optimize="balanced", tap=tap)
    assert (push.target / "file").read_bytes() == other


def test_a_bomb_is_not_unpacked(push, monkeypatch):
    monkeypatch.setattr(layers, "FREE_BYTES", 0)
    pair = (gzip_of(start + bytes(8 << 20)) for start in (b"old", b"newer"))
    cost(push, *pair, tap=recording(messages := []))
    assert not is_packed_again(messages)


def test_nesting_ends_after_three_layers(push):
    def nested(text, depth):
        return nested(gzip_of(text), depth - 1) if depth else text

    assert cost(push, nested(TEXT, 3), nested(edited(TEXT), 3)) < FEW_BYTES
    assert cost(push, nested(TEXT, 4), nested(edited(TEXT), 4)) > 10 * FEW_BYTES


@pytest.mark.parametrize("full", [sending, receiving])
def test_without_scratch_space_a_file_goes_the_ordinary_way(push, monkeypatch, full):
    def refuse(**_):
        raise OSError(28, "No space left on device")

    def fill_the_disk():
        monkeypatch.setattr(scratch, "_MEMORY_BYTES", 1000)
        monkeypatch.setattr(tempfile, "TemporaryFile", refuse)

    tap = once_at(Streams if full is sending else Forms, fill_the_disk)
    assert cost(push, gzip_of(TEXT), gzip_of(edited(TEXT)), tap=tap) > 10 * FEW_BYTES


def test_a_cut_transfer_leaves_the_old_file_and_resumes(sync):
    def cut_halfway(message):
        if isinstance(message, Literals) and next(literals) == 2:
            raise Cut

    writer = {"push": gzip_of, "pull": lambda data: zip_of({"a": data})}[sync.direction]
    content = b"".join(noise(250, seed) + bytes(750) for seed in range(3500))
    prepare(sync, old := writer(TEXT), new := writer(content))
    literals, descriptors = itertools.count(), len(os.listdir("/dev/fd"))
    with pytest.raises(gcsync.LinkError):
        sync("file", optimize="balanced", tap=cut_halfway)
    assert (sync.target / "file").read_bytes() == old
    assert len(os.listdir("/dev/fd")) <= descriptors
    [partial] = partial_files(sync.target)
    arrived = partial.read_bytes()
    assert arrived and new.startswith(arrived)
    assert wire(sync.exactly("file", optimize="balanced")) < len(new) - 0.8 * len(arrived)


@pytest.mark.parametrize(
    ("kind", "lie"),
    [
        (Offer, {"steps": b"\x02"}),
        (Offer, {"hashes": b"x"}),
        (Streams, {"packed_counts": b"\x01\x01"}),
        (Streams, {"hashes": b"short"}),
        (Known, {"runs": b"\x05"}),
        (Forms, {"numbers": b"\x02\x01\x01\x01\x01"}),
        (Forms, {"numbers": Forms.of([(Has.FORM, [9, 0, 9, 1 << 30])]).numbers}),
        (Built, {"packed_failures": b"\x01"}),
    ],
)
def test_a_peer_that_lies_is_refused(push, kind, lie):
    def forge(message):
        return [dataclasses.replace(message, **lie)] if isinstance(message, kind) else None

    prepare(push, old := gzip_of(TEXT), new := gzip_of(edited(TEXT)))
    with pytest.raises(gcsync.ProtocolError):
        push("file", optimize="balanced", tap=forge)
    assert (push.target / "file").read_bytes() in (old, new)
