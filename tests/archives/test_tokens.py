"""Any deflate stream comes apart into tokens, and is made again from them bit for bit."""

import zlib

import pytest

from gcsync.archives.form.parse import ParsedTokens, parse_of
from gcsync.archives.form.tokens import TokenReader, write_stream
from gcsync.archives.strings import InMemory
from gcsync.archives.unpacking import DamagedError
from tests.support.archives import (
    deflate,
    edited,
    foreign_gzip_of,
    needs_tokens,
    prose,
    rest,
    round_trip,
)
from tests.support.trees import noise

pytestmark = needs_tokens

MIXED = prose(400_000) + noise(300_000) + b"\xf7" * 70_000 + bytes(range(256)) * 9


def apart(packed):
    blocks = []
    tokens = b"".join(TokenReader(InMemory(packed), blocks.append, rest).pieces())
    return b"".join(blocks), tokens


def together(blocks, tokens):
    return b"".join(write_stream(InMemory(blocks), InMemory(tokens), rest))


def content_of(tokens):
    """Follow the tokens as protocols/archives.md spells them."""
    content, at = bytearray(), 0
    while at < len(tokens):
        if tokens[at] != 0xF7 or tokens[at + 1] == 0x80:
            content.append(tokens[at])
            at += 1 + (tokens[at] == 0xF7)
            continue
        distance = int.from_bytes(tokens[at + 1 : at + 3]) + 1
        for _ in range(tokens[at + 3] + 3):
            content.append(content[-distance])
        at += 4
    return content


@pytest.mark.parametrize(
    "settings", [{}, {"level": 0}, {"level": 1, "memory_level": 1}, {"strategy": zlib.Z_FIXED}]
)
def test_every_kind_of_block(settings):
    packed = deflate(MIXED, **settings)
    assert together(*apart(packed)) == packed


def test_the_tokens_spell_the_content():
    text = MIXED[390_000:410_000] + MIXED[-5000:]
    assert content_of(apart(deflate(text))[1]) == text


@pytest.mark.parametrize(
    ("packed", "blocks", "tokens"),
    [
        ("4b 4c 04 02 00", "03 03 06 00", "61 61 f7000000"),
        ("4b 1c f9 00 f0", "03 03 05 0f", "61 f7810000"),  # length 258 as 284, and odd padding
        ("f9 0100 feff f7", "28 f90100feff 02 00", "f780"),
    ],
)
def test_the_spelling(packed, blocks, tokens):
    packed, blocks, tokens = map(bytes.fromhex, (packed, blocks, tokens))
    assert content_of(tokens.replace(b"\xf7\x81\0\0", b"\xf7\0\0\xff")) == zlib.decompress(
        packed, -15
    )
    assert apart(packed) == (blocks, tokens) and together(blocks, tokens) == packed


def test_a_stream_that_is_cut_short_is_damaged():
    packed = deflate(prose(900))
    for size in range(len(packed)):
        with pytest.raises(DamagedError):
            apart(packed[:size])


def parsed(tokens, content):
    return b"".join(parse_of(InMemory(tokens), InMemory(content), rest))


def followed(parse, content, size):
    return ParsedTokens(InMemory(parse), InMemory(content), size, rest).read(0, size)


@pytest.mark.parametrize("level", [0, 1, 6])
def test_a_parse_gives_back_the_tokens_however_the_work_is_cut(level, monkeypatch):
    _, tokens = apart(deflate(MIXED, level))
    whole = parsed(tokens, MIXED)
    monkeypatch.setattr("gcsync.archives.form.parse._WINDOW_BYTES", 20_001)
    assert parsed(tokens, MIXED) == whole
    assert followed(whole, MIXED, len(tokens)) == tokens


def test_the_spelling_of_a_parse():
    content = b"abcd-abcx" + b"abcd" + b"+abc" + bytes(range(17)) + b"\x10" * 258 + b"!"
    steps = [
        (b"abcd-\xf7\0\x04\0", "50"),  # the nearest match
        (b"x\xf7\0\x08\x01", "11"),  # the second record
        (b"+\xf7\0\x08\0", "1d 00 01"),  # not the nearest of its length
        (bytes(range(17)) + b"\xf7\x81\0\0", "ff 2e 810000"),
        (b"!", "1f"),
    ]
    tokens, parse = b"".join(t for t, _ in steps), bytes.fromhex("".join(p for _, p in steps))
    assert parsed(tokens, content) == parse and followed(parse, content, len(tokens)) == tokens


def test_an_edit_changes_little_of_a_parse():
    old, new = (
        parsed(apart(deflate(t, 9))[1], t) for t in (MIXED[:60_000], edited(MIXED[:60_000]))
    )
    assert sum(a != b for a, b in zip(old[::-1], new[::-1], strict=False)) < len(old) / 10


def test_a_parse_stands_in_where_no_recipe_fits():
    result = round_trip(foreign_gzip_of(prose(20_000)), credit=0, tokens=True)
    assert result.has_parses and result.form.contents == prose(20_000)
