"""What becomes of the partial files that earlier transfers left behind."""

import contextlib
import os
import stat

from gcsync.files import partials
from gcsync.files.listing import BASE
from gcsync.files.names import join, split
from gcsync.files.partials import Partial
from gcsync.files.plan import Plan
from gcsync.files.reader import Piece
from gcsync.files.tree import Tree


class Leftovers:
    """Sorts the partial files that a scan found into those to resume from and those to remove."""

    def __init__(self, tree: Tree, plan: Plan) -> None:
        self.resumed: dict[int, Piece] = {}
        """The longest partial file of each wanted file."""
        self.useless: list[bytes] = []
        self._partials: dict[int, Partial] = {}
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


def remove(tree: Tree, path: bytes) -> None:
    """Remove a partial file if possible. One that stays does no harm, and is found again."""
    with contextlib.suppress(OSError):
        folder, name = tree.locate(path)
        os.unlink(name, dir_fd=folder)
