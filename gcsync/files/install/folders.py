"""Makes a destination's folders first of all, and gives them their attributes last of all."""

import os
import stat
from collections.abc import Iterable

import numpy as np

from gcsync.files.disk import durable, permissions
from gcsync.files.disk.names import ITSELF, reason, split
from gcsync.files.install.removal import Remover
from gcsync.files.install.site import NameTaken, Site
from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import ABSENT, FILE, FOLDER, KIND_BITS, numbers


def sync_recent_work(site: Site) -> None:
    """A run that was killed may have renamed files or set attributes, and not synced that.

    This run finds those in place, and must not count on them, or report success, until they are.
    """
    mine, tree, syncer = site.mine, site.tree, site.syncer
    since, kinds = site.comparison.traits.now - durable.RECENT, numbers(mine.modes) & KIND_BITS
    recent = numbers(site.plan.scan.changed) > since
    for index in np.flatnonzero(recent & (kinds == FOLDER)).tolist():
        if index not in mine.incomplete:
            syncer.changed(tree, mine.path(index))
    syncer.take_recent_folders_from(tree.folder(b""), since)
    # A file that was last changed by a write was not last changed by us.
    retouched = recent & (kinds == FILE) & (numbers(site.plan.scan.changed) != numbers(mine.times))
    files = np.flatnonzero(retouched).tolist()
    if len(files) >= durable.MANY:
        for parent in sorted({mine.parents[index] for index in files}):
            syncer.take_folder(tree, mine.folders[parent].path, many=True)
        return
    for index in files:
        syncer.take_found_file(tree, mine.path(index))


def make_folders(site: Site, remover: Remover, indices: Iterable[int]) -> None:
    for index in indices:
        if site.admit(index):
            with site.attempt(index):
                _make_folder(site, remover, index)
        if index in site.failed or site.theirs.parents[index] in site.blocked:
            site.blocked.add(index)
            remover.put_back([index])


def _make_folder(site: Site, remover: Remover, index: int) -> None:
    path, replaces = site.theirs.path(index), site.comparison.counterpart_kind(index) != ABSENT
    if replaces:
        remover.displace(index)
    folder, name = site.tree.locate(path)
    # Where modes are not carried, a run after a cut would leave a private folder as it is.
    mode = 0 if site.plan.settings.modes else site.theirs.modes[index] & 0o777
    try:
        if path != ITSELF:
            os.mkdir(name, mode | stat.S_IRWXU, dir_fd=folder)
    except FileExistsError:  # fine if another transfer has just made this very folder
        is_folder = stat.S_ISDIR(os.lstat(name, dir_fd=folder).st_mode)
        if not is_folder or name not in site.tree.names(split(path)[0]):
            raise NameTaken from None
    site.changed_beside(path)
    site.record(Outcome.UPDATED if replaces else Outcome.CREATED, index)


def settle_folders(site: Site) -> None:
    """Work in a folder moves its time, and may need permissions that it is not to keep."""
    theirs, plan = site.theirs, site.plan
    differing = {index for index in plan.attributes if index in theirs.folders}
    new, touched = set(plan.new_folders), site.entered | site.permissions.opened.keys()
    chosen = [
        index
        for index, folder in theirs.folders.items()
        if folder.path
        and (index in differing or index in new or folder.path in touched)
        and index not in site.blocked
        and index not in plan.refused
        and index not in plan.passed_over
    ]
    site.syncer.wait()  # by name, which a folder that is about to be locked does not allow
    site.syncer.many_files = len(chosen) >= durable.MANY
    changed = set()
    for index in reversed(chosen):  # children first, while they can be reached
        site.check()
        try:
            if _settle(site, index, index in differing or index in new):
                changed.add(index)
        except OSError as error:
            site.fail(index, error)
    for key, failure in site.syncer.flush().items():
        site.ledger.add(Outcome.FAILED, key if isinstance(key, bytes) else b".", reason(failure))
    for index in sorted(changed & differing):
        site.record(Outcome.ATTRIBUTES, index)


def _settle(site: Site, index: int, differs: bool) -> bool:
    """Return whether the folder is not as it was scanned."""
    path, comparison = site.theirs.path(index), site.comparison
    if differs:
        site.permissions.unlock(path, permissions.READ)
    descriptor = site.tree.folder(path)
    before, wanted = os.fstat(descriptor), site.attributes(index)
    if not differs and comparison.traits.user not in (0, before.st_uid):
        return False  # someone else's folder, in which we may write
    if before.st_mtime_ns == wanted.time:
        wanted = wanted._replace(time=None)
    site.setter.set(descriptor, before, wanted)
    site.permissions.forget(path)
    site.syncer.take_file(path, os.dup(descriptor), before.st_dev)
    was_there = comparison.counterpart_kind(index) == FOLDER
    return differs and was_there and site.took_effect(index, before, os.fstat(descriptor))
