"""Forms and messages written out from protocols/archives.md, so that both sides cannot drift."""

import zlib

import pytest

from gcsync.archives.form.closing import MisfitError
from gcsync.archives.strings import InMemory
from gcsync.errors import ProtocolError
from gcsync.protocol.codec import encode
from gcsync.transfer.archives.messages import Built, Forms, Has, Known, Offer, Streams
from tests.support.archives import closed

STORED_ABC = bytes.fromhex("06080f 03 0168 0174")  # the head "h" and the tail "t"


def test_every_operation():
    script = [
        b"\x10<<",  # plain
        b"\x0c",  # mark 0, and the origin
        b"\x19",  # three bytes aside
        b"\x02",  # known
        b"\x04",  # mark 1
        b"\x03",  # pack
        b"\x16\x02",  # mark 1, in two bytes
        b"\x1f\x00",  # the same in three digits
        b"\x15\x01\x01",  # repeat two bytes from one after mark 0
    ]
    form = b"".join(script), b"xyz", STORED_ABC + b"\x00", b"abc"
    file = b"<<xyzKNOWNhabct\x08\x00008yz"
    assert closed(form, len(file), [InMemory(b"KNOWN")]) == file


def test_chunks():
    def chunk(data):
        return len(data).to_bytes(4) + b"IDAT" + data + zlib.crc32(b"IDAT" + data).to_bytes(4)

    file = chunk(b"ha") + chunk(b"") + chunk(b"bct")
    assert closed((b"\x03", b"", STORED_ABC + b"\x03\x02\x00\x03", b"abc"), len(file)) == file


def test_messages():
    messages = {
        Offer.of({0: b"", 3: b"hh"}, b"f", 5 << 20): "95 20 c4020005 c4026868 c40166 05",
        Streams.of([0, 1], b"12345678"): "93 21 c4020001 c4083132333435363738",
        Known.of([False, True, True]): "92 22 c403000102",
        Forms.of([(Has(0), []), (Has(3), [1, 0, 2, 300])]): "92 23 c407 00 03010002ac02",
        Built.of([]): "91 24",
    }
    assert [encode(m) for m in messages] == [bytes.fromhex(text) for text in messages.values()]


@pytest.mark.parametrize(
    "script",
    [b"\x10x", b"\x00", b"\x09", b"\x02", b"\x16\x00", b"\x04\x5e\x00", b"\x03\x03", b"\xff" * 12],
)
def test_a_malformed_script_is_refused(script):
    with pytest.raises(ProtocolError):
        closed((script, b"", (STORED_ABC + b"\x00") * 2, b"abcabc"), 10, streams=1)


@pytest.mark.parametrize("size", [1, 3])
def test_a_result_of_the_wrong_size_is_no_result(size):
    with pytest.raises(MisfitError):
        closed((b"\x10xx", b"", b"", b""), size)
