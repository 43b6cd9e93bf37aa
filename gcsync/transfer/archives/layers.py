"""What both sides do alike with the strings of one layer.

The first layer's strings are files. A later layer's are the contents of the layer before it.
"""

import contextlib
from collections.abc import Iterator, Sequence

import xxhash

from gcsync.archives.form.script import Form
from gcsync.archives.formats import survey
from gcsync.archives.layout import MAX_FIELDS, ArchiveLayout
from gcsync.archives.scratch import Scratch
from gcsync.archives.strings import String, Tick, Window, pieces
from gcsync.protocol.archives import (
    FREE_BYTES,
    MAX_EXPANSION,
    MAX_STREAMS,
    STREAM_HASH_BYTES,
)


class LayoutFinder:
    """Keeps the layouts of one layer within limits together, since all are held at once."""

    def __init__(self, tick: Tick) -> None:
        self._streams, self._fields, self._tick = MAX_STREAMS, MAX_FIELDS, tick

    def layout(self, string: String, archives: Sequence[tuple[int, int]]) -> ArchiveLayout:
        layout = survey(string, archives, self._tick)
        if not 0 < len(layout.streams) <= self._streams or layout.field_count > self._fields:
            return ArchiveLayout()
        self._streams -= len(layout.streams)
        self._fields -= layout.field_count
        return layout


def short_hash(string: String, length: int, seed: int, tick: Tick) -> bytes:
    digest = xxhash.xxh3_64(seed=seed)
    for piece in pieces(string, tick):
        digest.update(piece)
    return digest.digest()[:length]


def stream_hashes(string: String, layout: ArchiveLayout, seed: int, tick: Tick) -> list[bytes]:
    streams = (Window(string, stream.start, stream.size) for stream in layout.streams)
    return [short_hash(stream, STREAM_HASH_BYTES, seed, tick) for stream in streams]


def room_for(file_size: int) -> int:
    """The most that a file's forms may hold, all layers together."""
    return FREE_BYTES + MAX_EXPANSION * file_size


def synced_parts(forms: Sequence[Form[String]]) -> list[String]:
    """What the engine syncs of one file. Each form but the first stands for the contents above."""
    return [*(part for form in forms for part in form[:-1]), forms[-1].contents]


@contextlib.contextmanager
def scratch_form() -> Iterator[Form[Scratch]]:
    with Scratch() as script, Scratch() as asides, Scratch() as recipes, Scratch() as contents:
        yield Form(script, asides, recipes, contents)
