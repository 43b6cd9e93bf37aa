import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcsync.errors import ProtocolError
from gcsync.net.records import MAX_FRAME, MAX_RECORD, FrameDecoder, Plain, encode_frames

SIZES = st.integers(0, 300) | st.integers(MAX_RECORD - 5, MAX_RECORD + 5) | st.integers(0, 200_000)


def encoded(*frames):
    return b"".join(encode_frames(frames, Plain()))


def test_the_bytes_of_the_specification():
    assert encoded() == b"\x00"
    assert encoded(b"hi", b"", b"!") == bytes.fromhex("06 02 6869 00 01 21")
    assert encoded(b"x" * 300) == bytes.fromhex("ae02 ac02") + b"x" * 300


@settings(derandomize=True, deadline=None)
@given(st.lists(st.lists(SIZES, max_size=4), max_size=4), st.integers())
def test_frames_survive_any_cuts(flights, seed):
    chance = random.Random(seed)
    flights = [[chance.randbytes(size) for size in sizes] for sizes in flights]
    stream = b"".join(encoded(*frames) for frames in flights)
    decoder, received = FrameDecoder(Plain()), []
    while stream:
        cut = chance.choice([1, 1, 2, 3, 100, MAX_RECORD, 100_000])
        received += decoder.feed(stream[:cut])
        stream = stream[cut:]
    assert received == [frame for frames in flights for frame in frames]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.binary(max_size=300))
def test_any_bytes_decode_or_raise_the_one_error(data):
    try:
        frames = list(FrameDecoder(Plain()).feed(data))
    except ProtocolError:
        return
    assert sum(len(frame) + 1 for frame in frames) <= len(data)


@pytest.mark.parametrize("stream", ["f0ff03", "80808080", "04 8180c008", "04 80808080"])
def test_lengths_past_the_limits_are_refused_before_their_bytes_arrive(stream):
    with pytest.raises(ProtocolError):
        list(FrameDecoder(Plain()).feed(bytes.fromhex(stream)))


def test_an_oversized_frame_is_not_sent():
    with pytest.raises(ValueError, match="at most"):
        encode_frames([bytes(MAX_FRAME + 1)], Plain())
