"""xz: a header, blocks of LZMA2 chunks, and an index. Several of these may stand end to end.

Each block is a stream of its own, so it does not matter whether one thread wrote the file or many.
Each chunk states its size, so nothing is unpacked to find the blocks.
"""

from gcsync.archives.layout import ArchiveLayout, Wrapping
from gcsync.archives.signatures import Format
from gcsync.archives.strings import Buffered, Tick, occurrences
from gcsync.archives.unpacking import xz_header_bytes

_HEADER_BYTES, _CHECK_TYPE_AT = 12, 7
_INDEX = b"\0"  # stands where the header of another block would begin
_LAST_CHUNK, _PACKED_CHUNK, _CHUNK_WITH_PROPERTIES = 0, 0x80, 0xC0
_CHUNK_HEADER_BYTES = 5


def survey(file: Buffered, layout: ArchiveLayout, tick: Tick) -> None:
    at = 0
    for start in occurrences(file, Format.XZ.value, tick):
        if start < at or start + _HEADER_BYTES > file.size:
            continue
        check_type = file.read(start + _CHECK_TYPE_AT, 1)[0] & 15
        check_bytes = 4 << (check_type - 1) // 3 if check_type else 0
        at = start + _HEADER_BYTES
        while (first := file.read(at, 1)) not in (b"", _INDEX):
            end = _chunks_end(file, at + xz_header_bytes(first), tick)
            layout.add_stream(at, end - at, Wrapping.XZ)
            at = end + (at - end) % 4 + check_bytes


def _chunks_end(file: Buffered, at: int, tick: Tick) -> int:
    """A block that is cut short ends with the file."""
    while header := file.read(at, _CHUNK_HEADER_BYTES):
        tick()
        if header[0] == _LAST_CHUNK:
            return at + 1
        if header[0] >= _PACKED_CHUNK:
            at += _CHUNK_HEADER_BYTES + (header[0] >= _CHUNK_WITH_PROPERTIES)
            at += int.from_bytes(header[3:5]) + 1
        else:
            at += 3 + int.from_bytes(header[1:3]) + 1
    return file.size
