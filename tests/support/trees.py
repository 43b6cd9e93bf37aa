"""Real folder trees: written from a description, and read back to be compared."""

import os
import random
import stat
from dataclasses import dataclass

LONG_AGO = 1_600_000_000_123_456_789


@dataclass(frozen=True)
class Link:
    target: object


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def write(root, entries, time=None):
    """Make each path: a folder for None, a symlink for a `Link`, otherwise a file."""
    for name, content in entries.items():
        path = root / os.fsdecode(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        if content is None:
            path.mkdir(exist_ok=True)
        elif isinstance(content, Link):
            path.symlink_to(os.fsdecode(content.target))
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        if time is not None:
            os.utime(path, ns=(time, time), follow_symlinks=False)


def names(root):
    return sorted(snapshot(root))


def snapshot(root):
    """The mode, time and content of everything below `root`, by path."""
    found = {}
    for folder, folders, files in os.walk(root):
        for name in folders + files:
            path = os.path.join(folder, name)
            status, content = os.lstat(path), None
            mode = status.st_mode
            if stat.S_ISLNK(mode):
                mode, content = stat.S_IFLNK, os.readlink(path)
            elif stat.S_ISREG(mode):
                with open(path, "rb") as file:
                    content = file.read()
            found[os.path.relpath(path, root)] = mode, status.st_mtime_ns, content
    return found


def partial_files(root):
    return sorted(root.rglob(".gcsync-*"))


def contents_anywhere(root):
    """Return the contents of all files below a folder, whatever their names."""
    return {path.read_bytes() for path in root.rglob("*") if path.is_file()}
