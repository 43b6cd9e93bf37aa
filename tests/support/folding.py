"""Makes the system calls of this process act as on a disk that folds case.

Few machines can mount such a disk. Only calls that name an entry by its folder's descriptor are
affected, and gcsync makes no others below a destination.
"""

import contextlib
import os

from gcsync.files.disk import system

_listdir = os.listdir
_BY_ONE_NAME = "open", "stat", "lstat", "mkdir", "unlink", "rmdir", "readlink", "utime", "chmod"


def listed_spelling(name, folder):
    """Return the name in a folder that differs from `name` in case alone, or else `name`."""
    with contextlib.suppress(OSError):
        held = {other.lower(): other for other in _listdir(folder)}
        return os.fsencode(held.get(os.fsdecode(name).lower(), name))
    return name


def fold_case(patch, spelling=listed_spelling):
    """`patch` is like `setattr`. `spelling` gives the name that the real call is to get."""

    def folding(call, *names):
        def folded(*arguments, **options):
            arguments = list(arguments)
            for position, keyword in names:
                if options.get(keyword) is not None:
                    arguments[position] = spelling(arguments[position], options[keyword])
            return call(*arguments, **options)

        return folded

    for name in _BY_ONE_NAME:
        patch(os, name, folding(getattr(os, name), (0, "dir_fd")))
    patch(os, "symlink", folding(os.symlink, (1, "dir_fd")))
    # Renaming a file to another spelling of its name does nothing, as POSIX would have it.
    for module, name in (os, "rename"), (os, "link"), (system, "rename_exclusively"):
        patch(module, name, folding(getattr(module, name), (0, "src_dir_fd"), (1, "dst_dir_fd")))
