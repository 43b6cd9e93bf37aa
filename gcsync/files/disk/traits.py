"""What a destination can store, and what we may set there. Finding out writes nothing."""

import contextlib
import os
import time
from dataclasses import field

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync.files.disk.file_systems import FileSystem, file_system
from gcsync.values import value

SECOND = 10**9
# Of FAT; of ext3, HFS+ and some SMB and NFS servers; of exFAT; of others; and of NTFS.
_GRAINS = (2 * SECOND, SECOND, 10**7, 10**6, 10**3, 100)


@value
class Traits:
    grain: int = 1
    """The nanoseconds to which it rounds a time."""
    stores_modes: bool = True
    umask: int = 0o022
    user: int = field(default_factory=os.geteuid)
    groups: frozenset[int] = field(
        default_factory=lambda: frozenset([os.getegid(), *os.getgroups()])
    )
    now: int = field(default_factory=time.time_ns)

    @classmethod
    def of(cls, folder: int, times: NDArray[np.int64], modes: NDArray[np.int64]) -> "Traits":
        """Judge by the `times` and `modes` of entries in `folder`, or by itself if there are none.

        `times` must include ctimes: only the system sets those, so they are never round by choice.
        """
        status, kind = os.fstat(folder), file_system(folder)
        times = times if len(times) else np.array([status.st_ctime_ns])
        grain = next((grain for grain in _GRAINS if not (times % grain).any()), 1)
        all_open = status.st_mode & 0o777 == 0o777 and bool((modes & 0o777 == 0o777).all())
        made_up = kind is FileSystem.FAT or (kind is FileSystem.FOREIGN and all_open)
        return cls(grain, not made_up, current_umask())


def current_umask() -> int:
    with contextlib.suppress(OSError), open("/proc/self/status", "rb") as lines:
        for line in lines:
            if line.startswith(b"Umask:"):
                return int(line.split()[1], 8)
    umask = os.umask(0o077)  # elsewhere, setting it is the only way to read it
    os.umask(umask)
    return umask
