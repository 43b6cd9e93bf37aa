"""Fuzz targets for archives: files, which may hold anything, and the forms that a peer sends."""

import contextlib
import zipfile
from unittest import mock

from gcsync.archives.form.closing import MisfitError
from gcsync.archives.packers.recipes import Packer
from gcsync.archives.strings import InMemory
from gcsync.protocol.codec import decode, encode
from gcsync.transfer.archives import messages as m
from tests.support import archives as a

ATTEMPTS = {"archive": 300}
NEVER_REFUSES = {"archive"}

_BETWEEN_PARTS = b"\xfe\xed"
_TEXTS = [a.prose(200, seed) for seed in range(2)]


def archive(data):
    """Whatever a file holds, its open form gives it back. Only a PNG's CRCs are taken on trust."""
    if b"\x89PNG" in data:
        result = a.opened(data, packers=[Packer.ZLIB], credit=10_000)
        assert result is None or len(a.closed(result.form, len(data))) == len(data)
    else:
        a.round_trip(data, packers=[Packer.ZLIB], credit=10_000)


def archive_seeds():
    entries = dict(zip("ab", _TEXTS, strict=True))
    with mock.patch.object(zipfile, "ZIP64_LIMIT", 10):
        zip64 = a.zip_of(entries)
    members = b"".join(map(a.gzip_of, _TEXTS))
    tar = a.tar_of({"a": members}).rstrip(b"\0")
    return [a.zip_of(entries), zip64, members, tar, a.pdf_of(_TEXTS), a.png_of(_TEXTS[0], 50)]


def open_form(data):
    size, *parts = (data.split(_BETWEEN_PARTS) + [b""] * 4)[:5]
    size = int.from_bytes(size[:2])
    with contextlib.suppress(MisfitError):
        assert len(a.closed(parts, size, [InMemory(b"known")], streams=4)) == size


def open_form_seeds():
    files = archive_seeds()
    return [_BETWEEN_PARTS.join([len(f).to_bytes(2), *a.opened(f).form]) for f in files]


_READERS = {
    m.Offer: lambda message: message.files(5),
    m.Streams: lambda message: message.counts(2),
    m.Known: lambda message: message.flags(3),
    m.Forms: lambda message: message.forms(2),
    m.Built: lambda message: message.failures(2),
}


def archive_messages(data):
    message = decode(data, m.ARCHIVE_MESSAGES)
    if read := _READERS.get(type(message)):
        read(message)


def archive_messages_seeds():
    messages = [
        m.Offer.of({1: b"", 3: b"ab"}, bytes(8), 1 << 30),
        m.Streams.of([1, 2], bytes(24)),
        m.Known.of([False, True, True]),
        m.Forms.of([(m.Has(0), []), (m.Has(7), [300, 0, 9, 70_000])]),
        m.Built.of([1]),
    ]
    return list(map(encode, messages))
