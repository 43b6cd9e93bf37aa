"""zstd (RFC 8878): frames end to end. Each block states its size, so nothing is unpacked."""

from gcsync.archives.layout import ArchiveLayout, Wrapping
from gcsync.archives.signatures import Format
from gcsync.archives.strings import Buffered, Tick

_MAGIC_BYTES = _CHECKSUM_BYTES = 4
_SKIPPABLE_MAGIC = 0x184D2A5  # without its lowest four bits, which may be anything
_SINGLE_SEGMENT, _HAS_CHECKSUM = 0x20, 0x04
_DICTIONARY_ID_BYTES = (0, 1, 2, 4)
_BLOCK_HEADER_BYTES = 3
_ONE_BYTE_REPEATED = 1  # the type of a block


def survey(file: Buffered, layout: ArchiveLayout, tick: Tick) -> None:
    at = 0
    while len(head := file.read(at, 2 * _MAGIC_BYTES)) == 2 * _MAGIC_BYTES:
        tick()
        if head.startswith(Format.ZSTD.value):
            end = _frame_end(file, at, head[_MAGIC_BYTES], tick)
            layout.add_stream(at, end - at, Wrapping.ZSTD)
            at = end
        elif int.from_bytes(head[:_MAGIC_BYTES], "little") >> 4 == _SKIPPABLE_MAGIC:
            at += len(head) + int.from_bytes(head[_MAGIC_BYTES:], "little")
        else:
            return


def _frame_end(file: Buffered, at: int, flags: int, tick: Tick) -> int:
    """A frame that is cut short ends with the file."""
    single_segment = bool(flags & _SINGLE_SEGMENT)
    window_bytes, size_bytes = int(not single_segment), (int(single_segment), 2, 4, 8)[flags >> 6]
    at += _MAGIC_BYTES + 1 + window_bytes + _DICTIONARY_ID_BYTES[flags & 3] + size_bytes
    is_last = False
    while not is_last and at < file.size:
        tick()
        header = int.from_bytes(file.read(at, _BLOCK_HEADER_BYTES), "little")
        is_last, kind, size = bool(header & 1), header >> 1 & 3, header >> 3
        at += _BLOCK_HEADER_BYTES + (1 if kind == _ONE_BYTE_REPEATED else size)
    return min(at + (_CHECKSUM_BYTES if flags & _HAS_CHECKSUM else 0), file.size)
