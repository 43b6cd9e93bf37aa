"""Codes that correct insertions, deletions, wrong bytes and moved numbers: see docs/codes.md.

Each name is imported when first used, so that one code does not cost the start-up of the others.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gcsync.codes.byte_gc import ByteGCCode
    from gcsync.codes.byte_vt import ByteVTCode
    from gcsync.codes.errors import DecodingFailure, WorkLimitError
    from gcsync.codes.gc import GCCode
    from gcsync.codes.number_code import NumberCode
    from gcsync.codes.reed_solomon import ReedSolomonCode
    from gcsync.codes.textbook import TextbookDecoder
    from gcsync.codes.vt import VTCode
    from gcsync.codes.work import affordable, decoding_work

__all__ = [
    "ByteGCCode",
    "ByteVTCode",
    "DecodingFailure",
    "GCCode",
    "NumberCode",
    "ReedSolomonCode",
    "TextbookDecoder",
    "VTCode",
    "WorkLimitError",
    "affordable",
    "decoding_work",
]

_MODULES = {
    "ByteGCCode": "byte_gc",
    "ByteVTCode": "byte_vt",
    "DecodingFailure": "errors",
    "GCCode": "gc",
    "NumberCode": "number_code",
    "ReedSolomonCode": "reed_solomon",
    "TextbookDecoder": "textbook",
    "VTCode": "vt",
    "WorkLimitError": "errors",
    "affordable": "work",
    "decoding_work": "work",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
