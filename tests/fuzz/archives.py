"""Fuzz targets for archives: files, which may hold anything, and the forms that a peer sends."""

import contextlib
import zipfile
from unittest import mock

from gcsync.archives.form.closing import MisfitError
from gcsync.archives.packers.recipes import Packer
from gcsync.archives.strings import InMemory
from tests.support import archives as a

ATTEMPTS = {"archive": 600, "open_form": 1000}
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
