"""All that one look at one side of a sync has found out, and what it could not find out."""

from typing import NamedTuple

from gcsync.files.disk.marks import Mark
from gcsync.files.disk.names import split
from gcsync.files.listing.entries import Listing


class Disk(NamedTuple):
    """The synced folder, or a folder inside it on which another file system is mounted."""

    identity: bytes
    keeps_modes: bool = True
    keeps_times: bool = True
    keeps_ctimes: bool = True
    mark: Mark | None = None
    """None if the peer knows no marks."""


class Observation(NamedTuple):
    listing: Listing
    """It has digests, and is empty if the folder is missing. Mode 0 stands for `UNKNOWN`."""
    disks: dict[bytes, Disk]
    unread: dict[bytes, int | None]
    """The entries that could not be read, each with its size if it is known to be a file."""

    def disk_at(self, path: bytes) -> Disk | None:
        while path and path not in self.disks:
            path = split(path)[0]
        return self.disks.get(path)
