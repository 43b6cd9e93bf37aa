"""Fuzz targets for the messages by which bases are chosen and named."""

from gcsync.archives.strings import InMemory
from gcsync.transfer.base_messages import BuiltOn, WantSamples
from gcsync.transfer.messages import pack
from gcsync.transfer.samples import split_samples, take_sample
from tests.support.archives import gzip_of, prose, rest

_FILES = [InMemory(prose(3000)), InMemory(gzip_of(prose(9000)))]


def samples(data):
    for sample in split_samples(data, [file.size for file in _FILES]):
        assert all(0 <= sample.likeness(old, 1000, rest) <= 1 for old in (*_FILES, InMemory(b"")))


def samples_seeds():
    return [b"".join(take_sample(file, rest) for file in _FILES)]


def want_samples(data):
    entries = WantSamples(data).entries()
    assert entries == sorted(set(entries)) and entries[0] >= 0


def want_samples_seeds():
    return [WantSamples.of([0, 7, 70_000]).gaps]


def built_on(data):
    assert all(0 <= index < 20 for index in BuiltOn(pack(data)).bases(20))


def built_on_seeds():
    return [b"3\0old\0" + b"19\0../a/b\0"]
