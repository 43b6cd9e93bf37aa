"""Fuzz targets for archives: files, which may hold anything, and the forms that a peer sends."""

import base64
import contextlib
import lzma
import zipfile
import zlib
from unittest import mock

import zstandard

from gcsync.archives.form.closing import MisfitError
from gcsync.archives.form.parse import ParsedTokens, parse_of
from gcsync.archives.form.tokens import TokenReader, is_available, write_stream
from gcsync.archives.packers import PackerError
from gcsync.archives.packers.recipes import Packer
from gcsync.archives.strings import InMemory
from gcsync.archives.unpacking import DamagedError
from gcsync.protocol.codec import decode, encode
from gcsync.transfer.archives import messages as m
from tests.support import archives as a

ATTEMPTS = {"archive": 300}
NEVER_REFUSES = {"archive", "deflate_stream"}

_BETWEEN_PARTS = b"\xfe\xed"
_PACKERS = Packer.ZLIB, Packer.ZSTD_LIBRARY, Packer.XZ, Packer.ASCII85
_CHEAPLY = {"packers": _PACKERS, "credit": 10_000, "tokens": is_available()}
_TEXTS = [a.prose(200, seed) for seed in range(2)]


def archive(data):
    """Whatever a file holds, its open form gives it back. Only a PNG's CRCs are taken on trust."""
    if b"\x89PNG" in data:
        result = a.opened(data, **_CHEAPLY)
        assert result is None or len(a.closed(result.form, len(data))) == len(data)
    else:
        a.round_trip(data, **_CHEAPLY)


def archive_seeds():
    entries = dict(zip("ab", _TEXTS, strict=True))
    with mock.patch.object(zipfile, "ZIP64_LIMIT", 10):
        zip64 = a.zip_of(entries)
    members = b"".join(map(a.gzip_of, _TEXTS))
    tar = a.tar_of({"a": members}).rstrip(b"\0")
    ascii85 = a.pdf_of(_TEXTS, lambda text: base64.a85encode(text, wrapcol=64) + b"~>")
    others = zstandard.compress(_TEXTS[0]), a.ar_of([lzma.compress(_TEXTS[0], preset=0)]), ascii85
    pages, picture = a.pdf_of(_TEXTS), a.png_of(_TEXTS[0], 50)
    return [a.zip_of(entries), zip64, members, tar, pages, picture, *others]


def open_form(data):
    size, *parts = (data.split(_BETWEEN_PARTS) + [b""] * 4)[:5]
    size = int.from_bytes(size[:2])
    with contextlib.suppress(MisfitError, PackerError):
        assert len(a.closed(parts, size, [InMemory(b"known")], streams=4)) == size


def open_form_seeds():
    forms = [(file, a.opened(file).form) for file in archive_seeds()]
    if is_available():
        file = a.gzip_of(_TEXTS[0])
        forms.append((file, a.opened(file, packers=[], tokens=True).form))
    return [_BETWEEN_PARTS.join([len(file).to_bytes(2), *form]) for file, form in forms]


def _tokens_of(data):
    blocks = []
    reader = TokenReader(InMemory(data), blocks.append, a.rest)
    tokens = b"".join(reader.pieces())
    return b"".join(blocks), tokens, reader.used


def deflate_stream(data):
    """Tokens give back any stream that they can be taken from, and all that zlib reads is one."""
    try:
        blocks, tokens, used = _tokens_of(data)
    except DamagedError:
        with contextlib.suppress(zlib.error):
            (state := zlib.decompressobj(-15)).decompress(data, 1 << 20)
            assert not state.eof
    else:
        assert b"".join(write_stream(InMemory(blocks), InMemory(tokens), a.rest)) == data[:used]


def deflate_stream_seeds():
    text = _TEXTS[0] + b"\xf7" * 600
    return [a.deflate(text), a.deflate(text, 0), a.deflate(text, strategy=zlib.Z_FIXED)]


def deflate_tokens(data):
    blocks, _, tokens = data.partition(_BETWEEN_PARTS)
    b"".join(write_stream(InMemory(blocks), InMemory(tokens), a.rest))


def deflate_tokens_seeds():
    return [_BETWEEN_PARTS.join(_tokens_of(data)[:2]) for data in deflate_stream_seeds()]


def lz77_parse(data):
    """Any bytes are tried as the tokens of a content, and as its parse."""
    content, _, given = map(InMemory, data.partition(_BETWEEN_PARTS))
    with contextlib.suppress(DamagedError):
        b"".join(parse_of(given, content, a.rest))
    tokens = ParsedTokens(given, content, content.size // 3, a.rest)
    assert len(tokens.read(0, tokens.size)) == tokens.size


def lz77_parse_seeds():
    text = a.prose(700) + b"\xf7" * 300
    tokens = InMemory(_tokens_of(a.deflate(text, 1))[1])
    return [text + _BETWEEN_PARTS + b"".join(parse_of(tokens, InMemory(text), a.rest))]


if not is_available():
    del deflate_stream_seeds, deflate_tokens_seeds, lz77_parse_seeds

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
