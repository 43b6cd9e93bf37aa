import numpy as np

from gcsync.codes import gf256
from tests.support.kernel import needs_kernel, same_at_every_level

pytestmark = needs_kernel


def test_syndromes_of_every_block_size():
    rng = np.random.default_rng(1)
    for size in range(256):
        first = int(rng.integers(256))
        stop = min(255, first + int(rng.integers(20)))
        blocks = rng.integers(256, size=(size % 4, size), dtype=np.uint8)
        same_at_every_level(gf256.syndromes, blocks, first, stop)
