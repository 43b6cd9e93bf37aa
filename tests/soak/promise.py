"""What must hold of the destination. Each check yields (kind, detail) for whatever does not."""

import os
import stat
from dataclasses import dataclass, field

from gcsync.files.disk import partials

LOST, WRONG, UNFINISHED = "files lost", "files wrong", "reruns that did not finish"
FALSE_SUCCESS, LEFT_OVER = "false successes", "partial files after success"
TRACEBACK, ODD_EXIT, HANG = "tracebacks", "unexpected exit codes", "hangs"
KINDS = LOST, WRONG, FALSE_SUCCESS, UNFINISHED, LEFT_OVER, TRACEBACK, ODD_EXIT, HANG


@dataclass
class Promise:
    old: dict
    news: list
    """Each state that a source has had. They have the same paths."""
    delete: bool
    meddled: dict = field(default_factory=dict)
    """The content that another program gave to a file at the destination."""

    def after_a_fault(self, found):
        """Each file is wholly old or wholly new."""
        for path in self.old.keys() - found.keys():
            if not self._may_go(path):
                yield LOST, path
        for path, entry in found.items():
            if not (_is_partial(path) or self._is_old(path, entry) or self._is_new(path, entry)):
                yield WRONG, path

    def after_exit_0(self, found):
        for path in self.news[0]:
            if not (path in found and self._is_new(path, found[path])):
                yield FALSE_SUCCESS, path

    def after_the_rerun(self, found, source):
        """The destination is the source, exactly, and whatever was not to be deleted."""
        for path in found.keys() | source.keys() | self.old.keys():
            if _is_partial(path):
                yield LEFT_OVER, path
            elif path in source or self.delete:
                if found.get(path) != source.get(path):
                    yield UNFINISHED, path
            elif not (path in found and self._is_old(path, found[path])):
                yield LOST, path

    def _may_go(self, path):
        """It is to be deleted, or it changes between a folder and something else."""
        if path not in self.news[0]:
            return self.delete
        return stat.S_ISDIR(self.old[path][0]) != stat.S_ISDIR(self.news[0][path][0])

    def _is_old(self, path, entry):
        """By content alone: an equal file gets its new mode and time in place."""
        contents = [self.old[path][2]] if path in self.old else []
        return entry[2] in contents or self.meddled.get(path, ...) == entry[2]

    def _is_new(self, path, entry):
        versions = [new[path] for new in self.news if path in new]
        if stat.S_ISDIR(entry[0]):
            return any(stat.S_ISDIR(mode) for mode, _, _ in versions)
        return entry in versions or self.meddled.get(path, ...) == entry[2]


def _is_partial(path):
    return partials.is_partial(os.fsencode(os.path.basename(path)))
