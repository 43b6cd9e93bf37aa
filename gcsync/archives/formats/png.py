"""PNG: the picture is one zlib stream, cut into IDAT chunks that each have a CRC."""

import struct

from gcsync.archives.layout import Layout, Wrapping
from gcsync.archives.signatures import Format
from gcsync.archives.strings import Buffered, Tick
from gcsync.archives.unpacking import CHUNK_CRC_BYTES, CHUNK_HEADER, image_chunks

_PICTURE = struct.Struct(">IIBB")  # width, height, bits of a sample, colour type
_SAMPLES_BY_COLOUR_TYPE = {2: 3, 4: 2, 6: 4}


def _pixel_bytes(header: bytes) -> int:
    width, height, bits, colour_type = _PICTURE.unpack(header.ljust(_PICTURE.size, b"\0"))
    return int(width * height * bits * _SAMPLES_BY_COLOUR_TYPE.get(colour_type, 1) // 8)


def survey(file: Buffered, layout: Layout, tick: Tick) -> None:
    at, pixel_bytes = len(Format.PNG.value), 0
    while len(header := file.read(at, CHUNK_HEADER.size)) == CHUNK_HEADER.size:
        tick()
        length, kind = CHUNK_HEADER.unpack(header)
        if kind == b"IDAT":
            end = max((chunk.start + chunk.size for chunk in image_chunks(file, at)), default=0)
            if end:
                layout.add_stream(at, end + CHUNK_CRC_BYTES - at, Wrapping.PNG, pixel_bytes)
            return
        if kind == b"IHDR":
            pixel_bytes = _pixel_bytes(file.read(at + CHUNK_HEADER.size, _PICTURE.size))
        if not kind.isalpha():
            return
        at += CHUNK_HEADER.size + length + CHUNK_CRC_BYTES
