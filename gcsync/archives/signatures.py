"""A format is known by a file's first bytes, never by its name."""

import enum

SIGNATURE_BYTES = 8


class Format(enum.Enum):
    ZIP = b"PK\x03\x04"
    GZIP = b"\x1f\x8b\x08"
    PDF = b"%PDF-"
    PNG = b"\x89PNG\r\n\x1a\n"
    XZ = b"\xfd7zXZ\x00"
    ZSTD = b"\x28\xb5\x2f\xfd"


_SIGNATURES = tuple(kind.value for kind in Format)


def format_of(head: bytes) -> Format | None:
    if not head.startswith(_SIGNATURES):
        return None
    return next(kind for kind in Format if head.startswith(kind.value))


def is_zlib_header(head: bytes) -> bool:
    """RFC 1950: method 8, a window of at most 32 KiB, no dictionary, and a multiple of 31."""
    header = int.from_bytes(head[:2])
    return header & 0x8F20 == 0x0800 and header % 31 == 0
