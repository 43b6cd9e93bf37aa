"""Any deflate stream comes apart into tokens, and is made again from them bit for bit."""

import zlib

import pytest

from gcsync.archives.form.tokens import TokenReader, write_stream
from gcsync.archives.strings import InMemory
from gcsync.archives.unpacking import DamagedError
from tests.support.archives import deflate, foreign_gzip_of, needs_tokens, prose, rest, round_trip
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


def test_tokens_stand_in_where_no_recipe_fits():
    result = round_trip(foreign_gzip_of(prose(20_000)), credit=0, tokens=True)
    assert result.token_bytes and not result.unpacked and not result.left_packed
