"""The listing on the wire."""

import os
import random
import struct

import numpy as np
import pytest

from gcsync.errors import ProtocolError
from gcsync.files.disk.extents import Extents
from gcsync.files.disk.names import is_name
from gcsync.files.disk.tree import Tree
from gcsync.files.listing import columns
from gcsync.files.listing.columns import Columns
from gcsync.files.listing.scan import Scanner
from gcsync.protocol import varints
from gcsync.settings import Settings
from tests.support.mutations import mutated
from tests.support.trees import LONG_AGO, Link, write

FILE, FOLDER, LINK, NOTE = 0o100644, 0o40755, 0o124777, 0o4000


def pack(values):
    return varints.pack(np.array(values, np.uint64))


def forged(*entries):
    """Columns for (name, mode, size) or (name, mode, size, note); the first is the top."""
    notes = (struct.pack("<I", len(entry[3])) + entry[3] for entry in entries if entry[3:])
    return Columns(
        b"".join(entry[0] + b"\0" for entry in entries[1:]),
        pack([entry[1] for entry in entries]),
        pack([entry[2] for entry in entries]),
        bytes(len(entries)),
        b"".join(notes),
    )


def scanned(root):
    with Tree.at(root) as tree:
        return Scanner(tree, [b"t"]).run().listing


def test_the_example_of_the_specification(tmp_path):
    write(tmp_path, {"t/a": "hello", "t/d/l": Link("../a"), "t/e": ""})
    modes = {"t": 0o755, "t/a": 0o644, "t/d": 0o755, "t/e": 0o644}
    for path, time in {"t": 100, "t/a": 101, "t/d": 100, "t/e": 100, "t/d/l": 100}.items():
        os.utime(tmp_path / path, ns=(time, time), follow_symlinks=False)
    for path, mode in modes.items():
        (tmp_path / path).chmod(mode)
    assert [column.hex(" ") for column in columns.encode(scanned(tmp_path))] == [
        "61 00 64 00 65 00 6c 00",
        "ed 83 01 a4 83 02 ed 83 01 a4 83 02 ff d3 02",
        "03 05 01 00 00",
        "c8 01 02 01 00 00",
        "04 00 00 00 2e 2e 2f 61",
    ]


def test_a_damaged_listing_parses_or_is_refused(tmp_path):
    entries = {"t/a/b/c": "1", "t/a/l": Link("x"), "t/.gcsyncignore": "*.o", "t/z": "data"}
    write(tmp_path, entries, LONG_AGO)
    os.truncate(tmp_path / "t/z", 1 << 30)
    for folder in "t", "t/a", "t/a/b":
        os.utime(tmp_path / folder, ns=(0, 0))
    listing = scanned(tmp_path)
    good, rng, refusals = columns.encode(listing), random.Random(0), 0
    assert vars(columns.decode(good, [b"t"], Settings())) == vars(listing)
    for _ in range(2500):
        name = rng.choice(good._fields)
        try:
            found = columns.decode(
                good._replace(**{name: mutated(getattr(good, name), rng)}), [b"t"], Settings()
            )
        except ProtocolError:
            refusals += 1
            continue
        paths = [found.path(index).split(b"/") for index in range(len(found))]
        assert all(path[0] == b"t" and all(map(is_name, path)) for path in paths)
        assert len(set(map(tuple, paths))) == len(paths)
    assert 0 < refusals < 2500


@pytest.mark.parametrize(
    ("entries", "fault"),
    [
        ([(b"t", FOLDER, 2), (b"a", FILE, 0)], "more children than there are"),
        ([(b"t", LINK, 0, b"/"), (b"a", FILE, 0)], "in no folder"),
        ([(b"t", LINK, 1, b"/"), (b"a", FILE, 0)], "no file, folder or link"),
        ([(b"t", FOLDER, 2), (b"b", FILE, 0), (b"a", FILE, 0)], "out of order"),
        ([(b"t", FOLDER, 1), (b"", FILE, 0)], "no file can have"),
        ([(b"t", FOLDER, 1), (b"x" * 1025, FILE, 0)], "no file can have"),
        ([(b"t", FOLDER, 1), (b".gcsync-" + b"0" * 16 + b"-" + b"0" * 16, FILE, 0)], "partial"),
        ([(b"t", FOLDER, 1), (b"a", 0, 0)], "no file, folder or link"),
        ([(b"t", 0o20666, 0)], "no file, folder or link"),
        ([(b"t", FILE | 1 << 40, 0)], "no file, folder or link"),
        ([(b"t", FILE, 1 << 46)], "64 TiB"),
        ([(b"t", FOLDER, 1)] * 300 + [(b"f", FILE, 0)], "256 deep"),
        ([(b"x" * 1000, FOLDER, 1)] * 6 + [(b"f", FILE, 0)], "4096 bytes"),
        ([(b"t", LINK, 0)], "too few notes"),
        ([(b"t", LINK, 0, b"a\0")], "impossible link"),
        ([(b"t", LINK, 0, b"a" * 5000)], "impossible link"),
        ([(b"t", FILE, 0, b"surplus")], "do not fit"),
        ([(b"t", FILE | NOTE, 10, pack([5, 6]))], "map of holes"),
        ([(b"t", FILE | NOTE, 10, pack([2**64 - 1, 11]))], "map of holes"),
        ([(b"t", FILE | NOTE, 0, bytes(2**19 + 2))], "more than 524,288"),
    ],
)
def test_each_limit(entries, fault):
    with pytest.raises(ProtocolError, match=fault):
        columns.decode(forged(*entries), [b"t"], Settings())


def test_numbers_survive_the_trip_and_junk_is_refused():
    rng = random.Random(0)
    values = [0, 127, 128, 2**64 - 1, *(rng.getrandbits(rng.randint(1, 64)) for _ in range(500))]
    assert varints.unpack(pack(values), len(values)).tolist() == values
    for junk in b"\x80", b"\x80" * 10 + b"\x00", bytes(3):
        with pytest.raises(ProtocolError):
            varints.unpack(junk, 2)


def test_a_map_of_holes_places_each_byte_or_is_refused():
    rng = random.Random(0)
    for _ in range(300):
        steps = [rng.randrange(4) for _ in range(2 * rng.randint(1, 5))]
        is_data = [number % 2 for number, step in enumerate(steps) for _ in range(step)]
        places = [at for at, data in enumerate(is_data) if data]
        start = rng.randint(0, len(places))
        spans = Extents.parse(pack(steps), len(is_data)).spans(start, len(places) - start)
        assert [at + n for at, length in spans for n in range(length)] == places[start:]
        try:
            extents = Extents.parse(mutated(pack(steps), rng), len(is_data))
        except ProtocolError:
            continue
        assert all(at + n <= len(is_data) for at, n in extents.spans(0, extents.size))
