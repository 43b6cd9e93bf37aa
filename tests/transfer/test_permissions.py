"""Permissions, which bind only a user who is not root."""

import stat

from gcsync.engine import Digest
from gcsync.files.disk.tree import Tree
from gcsync.files.execute import folders as locks
from tests.support.apart import as_ordinary_user
from tests.support.transfers import failures, once_at
from tests.support.trees import Link, names, write


def chmod(root, modes):
    for path, mode in modes.items():
        (root / path).chmod(mode)


@as_ordinary_user
def test_read_only_folders_are_made_updated_and_deleted(sync):
    write(sync.source, {"tree/ro/f": "1", "tree/ro/gone/g": "2"})
    chmod(sync.source, {"tree/ro/f": 0o400, "tree/ro/gone": 0o500, "tree/ro": 0o555, "tree": 0o500})
    sync.exactly()

    chmod(sync.source, {"tree/ro": 0o700, "tree/ro/f": 0o600, "tree/ro/gone": 0o700})
    (sync.source / "tree/ro/gone/g").unlink()
    (sync.source / "tree/ro/gone").rmdir()
    write(sync.source, {"tree/ro/f": "longer", "tree/ro/new/h": "3", "tree/ro/l": Link("f")})
    chmod(sync.source, {"tree/ro/f": 0o444, "tree/ro": 0o555})
    sync(exclude=["new", "f", "l"])
    assert stat.S_IMODE((sync.target / "tree/ro/gone").stat().st_mode) == 0o500
    sync.exactly(delete=True)

    chmod(sync.target, {"tree/ro/f": 0, "tree/ro/new": 0, "tree/ro": 0})
    sync.exactly(delete=True)


@as_ordinary_user
def test_a_file_does_not_inherit_the_mode_of_the_read_only_folder_that_it_replaces(sync):
    write(sync.source, {"tree/x": "file"})
    write(sync.target, {"tree/x/inner": "1"})
    chmod(sync.target, {"tree/x": 0o555})
    sync.exactly(delete=True)


@as_ordinary_user
def test_what_cannot_be_read_fails_alone_and_is_not_deleted(sync):
    write(sync.source / "tree", {"fine": "1", "file": "new", "shut/f": "2", "blind/f": "3"})
    write(sync.target / "tree", {"file": "older", "shut/d/own": "", "blind/f": "", "stale": ""})
    chmod(sync.source / "tree", {"file": 0, "shut": 0, "blind": 0o400})
    for _ in range(2):
        assert failures(sync(delete=True)) == dict.fromkeys(
            ["tree/file", "tree/shut", "tree/blind/f"], "Permission denied"
        )
    chmod(sync.target / "tree", {"shut": 0o700, "blind": 0o700})
    kept = ["blind", "blind/f", "file", "fine", "shut", "shut/d", "shut/d/own"]
    assert names(sync.target / "tree") == kept
    assert (sync.target / "tree/file").read_text() == "older"


@as_ordinary_user
def test_a_destination_that_cannot_be_written_is_left_as_it_is(sync):
    write(sync.source, {"tree/f": "1"})
    sync.target.chmod(0o555)
    assert failures(sync()) == {"tree": "Permission denied"}
    assert names(sync.target) == []


@as_ordinary_user
def test_an_attempt_that_ends_late_does_not_lock_out_the_next(sync):
    if sync.direction == "local":  # which has no link to hang on
        return
    for side, content in (sync.source, "new"), (sync.target, "older"):
        write(side, {"tree/ro/f": content})
        chmod(side, {"tree/ro": 0o555})
    with Tree.at(bytes(sync.target)) as tree:
        hanging = locks.Permissions(tree)
        hanging.unlock(b"tree/ro", locks.WRITE)
        sync.exactly(tap=once_at(Digest, hanging.relock))

        hanging.unlock(b"tree/ro", locks.WRITE)
        write(sync.source, {"tree/ro/f": "newer"})
        chmod(sync.source, {"tree/ro": 0o750})
        sync.exactly()
        hanging.relock()
    assert stat.S_IMODE((sync.target / "tree/ro").stat().st_mode) == 0o750
