"""Large strings are read and hashed in further threads, during the rounds and the writing."""

import random
import threading

import pytest

from gcsync.engine import MemorySource, MemoryTarget, Options, Receiver, Sender
from gcsync.engine.format.messages import Verdict
from gcsync.engine.rebuild import assembly
from gcsync.engine.strings import background, text
from tests.support.engine import converse, edited

SIZE = 200_000


class Shared(MemorySource):
    """It notes what other threads read, and says that only its first half is cached."""

    safe_for_threads = True

    def __init__(self, data):
        super().__init__(data)
        self.read_elsewhere, self.at_the_end = [], threading.Event()

    def is_cached(self, offset):
        return offset < self.size // 2

    def read(self, offset, length):
        data = super().read(offset, length)
        if threading.current_thread() is not threading.main_thread():
            self.read_elsewhere.append(offset)
            if offset + length == self.size:
                self.at_the_end.set()
        return data

    def change(self, data):
        self._data = data


@pytest.fixture(autouse=True)
def _small_strings_count_as_large(monkeypatch):
    monkeypatch.setattr(text, "RESIDENT_SIZE", -1)
    monkeypatch.setattr(assembly, "WINDOW", 4096)
    monkeypatch.setattr(background, "CHUNK", 4096)
    monkeypatch.setattr(background, "_STRETCH", SIZE // 10)


def peers(old, new):
    target = MemoryTarget([new.size])
    receiver = Receiver(old, [new.size], [(0, old.size)], target, 0)
    return Sender(new, [new.size], Options(), 0), receiver, target


def verdicts(frames):
    return sum(frame[1] == Verdict.KIND for frame in frames)


@pytest.mark.parametrize("seed", range(4))
def test_the_copy_is_exact_in_one_pass(seed):
    rng = random.Random(seed)
    old = rng.randbytes(SIZE)
    new = edited(rng, old, 5)
    sender, receiver, target = peers(Shared(old), Shared(new))
    assert verdicts(converse(sender, receiver)) == 1
    assert target.files == [new] and sender.stats == receiver.stats


def test_a_string_that_changes_after_its_early_digest_takes_a_second_pass():
    rng = random.Random(0)
    old, later, new = rng.randbytes(SIZE), rng.randbytes(SIZE), Shared(rng.randbytes(SIZE))
    sender, receiver, target = peers(Shared(old), new)
    sender.receive(sender.poll() or receiver.poll())
    receiver.poll()
    receiver.receive(sender.poll())
    assert new.at_the_end.wait(30)
    new.change(later)
    assert verdicts(converse(sender, receiver)) == 2
    assert target.files == [later]


def test_the_receiver_reads_ahead_what_is_not_cached_before_any_question_comes():
    old = Shared(bytes(SIZE))
    _, receiver, _ = peers(old, Shared(bytes(SIZE)))
    threads = set(threading.enumerate())
    assert receiver.poll() and not receiver.poll()
    assert old.at_the_end.wait(30)
    assert min(old.read_elsewhere) == SIZE // 2
    receiver.close()
    assert set(threading.enumerate()) <= threads
