"""The quick searches find what a plain one would."""

import gc
import random

import pytest

import gcsync.numpy64 as np
from gcsync.engine import MemorySource
from gcsync.engine.arrays import low_bits, rows_at
from gcsync.engine.format.alphabets import BITS, BYTES
from gcsync.engine.search import windows
from gcsync.engine.strings.runs import run_lengths
from gcsync.engine.strings.text import Text
from tests.support.engine import some_text


@pytest.mark.parametrize(
    ("alphabet", "span"), [(BYTES, 16), (BYTES, 48), (BYTES, 1024), (BITS, 8), (BITS, 25)]
)
@pytest.mark.parametrize("seed", range(8))
def test_windows_yield_every_match_and_no_other(seed, alphabet, span):
    rng = random.Random(seed)
    data = np.frombuffer(some_text(rng, 6000), np.uint8) & (1 << alphabet.bits) - 1
    every = alphabet.anchors(rows_at(data, np.arange(len(data) - span + 1), span), seed)
    widths = np.array([rng.choice([3, 8, 25]) for _ in range(5)])
    anchors = low_bits(every[rng.choices(range(len(every)), k=5)], widths)
    firsts, counts = (np.array(rng.choices(range(low, 6000), k=5)) for low in (-2000, 0))

    text = Text(MemorySource(data.tobytes()), lambda: None)
    batches = windows.search(text, alphabet, anchors, widths, (firsts, counts), span, seed)
    found = [pair for batch in batches for pair in zip(*batch, strict=True)]
    assert sorted(found) == [
        (window, place)
        for window in range(5)
        for place in np.flatnonzero(low_bits(every, widths[window]) == anchors[window])
        if 0 <= place - firsts[window] < counts[window]
    ]


@pytest.mark.parametrize("seed", range(20))
def test_run_lengths(seed):
    rng = random.Random(seed)
    counts = rng.choices([1, 2, 15, 16, 17, 79, 5000], k=rng.randint(1, 9))
    data = b"".join(bytes([rng.randrange(3)]) * count for count in counts)
    starts = rng.choices(range(len(data)), k=50)
    most = [rng.randint(1, len(data) - start) for start in starts]
    parts = [data[start : start + limit] for start, limit in zip(starts, most, strict=True)]
    found = run_lengths(Text(MemorySource(data), lambda: None), np.array(starts), np.array(most))
    assert found.tolist() == [len(part) - len(part.lstrip(part[:1])) for part in parts]


def test_a_process_keeps_only_so_much_text_in_memory(monkeypatch):
    class Counting(MemorySource):
        reads = 0

        def read(self, offset, length):
            self.reads += 1
            return super().read(offset, length)

    def is_kept(source, text):
        text.load()
        before = source.reads
        assert text.read(5, 3) == bytes(3)
        return source.reads == before

    gc.collect()
    monkeypatch.setattr("gcsync.engine.strings.text.RESIDENT_TOTAL", 50 << 20)
    sources = [Counting(bytes(20 << 20)) for _ in range(3)]
    texts = [Text(source, lambda: None) for source in sources]
    assert list(map(is_kept, sources, texts)) == [True, True, False]
    texts[0].unload()
    assert is_kept(sources[2], texts[2])
