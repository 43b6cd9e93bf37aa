"""Makes a small job take the ways that gcsync keeps for large jobs and poor disks.

Each function changes the process that calls it, so only a forked one may.
"""

import errno
import os

from gcsync.files.disk import durable
from gcsync.transfer.roles import receiving
from tests.support.folding import fold_case

_FREE_BLOCKS = 20


def _syncs_together():
    durable.MANY = 2


def _small_batches():
    receiving.BATCH_BYTES = 4000


def _no_hard_links():
    def link(*_, **__):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    os.link = link


def _tight_disk():
    """The disk says that it is nearly full, and yet takes all that is written."""
    real = os.fstatvfs

    def fstatvfs(descriptor):
        fields = list(real(descriptor))
        fields[3:5] = _FREE_BLOCKS, _FREE_BLOCKS
        return os.statvfs_result(fields)

    os.fstatvfs = fstatvfs


CIRCUMSTANCES = {
    "syncs-together": _syncs_together,
    "small-batches": _small_batches,
    "no-hard-links": _no_hard_links,
    "tight-disk": _tight_disk,
    "folds-case": lambda: fold_case(setattr),
}
