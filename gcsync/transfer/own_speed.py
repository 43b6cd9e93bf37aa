"""How fast this side works, and what to tell a user whose job the kernel would have shortened."""

import functools
import time

import zstandard

from gcsync import kernel
from gcsync.engine.format.messages import Speed
from gcsync.protocol.engine import MAX_SLOWNESS

_USUAL_SECONDS = 200e-6  # for the sample, on the kind of server that the policy's times are for
_TRIES = 4  # the first ones fill the processor's caches


def own_speed() -> Speed:
    return Speed(kernel.enabled(), _slowness())


def missing_kernel_notice(peer: str, peer_speed: Speed | None) -> str:
    """Return a sentence on where the kernel is missing, or "" if it is not known to be."""
    here, there = not kernel.enabled(), peer_speed is not None and not peer_speed.has_kernel
    if not (here or there):
        return ""
    where = " and ".join(["on this machine"] * here + [f"on {peer}"] * there)
    return (
        f"This job would have been quicker with gcsync's compiled kernel, which is not in use "
        f"{where}. `gcsync --version -v` tells why; installing with a C compiler builds it."
    )


@functools.cache
def _slowness() -> int:
    """Time the compression of a sample. It counts CPU time, so a busy machine is no slow one."""
    sample, seconds = repr(list(range(0, 35_000, 7))).encode(), []
    for _ in range(_TRIES):
        began = time.thread_time()
        zstandard.compress(sample, 1)
        seconds.append(time.thread_time() - began)
    return min(max(int(min(seconds) / _USUAL_SECONDS), 1), MAX_SLOWNESS)
