"""Small archives of each format, and their way through the open form."""

import contextlib
import functools
import io
import random
import struct
import subprocess
import tarfile
import zipfile
import zlib

import pytest

from gcsync.archives.form.closing import close_file
from gcsync.archives.form.contents import ExactUnpacker
from gcsync.archives.form.opening import open_file
from gcsync.archives.form.script import Form
from gcsync.archives.form.tokens import is_available
from gcsync.archives.formats import survey
from gcsync.archives.packers.recipes import Packer
from gcsync.archives.packers.search import FIRST_CREDIT, PackingClock, RecipeSearch
from gcsync.archives.scratch import Scratch
from gcsync.archives.strings import InMemory, Window

needs_tokens = pytest.mark.skipif(not is_available(), reason="needs the compiled kernel")


@functools.cache
def prose(size, seed=0):
    rng = random.Random(seed)
    words = [bytes(rng.choices(b"etaoinshrdlu", k=rng.randint(2, 9))) for _ in range(500)]
    return b" ".join(rng.choices(words, k=size // 4 + 1))[:size]


def edited(text):
    return text[:100] + b"an edit near the start" + text[100:]


def deflate(data, level=6, memory_level=8, strategy=0, bits=-15):
    state = zlib.compressobj(level, zlib.DEFLATED, bits, memory_level, strategy)
    return state.compress(data) + state.flush()


def gzip_of(data, **settings):
    return deflate(data, bits=31, **settings)


def gzip_by_program(data, *options):
    return subprocess.run(["gzip", "-n", *options], input=data, capture_output=True).stdout


def foreign_gzip_of(data):
    """As by a packer that we lack: its blocks end where no recipe ends them."""
    state = zlib.compressobj(6, zlib.DEFLATED, 31)
    parts = (data[at : at + 5000] for at in range(0, len(data), 5000))
    return b"".join(state.compress(p) + state.flush(zlib.Z_BLOCK) for p in parts) + state.flush()


def zip_of(entries, method=zipfile.ZIP_DEFLATED, day=1, seekable=True):
    class Pipe(io.BytesIO):
        def seek(self, *_):
            raise OSError

    file = io.BytesIO() if seekable else Pipe()
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in entries.items():
            archive.writestr(zipfile.ZipInfo(name, (2024, 1, day, 0, 0, 0)), data, method)
    return file.getvalue()


def tar_of(entries):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for name, data in entries.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return file.getvalue()


def ar_of(members):
    parts = (b"%-48s%-10d`\n%s" % (b"name/", len(m), m + b"\n" * (len(m) % 2)) for m in members)
    return b"!<arch>\n" + b"".join(parts)


def png_of(rows, chunk_bytes=8192, **settings):
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + zlib.crc32(kind + data).to_bytes(4)

    packed = deflate(rows, **{"bits": 15, "strategy": zlib.Z_FILTERED, **settings})
    parts = (packed[at : at + chunk_bytes] for at in range(0, len(packed), chunk_bytes))
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", 99, len(rows) // 100, 8, 0, 0, 0, 0))
    data = b"".join(chunk(b"IDAT", part) for part in parts)
    return b"\x89PNG\r\n\x1a\n" + header + data + chunk(b"IEND", b"")


def pdf_of(pages, pack=zlib.compress):
    file, table = b"%PDF-1.4\n", b"xref\n0 %d\n0000000000 65535 f \n" % (len(pages) + 1)
    for number, page in enumerate(map(pack, pages), 1):
        table += b"%010d 00000 n \n" % len(file)
        file += b"%d 0 obj\n<</Length %d/Filter/FlateDecode>>\n" % (number, len(page))
        file += b"stream\n%s\nendstream\nendobj\n" % page
    return file + table + b"trailer\n<<>>\nstartxref\n%d\n%%%%EOF\n" % len(file)


def rest():
    """A tick that stops nothing."""


def layout_of(data):
    return survey(InMemory(data), [(0, len(data))], rest)


def opened(data, known=(), packers=tuple(Packer), room=1 << 30, credit=FIRST_CREDIT, tokens=False):
    """What `open_file` makes of `data`, with the form as bytes. `known` numbers streams."""
    layout = layout_of(data)
    flags = [number in known for number in range(len(layout.streams))]
    unpacker = ExactUnpacker(RecipeSearch(packers, credit), PackingClock(), tokens, rest)
    with contextlib.ExitStack() as stack:
        into = Form(*(stack.enter_context(Scratch()) for _ in range(4)))
        result = open_file(InMemory(data), layout, flags, unpacker, into, room, rest)
        if result is not None:
            result.form = Form(*(part.read(0, part.size) for part in result.form))
    return result


def closed(form, size, known=(), streams=1 << 17):
    with Scratch() as output:
        close_file(Form(*map(InMemory, form)), known, streams, output, size, rest)
        return output.read(0, output.size)


def round_trip(data, known=(), **options):
    """Open `data`, check that the form gives it back, and return it if it has one."""
    result, streams = opened(data, known, **options), layout_of(data).streams
    kept = [Window(InMemory(data), *streams[number][:2]) for number in sorted(known)]
    assert result is None or closed(result.form, len(data), kept) == data
    return result
