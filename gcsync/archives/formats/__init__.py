"""One module for each format. Its `survey(file, layout, tick)` adds the streams that it finds.

A survey takes any bytes. It stops where a file makes no more sense, and keeps what it has found.
"""

from collections.abc import Iterable

from gcsync.archives import containers
from gcsync.archives.formats import gzip, pdf, png, xz, zip, zstd
from gcsync.archives.layout import ArchiveLayout, TooManyError, Wrapping
from gcsync.archives.signatures import SIGNATURE_BYTES, Format, format_of, is_zlib_header
from gcsync.archives.strings import Buffered, String, Tick, Window

_SURVEYS = {
    Format.ZIP: zip.survey,
    Format.GZIP: gzip.survey,
    Format.PDF: pdf.survey,
    Format.PNG: png.survey,
    Format.XZ: xz.survey,
    Format.ZSTD: zstd.survey,
}


def may_have_streams(content: String, wrapping: Wrapping) -> bool:
    """Return whether the content of a stream looks like an archive itself."""
    head = content.read(0, min(containers.HEAD_BYTES, content.size))
    if wrapping is Wrapping.ASCII85 and is_zlib_header(head):  # a PDF stream with two filters
        return True
    return format_of(head) is not None or containers.is_container(head)


def survey(string: String, archives: Iterable[tuple[int, int]], tick: Tick) -> ArchiveLayout:
    """Find the layout of a string that may have an archive at each (start, size).

    The layout is empty if it would pass its limits, or if streams overlap, as in a zip bomb.
    """
    layout = ArchiveLayout()
    try:
        for start, size in archives:
            whole = Buffered(Window(string, start, size))
            for at, length in containers.leaves(whole, tick):
                head = whole.read(at, min(SIGNATURE_BYTES, length))
                if kind := format_of(head):
                    layout.begin(start + at)
                    _SURVEYS[kind](Buffered(Window(string, start + at, length)), layout, tick)
                elif length == size and is_zlib_header(head):
                    layout.begin(start)
                    layout.add_stream(0, size, Wrapping.ZLIB)
    except TooManyError:
        return ArchiveLayout()
    return layout if layout.sort_streams() else ArchiveLayout()
