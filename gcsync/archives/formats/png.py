"""PNG: the picture is one zlib stream, cut into IDAT chunks that each have a CRC."""

from gcsync.archives.layout import ArchiveLayout, Wrapping
from gcsync.archives.signatures import Format
from gcsync.archives.strings import Buffered, Tick
from gcsync.archives.unpacking import CHUNK_CRC_BYTES, CHUNK_HEADER, image_chunks


def survey(file: Buffered, layout: ArchiveLayout, tick: Tick) -> None:
    at = len(Format.PNG.value)
    while len(header := file.read(at, CHUNK_HEADER.size)) == CHUNK_HEADER.size:
        tick()
        length, kind = CHUNK_HEADER.unpack(header)
        if kind == b"IDAT":
            end = max((chunk.start + chunk.size for chunk in image_chunks(file, at)), default=0)
            if end:
                layout.add_stream(at, end + CHUNK_CRC_BYTES - at, Wrapping.PNG)
            return
        if not kind.isalpha():
            return
        at += CHUNK_HEADER.size + length + CHUNK_CRC_BYTES
