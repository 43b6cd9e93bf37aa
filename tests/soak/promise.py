"""What must hold of the destination. Each check yields (kind, detail) for whatever does not."""

import functools
import os
import stat
from dataclasses import dataclass, field

from gcsync.files.disk import partials
from tests.soak.scenarios import BACKUPS, TEMP, Scenario

LOST, WRONG, UNFINISHED = "files lost", "files wrong", "reruns that did not finish"
FALSE_SUCCESS, LEFT_OVER = "false successes", "partial files after success"
TRACEBACK, ODD_EXIT, HANG = "tracebacks", "unexpected exit codes", "hangs"
UNRECORDED = "changes that the journal missed"
AHEAD = "states ahead of the disk"
KINDS = LOST, WRONG, FALSE_SUCCESS, AHEAD, UNFINISHED, LEFT_OVER, TRACEBACK, ODD_EXIT, HANG
KINDS += (UNRECORDED,)


@dataclass
class Promise:
    """`possible` gives each path's versions, as `power.Disk.possible` does. See `certain`."""

    job: Scenario
    news: list
    """Each state that a source has had. They have the same paths."""
    meddled: dict = field(default_factory=dict)
    """The content that another program gave to a file at the destination."""
    overwritten: dict = field(default_factory=dict)
    """The content that it found there, which may have just arrived from another path."""
    moved: set = field(default_factory=set)
    """The sources that the first run removed."""

    def at_any_moment(self, possible, keeps=lambda _: False):
        """Each file is wholly old or wholly new, and no content that is still wanted is gone.

        `keeps` is asked about content that no one path is sure to hold.
        """
        yield from self._bystanders(possible)
        for path in self.job.old:
            if None in possible.get(path, [None]) and not self._may_go(path):
                yield LOST, path
        for path, versions in possible.items():
            if self.job.patches and _is_flagged(path, possible):
                continue
            if not all(self._may_hold(path, version) for version in versions if version):
                yield WRONG, path
        held = [{version and version[2] for version in versions} for versions in possible.values()]
        sure = {content for contents in held if len(contents) == 1 for content in contents}
        for content, path in self._wanted().items():
            if not (content in sure or keeps(content)):
                yield LOST, f"the content that {path} had"

    def of_the_source(self, left, found):
        """Each entry that the source has lost is at the destination, in its last version."""
        self.moved = self.news[0].keys() - left.keys()
        for path in self.moved:
            if found.get(path) != self.news[-1][path]:
                yield LOST, f"{path}, which was removed from the source"

    def after_exit_0(self, possible):
        for path in self.news[0]:
            if not all(it and self._is_new(path, it) for it in possible.get(path, [None])):
                yield FALSE_SUCCESS, path
        if self.job.deletes and len(self.news) == 1 and not self.meddled:
            for path in self.job.old.keys() & possible.keys() - self.news[0].keys():
                if not self._holds_a_backup(path, possible):
                    yield FALSE_SUCCESS, f"{path} is not deleted"

    def after_the_rerun(self, found, source):
        """The destination is the source, exactly, and whatever was not to be deleted."""
        yield from self.at_any_moment(certain(found))
        for path in (found.keys() | source.keys()) - self.job.bystanders.keys():
            if is_partial(path):
                if not self._is_of_a_moved_file(path):
                    yield LEFT_OVER, path
            elif path in source:
                if not self._is_same(found.get(path), source[path]):
                    yield UNFINISHED, path
            elif self.job.deletes and not self._holds_a_backup(path, found):
                yield UNFINISHED, f"{path} is not deleted"

    def _is_of_a_moved_file(self, partial):
        """Once the first run has removed a source, the second one has no such file to tidy for."""
        names = os.fsencode(partial).split(b"/")
        starts = tuple(
            partials.name_for(os.fsencode(os.path.basename(it)), b"") for it in self.moved
        )
        return any(name.startswith(starts) for name in names)

    def _is_same(self, found, wanted):
        """Like rsync, `gcsync rsync` leaves folders' times alone if backups are made in them."""
        is_untimed = self.job.way == "rsync" and "--backup" in self.job.options
        is_untimed |= self.job.moves  # each removal changes the time of the source's folder
        if is_untimed and found and stat.S_ISDIR(wanted[0]):
            return found[0] == wanted[0]
        return found == wanted

    def _bystanders(self, possible):
        for path, version in self.job.bystanders.items():
            if possible.get(path) != {version} and path != TEMP:
                yield WRONG, f"{path}, which is no part of the job"

    def _wanted(self):
        """The old contents that the source still has, or all of them with backups; and where."""
        wanted = {
            content: path
            for path, (mode, _, content) in self.job.old.items()
            if stat.S_ISREG(mode) and content and path not in self.meddled
        }
        for path, content in self.overwritten.items():
            if content != self.job.old[path][2] and not self.job.backs_up:
                wanted.pop(content, None)
        if self.job.backs_up and len(self.news) == 1:  # a second version displaces the backup
            return wanted
        if "--delete-before" in self.job.options:  # it spares only what kept its size and time
            new = set.intersection(*({entry[1:] for entry in new.values()} for new in self.news))
            files = {entry[2] for entry in self.job.old.values() if entry[1:] in new}
            return {content: path for content, path in wanted.items() if content in files}
        still = set.intersection(
            *({content for _, _, content in new.values()} for new in self.news)
        )
        return {content: path for content, path in wanted.items() if content in still}

    def _may_go(self, path):
        """It is to be deleted, or it changes between a folder and something else."""
        if path not in self.news[0]:
            return self.job.deletes
        return stat.S_ISDIR(self.job.old[path][0]) != stat.S_ISDIR(self.news[0][path][0])

    def _may_hold(self, path, version):
        if is_partial(path) or path in self.job.bystanders:
            return True
        content = version[2]
        had = any(content == old[2] for old in self.job.old.values())
        if self._is_backup(path):
            further_ending = "~" if path.startswith(f"{BACKUPS}/") else "~~"
            if self.job.patches and path.endswith(further_ending):  # of a half patched file
                return True
            return had or content is None or len(self.news) > 1 or bool(self.meddled)
        # Content that was there already may get its new mode and time in place.
        # Where only the case of its name changes, it may be under any of three names meanwhile.
        sides = [self._old_in_lower_case, *self.news] if had else []
        plain = path.lower().replace(".gcsync-renaming", "")
        return self._is_new(path, version) or any(
            plain in side and side[plain][2] == content for side in sides
        )

    @functools.cached_property
    def _old_in_lower_case(self):
        return {path.lower(): entry for path, entry in self.job.old.items()}

    def _is_new(self, path, version):
        versions = [new[path] for new in self.news if path in new]
        if stat.S_ISDIR(version[0]):
            return any(stat.S_ISDIR(mode) for mode, _, _ in versions)
        # Another program's edit stays in its file, even if the case of that file's path changes.
        meddled = {other.lower(): content for other, content in self.meddled.items()}
        return version in versions or meddled.get(path.lower(), ...) == version[2]

    def _is_backup(self, path):
        names = path.split("/")
        return self.job.backs_up and (names[0] == BACKUPS or any(n.endswith("~") for n in names))

    def _holds_a_backup(self, path, paths):
        below = (other for other in paths if other.startswith(f"{path}/"))
        return self._is_backup(path) or any(map(self._is_backup, below))


def certain(found):
    """A `snapshot` in the form of `possible`."""
    return {path: {version} for path, version in found.items()}


def _is_flagged(path, possible):
    """Whether it is sure to have a flag, which lets it be a mix of two versions."""
    start = os.fsdecode(partials.path_for(partials.flag_of(os.fsencode(path)), b""))
    return any(other.startswith(start) and None not in it for other, it in possible.items())


def is_partial(path):
    """Whether it is a partial file, or lies in a folder that is set aside under such a name."""
    return any(map(partials.is_partial, os.fsencode(path).split(b"/")))
