"""One module a format. Each but `tar` has `survey(file, layout, tick)`, which adds what it finds.

A survey takes any bytes. It stops where a file makes no more sense, and keeps what it has found.
"""

from collections.abc import Iterable

from gcsync.archives.formats import gzip, pdf, png, tar, zip
from gcsync.archives.layout import Layout, TooManyError
from gcsync.archives.signatures import SIGNATURE_BYTES, Format, format_of
from gcsync.archives.strings import Buffered, String, Tick, Window

_SURVEYS = {
    Format.ZIP: zip.survey,
    Format.GZIP: gzip.survey,
    Format.PDF: pdf.survey,
    Format.PNG: png.survey,
}


def may_have_streams(content: String) -> bool:
    return bool(format_of(content.read(0, SIGNATURE_BYTES))) or tar.is_tar(content)


def survey(string: String, archives: Iterable[tuple[int, int]], tick: Tick) -> Layout:
    """The layout of a string that may have an archive at each (start, size).

    It is empty if they pass the limits of a layout, or if streams overlap, as in a zip bomb.
    """
    layout = Layout()
    try:
        for start, size in archives:
            whole = Buffered(Window(string, start, size))
            for at, length in tar.members(whole, tick) if tar.is_tar(whole) else [(0, size)]:
                if kind := format_of(whole.read(at, min(SIGNATURE_BYTES, length))):
                    layout.begin(start + at)
                    _SURVEYS[kind](Buffered(Window(string, start + at, length)), layout, tick)
    except TooManyError:
        return Layout()
    return layout if layout.settle() else Layout()
