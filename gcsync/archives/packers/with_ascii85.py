"""Writes a content in ASCII85, as some PDF files hold their streams."""

import base64
from collections.abc import Generator, Iterable

from gcsync.archives.packers.recipes import Ascii85Recipe
from gcsync.archives.strings import in_pieces_of

_PIECE_BYTES = 16 << 10  # a multiple of the four bytes that make a group of digits


def pack(recipe: Ascii85Recipe, content: Iterable[bytes]) -> Generator[bytes, None, None]:
    """Yield the digits, with line ends between the lines but none after the last."""
    digits = map(base64.a85encode, in_pieces_of(_PIECE_BYTES, content))
    if not recipe.line_length:
        yield from digits
        return
    for number, line in enumerate(in_pieces_of(recipe.line_length, digits)):
        yield recipe.line_end + line if number else line
