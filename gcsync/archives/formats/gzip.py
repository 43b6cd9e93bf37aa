"""gzip (RFC 1952): members end to end, each a header, deflate data, a CRC and a length.

Nothing says where a member ends, short of unpacking it, which an unchanged member is to be spared.
So a member is taken to end at the next thing that looks like a header, if a believable length
stands before that. Only in doubt is it unpacked: a gzip file inside a tar file shows through the
outer compression, header and all.
"""

from gcsync.archives.layout import MAX_FIELDS, ArchiveLayout, TooManyError, Wrapping
from gcsync.archives.signatures import Format
from gcsync.archives.strings import Buffered, Tick, Window, occurrences
from gcsync.archives.unpacking import DamagedError, Inflater
from gcsync.protocol.archives import FREE_BYTES, MAX_EXPANSION

_FIXED_BYTES = 10
_TRAILER_BYTES = 8
_HAS_CRC, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT, _RESERVED = 2, 4, 8, 16, 0xE0
_MOST_TEXT_BYTES = 4096  # of a name or comment
_BELIEVABLE_EXPANSION = 32
_LEAST_TEXT = 0x20202020  # four printable characters, read as a length


def survey(file: Buffered, layout: ArchiveLayout, tick: Tick) -> None:
    headers = (at for at in occurrences(file, Format.GZIP.value, tick) if _is_header(file, at))
    at = following = 0
    room = FREE_BYTES + MAX_EXPANSION * file.size
    for _ in range(MAX_FIELDS):
        if not _is_header(file, at) or (start := _data_start(file, at)) >= file.size:
            return
        while following <= start:
            following = next(headers, file.size)
        end = following - _TRAILER_BYTES
        if following == file.size:
            end = file.size  # with the trailer and any padding, or without if it is cut short
        elif not _believable(file, start, end):
            inflater = Inflater(Window(file, start, file.size - start), tick)
            try:
                for piece in inflater.pieces():
                    if (room := room - len(piece)) < 0:
                        return
                end = start + inflater.used
            except DamagedError:
                end = file.size
        end = min(end + _TRAILER_BYTES, file.size)
        layout.add_stream(start, end - start, Wrapping.DEFLATE)
        at = end
    raise TooManyError


def _is_header(file: Buffered, at: int) -> bool:
    header = file.read(at, _FIXED_BYTES)
    if len(header) < _FIXED_BYTES or not header.startswith(Format.GZIP.value):
        return False
    flags, effort = header[3], header[8]
    return not flags & _RESERVED and (at == 0 or effort in (0, 2, 4))


def _data_start(file: Buffered, at: int) -> int:
    flags = file.read(at + 3, 1)[0]
    at += _FIXED_BYTES
    if flags & _HAS_EXTRA:
        at += 2 + int.from_bytes(file.read(at, 2), "little")
    for text in (_HAS_NAME, _HAS_COMMENT):
        if flags & text:
            length = file.read(at, _MOST_TEXT_BYTES).find(0)
            at = file.size if length < 0 else at + length + 1
    return at + (2 if flags & _HAS_CRC else 0)


def _believable(file: Buffered, start: int, end: int) -> bool:
    """Whether a trailer at `end` would state a likely length for the data since `start`."""
    packed, length = end - start, int.from_bytes(file.read(end + 4, 4), "little")
    return packed > 0 and packed // 2 < length < min(_BELIEVABLE_EXPANSION * packed, _LEAST_TEXT)
