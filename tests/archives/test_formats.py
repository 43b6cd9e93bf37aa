"""Each format opens to its contents, closes to its exact bytes, and hides what merely follows."""

import base64
import gzip
import lzma
import struct
import zipfile
import zlib

import pytest
import zstandard

from gcsync.archives import layout
from gcsync.archives.formats import gzip as gzip_format
from tests.support.archives import (
    ar_of,
    edited,
    gzip_of,
    layout_of,
    opened,
    pdf_of,
    png_of,
    prose,
    round_trip,
    tar_of,
    zip_of,
)

TEXTS = [prose(3000, seed) for seed in range(5)]
ENTRIES = {f"folder/{number}.txt": text for number, text in enumerate(TEXTS)}
WHOLE = b"".join(TEXTS)
SAMPLES = {
    "zip": zip_of(ENTRIES),
    "zip written to a pipe": zip_of(ENTRIES, seekable=False),
    "gzip": gzip_of(WHOLE),
    "gzip with a name": b"\x1f\x8b\x08\x08" + bytes(6) + b"name\0" + gzip_of(WHOLE)[10:],
    "gzip with padding": gzip_of(WHOLE) + bytes(5000),
    "gzip of many members": b"".join(map(gzip.compress, TEXTS)),
    "tar": tar_of({"a": b"plain", "b": zip_of({"0": TEXTS[0]}), "c": pdf_of(TEXTS[1:])}),
    "ar": ar_of([b"odd", gzip_of(TEXTS[0]), tar_of({"a": gzip_of(b"".join(TEXTS[1:]))})]),
    "zstd": zstandard.compress(WHOLE),
    "zstd of many frames": b"P*M\x18\x01\0\0\0?".join(map(zstandard.compress, TEXTS)),
    "xz of many streams": b"".join(lzma.compress(text, preset=0) for text in TEXTS),
    "pdf": pdf_of(TEXTS),
    "pdf in ASCII85": pdf_of(TEXTS, lambda text: base64.a85encode(text, wrapcol=72) + b"~>"),
    "png": png_of(WHOLE, chunk_bytes=1000),
    "png with a small window": png_of(WHOLE, bits=11),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_opens_to_its_contents(name):
    result = round_trip(SAMPLES[name])
    assert result.form.contents == WHOLE and not result.left_packed


@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_that_is_cut_short_comes_back_as_it_is(name):
    for size in range(1, len(SAMPLES[name]), 397):
        round_trip(SAMPLES[name][:size], credit=100_000)


@pytest.mark.parametrize("name", ["zip", "zip written to a pipe"])
def test_a_zip_file_without_its_end_shows_the_streams_that_it_has(name):
    whole = layout_of(SAMPLES[name]).streams
    part = layout_of(SAMPLES[name][: whole[3].start + 500]).streams
    assert [s[:2] for s in part] == [*(s[:2] for s in whole[:3]), (whole[3].start, 500)]


def test_known_streams_are_left_out():
    assert round_trip(SAMPLES["zip"], known={0, 1, 3, 4}).form.contents == TEXTS[2]


@pytest.mark.parametrize("make", [pdf_of, lambda texts: zip_of(dict(zip("abcde", texts)))])  # noqa: B905
def test_an_edit_changes_no_later_offset_in_the_script(make):
    old = opened(make(TEXTS)).form.script
    new = opened(make([edited(TEXTS[0]), *TEXTS[1:]])).form.script
    assert len(old) == len(new)
    assert 0 < sum(a != b for a, b in zip(old, new, strict=True)) <= 10


@pytest.mark.parametrize("seekable", [True, False])
def test_new_times_change_only_the_asides(seekable):
    old, new = (opened(zip_of(ENTRIES, day=day, seekable=seekable)).form for day in (1, 2))
    assert old.asides != new.asides and old._replace(asides=b"") == new._replace(asides=b"")


def test_zip64(monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 100)
    data = zip_of(ENTRIES)
    assert b"PK\x06\x06" in data and b"\xff" * 8 in data
    form = round_trip(data).form
    assert form.contents == WHOLE
    assert struct.pack("<Q", data.rindex(b"PK\x03\x04")) not in form.script + form.asides


def test_an_encrypted_entry_is_no_stream():
    data = bytearray(zip_of({"a": WHOLE}))
    data[data.index(b"PK\x01\x02") + 8] |= 1
    assert not layout_of(bytes(data)).streams


def test_a_wrong_offset_stays_as_it_is():
    round_trip(SAMPLES["pdf"].replace(b"0000000009 ", b"0000000200 "))


def test_entries_that_share_their_data_make_a_file_plain():
    data = zip_of({"a": WHOLE})
    start, end = data.index(b"PK\x01\x02"), data.index(b"PK\x05\x06")
    assert not layout_of(data[:end] + data[start:end] + data[end:]).streams


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_an_archive_inside_another_is_pointed_out(method):
    result = round_trip(zip_of({"text": WHOLE, "inner": SAMPLES["png"]}, method))
    [(start, size)] = result.nested
    assert result.form.contents[start : start + size] == SAMPLES["png"]


def test_a_pdf_stream_with_two_filters_is_pointed_out():
    result = round_trip(pdf_of([WHOLE], lambda text: base64.a85encode(zlib.compress(text)) + b"~>"))
    assert round_trip(result.form.contents).form.contents == WHOLE and result.nested


def test_members_are_found_without_unpacking(monkeypatch):
    monkeypatch.delattr(gzip_format, "Inflater")
    assert len(layout_of(SAMPLES["gzip of many members"]).streams) == len(TEXTS)


def test_a_header_that_shows_through_a_member_does_not_end_it():
    content = bytes(512) + SAMPLES["gzip"]
    data = gzip_of(content, level=0) + gzip_of(WHOLE)
    first, second = layout_of(data).streams
    assert zlib.decompress(data[first.start :][: first.size], -15) == content
    assert second.start + second.size == len(data)


def test_too_many_streams_make_a_file_plain(monkeypatch):
    monkeypatch.setattr(layout, "MAX_STREAMS", len(TEXTS) - 1)
    assert not layout_of(SAMPLES["zip"]).streams


def test_a_stream_that_outgrows_the_room_stays_packed():
    result = round_trip(zip_of({"bomb": bytes(1 << 20), "text": WHOLE}), room=100_000)
    assert (result.form.contents, result.left_packed) == (WHOLE, 1)


def test_a_form_never_outgrows_the_room():
    assert opened(SAMPLES["zip"], room=1000) is None
