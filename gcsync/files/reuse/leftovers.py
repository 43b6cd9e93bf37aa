"""What becomes of the partial files that earlier transfers left behind."""

import contextlib
import os
import stat
from collections.abc import Iterable

from gcsync.files.disk import partials
from gcsync.files.disk.names import join, split
from gcsync.files.disk.partials import Partial
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import BASE
from gcsync.files.listing.reader import Piece
from gcsync.files.plan.changes import Plan


class Leftovers:
    """Sorts the partial files that a scan found into those to resume from and those to remove."""

    def __init__(self, tree: Tree, plan: Plan) -> None:
        self.resumed: dict[int, Piece] = {}
        """The longest partial file of each wanted file."""
        self.useless: list[bytes] = []
        self._partials: dict[int, Partial] = {}
        self._plan = plan
        if not plan.scan.partials:
            return
        theirs, wanted = plan.theirs, set(plan.files)
        folders = {split(partial.path)[0] for partial in plan.scan.partials}
        listed = {
            partials.key_of(join(path, theirs.names[child])): child
            for path, children in theirs.folders.values()
            if path in folders
            for child in children
        }
        going = {plan.mine.path(index) for index in plan.doomed if index in plan.mine.folders}
        going.update(theirs.path(index) for index in plan.files + plan.links)
        for partial in sorted(plan.scan.partials, key=lambda partial: -partial.status.st_size):
            index = listed.get(partial.key, BASE)
            usable = index in wanted and stat.S_ISREG(partial.status.st_mode)
            if usable and index not in self.resumed:
                self._partials[index] = partial
                self.resumed[index] = Piece.found(tree, partial.path, partial.status)
            elif index != BASE or partial.abandoned or partial.key[0] in going:
                self.useless += [] if partial.live else [partial.path]

    def release(self, tree: Tree, index: int) -> None:
        """Remove the partial file that entry `index` was resumed from, which has served."""
        partial = self._partials.pop(index, None)
        if partial is not None and not partial.live:
            remove(tree, partial.path)

    def latecomers(self, tree: Tree, folders: Iterable[bytes]) -> list[bytes]:
        """Partial files of our own files from a transfer that was still ending at our scan."""
        found = []
        for folder in folders:
            with contextlib.suppress(OSError):
                found += partials_in(tree, folder, tree.names(folder))
        if not found:
            return []
        keys = {partials.key_of(self._plan.theirs.path(index)) for index in self._plan.files}
        keys -= {partial.key for partial in self._partials.values()}  # their files have failed
        return [partial.path for partial in found if partial.key in keys and not partial.live]


def partials_in(tree: Tree, folder: bytes, names: Iterable[bytes]) -> list[Partial]:
    found = []
    for path in (join(folder, name) for name in names if partials.is_partial(name)):
        with contextlib.suppress(FileNotFoundError):
            found.append(Partial(path, tree.status(path)))
    return found


def remove_unnoticed(tree: Tree, path: bytes) -> None:
    """Remove a partial file from a folder that another transfer has given its time already."""
    folder = tree.locate(path)[0]
    status = os.fstat(folder)
    remove(tree, path)
    os.utime(folder, ns=(status.st_atime_ns, status.st_mtime_ns))


def remove(tree: Tree, path: bytes) -> None:
    """Remove a partial file if possible. One that stays does no harm, and is found again."""
    with contextlib.suppress(OSError):
        folder, name = tree.locate(path)
        os.unlink(name, dir_fd=folder)
