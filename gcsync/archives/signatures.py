"""A format is known by a file's first bytes, never by its name."""

import enum

SIGNATURE_BYTES = 8


class Format(enum.Enum):
    ZIP = b"PK\x03\x04"
    GZIP = b"\x1f\x8b\x08"
    PDF = b"%PDF-"
    PNG = b"\x89PNG\r\n\x1a\n"


_SIGNATURES = tuple(kind.value for kind in Format)


def format_of(head: bytes) -> Format | None:
    if not head.startswith(_SIGNATURES):
        return None
    return next(kind for kind in Format if head.startswith(kind.value))
