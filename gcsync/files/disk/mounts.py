"""The disks that are mounted inside a tree, or under it."""

import contextlib
import os
from collections.abc import Iterable

from gcsync.files.disk.file_systems import identity_of
from gcsync.files.disk.names import split
from gcsync.files.disk.tree import Tree

Mounts = dict[bytes, bytes]
"""The identity of each folder that is on another file system than the one that holds it."""


def mounts_among(tree: Tree, folders: Iterable[bytes]) -> Mounts:
    """Those that cannot be read are left out."""
    found = {}
    for path in folders:
        with contextlib.suppress(OSError):
            above, folder = tree.status(split(path)[0]).st_dev, tree.folder(path)
            if os.fstat(folder).st_dev != above:
                found[path] = identity_of(folder)
    return found


def remounted(before: Mounts, now: Mounts) -> set[bytes]:
    """The folders at which a disk has come, gone or given way to another."""
    return {path for path, _ in before.items() ^ now.items()}


def mount_under(path: str) -> str:
    """Return the mount point of the disk on which a real path lies."""
    while not os.path.ismount(path):
        path = os.path.dirname(path)
    return path
