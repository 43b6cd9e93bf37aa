"""zip and zip64 (PKWARE's APPNOTE): entries, each a header and data, and a directory at the end.

The directory gives every entry's place and packed size, so nothing is unpacked to find them.
A file without one, such as a partial file, is read from header to header.
"""

import struct
from typing import NamedTuple

from gcsync.archives.layout import ArchiveLayout, FieldKind, Wrapping
from gcsync.archives.signatures import SIGNATURE_BYTES, Format, format_of
from gcsync.archives.strings import Buffered, Tick, occurrences

_END = struct.Struct("<4s12xI2x")  # signature, the directory's offset
_LOCATOR = struct.Struct("<4s4xQ4x")  # signature, the offset of zip64's end record
_END_64 = struct.Struct("<4s44xQ")  # signature, the directory's offset
_HEADER = struct.Struct("<4s22xHH")  # signature, lengths of the name and the extra field
_HEADER_DETAILS = struct.Struct("<6xHH8xI")  # flags, method, packed size
_RECORD = struct.Struct("<4s4xHH8xIIHHH8xI")
_RECORD_SIGNATURE = b"PK\x01\x02"
_EXTRA = struct.Struct("<HH")  # kind and length of one part of an extra field

# The time, the CRC, both sizes and the name's length stand in the header and again in the record.
_TIME_IN_HEADER, _TIME_IN_RECORD, _TIME_BYTES, _SHARED_BYTES = 10, 12, 4, 18
_OFFSET_IN_RECORD = 42
_DESCRIPTOR_BYTES = 16  # of the CRC and sizes that follow the data, as a rule
_MOST_COMMENT_BYTES = 0xFFFF
_SEE_ZIP64, _ZIP64_EXTRA = 0xFFFFFFFF, 1
_ENCRYPTED, _SIZES_FOLLOW_DATA = 1, 8
_STORED, _DEFLATED = 0, 8


class _DirectoryRecord(NamedTuple):
    signature: bytes
    flags: int
    method: int
    packed_size: int
    size: int
    name_bytes: int
    extra_bytes: int
    comment_bytes: int
    offset: int


def survey(file: Buffered, layout: ArchiveLayout, tick: Tick) -> None:
    at, directory = _directory_start(file), Buffered(file)
    if at == file.size:
        _follow_headers(file, layout, tick)
    while len(fixed := directory.read(at, _RECORD.size)) == _RECORD.size:
        tick()
        record = _DirectoryRecord(*_RECORD.unpack(fixed))
        extra_at = at + _RECORD.size + record.name_bytes
        end = extra_at + record.extra_bytes + record.comment_bytes
        if record.signature != _RECORD_SIGNATURE or end > file.size:
            return
        offset_field = at + _OFFSET_IN_RECORD, 4
        if _SEE_ZIP64 in (record.packed_size, record.offset):
            record, wide_at = _widen(record, directory.read(extra_at, record.extra_bytes))
            offset_field = (extra_at + wide_at, 8) if wide_at else offset_field
        else:
            layout.add_aside(extra_at, record.extra_bytes)  # more times, as a rule
        if _add_entry(file, layout, record, at):
            layout.add_reference(FieldKind.BINARY_OFFSET, *offset_field, record.offset)
            shared = _TIME_BYTES if record.flags & _SIZES_FOLLOW_DATA else _SHARED_BYTES
            for here, size, there in (
                (_TIME_IN_RECORD, shared, _TIME_IN_HEADER),
                (_RECORD.size, record.name_bytes, _HEADER.size),
            ):
                layout.add_reference(FieldKind.REPEAT, at + here, size, record.offset + there)
        at = end


def _follow_headers(file: Buffered, layout: ArchiveLayout, tick: Tick) -> None:
    """Each entry ends where its header says, or else where the next header seems to begin."""
    headers, at = occurrences(file, Format.ZIP.value, tick), 0
    while len(fixed := file.read(at, _HEADER.size)) == _HEADER.size:
        signature, name_bytes, extra_bytes = _HEADER.unpack(fixed)
        flags, method, size = _HEADER_DETAILS.unpack_from(fixed)
        start = at + _HEADER.size + name_bytes + extra_bytes
        if signature != Format.ZIP.value:
            return
        if flags & _SIZES_FOLLOW_DATA or size == _SEE_ZIP64:
            at = next((header for header in headers if header >= start), file.size)
            described = flags & _SIZES_FOLLOW_DATA and at < file.size
            size = at - start - (_DESCRIPTOR_BYTES if described else 0)
        else:
            at = start + size
        if method == _DEFLATED and not flags & _ENCRYPTED:
            layout.add_stream(start, min(size, file.size - start), Wrapping.DEFLATE)
        tick()


def _directory_start(file: Buffered) -> int:
    """The file's size if there is no directory."""
    start = max(0, file.size - _END.size - _MOST_COMMENT_BYTES - _LOCATOR.size)
    tail = file.read(start, file.size - start)
    at = tail.rfind(b"PK\x05\x06", 0, max(0, len(tail) - _END.size + 4))
    if at < 0:
        return file.size
    offset: int = _END.unpack_from(tail, at)[1]
    if at >= _LOCATOR.size:
        signature, place = _LOCATOR.unpack_from(tail, at - _LOCATOR.size)
        if signature == b"PK\x06\x07" and place + _END_64.size <= file.size:
            offset = _END_64.unpack(file.read(place, _END_64.size))[1]
    return offset if file.read(offset, 4) == _RECORD_SIGNATURE else file.size


def _widen(record: _DirectoryRecord, extra: bytes) -> tuple[_DirectoryRecord, int]:
    """The record with zip64's numbers, and the place of its offset in `extra`, or 0."""
    at = offset_at = 0
    while at + _EXTRA.size <= len(extra):
        kind, length = _EXTRA.unpack_from(extra, at)
        at += _EXTRA.size
        if kind == _ZIP64_EXTRA:
            numbers = [record.size, record.packed_size, record.offset]
            for which, number in enumerate(numbers):
                if number == _SEE_ZIP64 and at + 8 <= len(extra):
                    numbers[which] = int.from_bytes(extra[at : at + 8], "little")
                    offset_at, at = at if which == 2 else 0, at + 8
            size, packed, offset = numbers
            return record._replace(size=size, packed_size=packed, offset=offset), offset_at
        at += length
    return record, 0


def _add_entry(
    file: Buffered, layout: ArchiveLayout, record: _DirectoryRecord, record_at: int
) -> bool:
    """Return whether the entry is where its record says."""
    if record.offset + _HEADER.size > record_at:
        return False
    signature, name_bytes, extra_bytes = _HEADER.unpack(file.read(record.offset, _HEADER.size))
    start = record.offset + _HEADER.size + name_bytes + extra_bytes
    if signature != Format.ZIP.value or start + record.packed_size > record_at:
        return False
    layout.add_mark(record.offset)
    layout.add_aside(record.offset + _TIME_IN_HEADER, _TIME_BYTES)
    layout.add_aside(start - extra_bytes, extra_bytes)
    if record.flags & _ENCRYPTED:
        return True
    if record.method == _DEFLATED:
        layout.add_stream(start, record.packed_size, Wrapping.DEFLATE)
    elif record.method == _STORED and format_of(file.read(start, SIGNATURE_BYTES)):
        layout.add_stream(start, record.packed_size, Wrapping.STORED)
    return True
