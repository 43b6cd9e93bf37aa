"""A `.git` folder flows as one unit. These tests use the real git."""

import os
import shutil
import subprocess

import pytest

from gcsync.files.listing.git_index import TRACKED, parse_index
from gcsync.files.twoway import repositories
from gcsync.transfer.twoway.replica import Replica
from tests.support.trees import write
from tests.twoway.peers import scenario, texts, tree

pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="needs git")


def git(folder, *words):
    command = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    alone = os.environ | {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}
    return subprocess.check_output([*command, *words], env=alone, text=True).strip()


def commit(folder, files):
    if not (folder / ".git").exists():
        git(folder, "init", "-q", "--template=")
    write(folder, files)
    git(folder, "add", "-f", *files), git(folder, "commit", "-qm", "change")
    return git(folder, "rev-parse", "HEAD")


def pending(result):
    assert not (result.failures or result.conflicts)
    return {problem.path: problem.reason for problem in result.pending}


@scenario
async def test_git_status_there_does_not_get_in_the_way_of_a_commit_here(peers):
    commit(peers.here, {"f": "old"})
    await peers.sync()
    git(peers.there, "status")
    head = commit(peers.here, {"f": "new"})
    result = await peers.sync()
    assert pending(result) == {} and git(peers.there, "rev-parse", "HEAD") == head
    paths = [change.path for change in result.changes if ".git/" in change.path]
    assert "/objects/" in paths[0] and "/objects/" not in paths[-1]
    assert git(peers.there, "status", "--porcelain") == ""
    assert not (await peers.sync()).changes


@scenario
async def test_if_both_sides_changed_it_each_keeps_its_own(peers):
    commit(peers.here, {"f": "1", "g": "1"})
    await peers.sync()
    git(peers.there, "rm", "-q", "--cached", "g")  # which changes the index alone
    head = commit(peers.here, {"f": "2"})
    before = tree(peers.here / ".git"), tree(peers.there / ".git")
    assert pending(await peers.sync()) == {"top/.git": repositories.BOTH_CHANGED}
    assert (tree(peers.here / ".git"), tree(peers.there / ".git")) == before
    assert (peers.there / "f").read_text() == "2"
    shutil.rmtree(peers.there / ".git")
    await peers.converge()
    assert git(peers.there, "rev-parse", "HEAD") == head


@scenario
async def test_it_waits_for_a_lock_and_for_its_deletions(peers):
    commit(peers.here, {"f": "1"})
    await peers.sync()
    before = tree(peers.there / ".git")
    commit(peers.here, {"f": "2"})
    for side in peers.here, peers.there:
        (side / ".git/index.lock").touch()
        assert pending(await peers.sync(exclude=["*.lock"])) == {"top/.git": repositories.LOCKED}
        (side / ".git/index.lock").unlink()
    git(peers.here, "pack-refs", "--all")  # the old loose branch would override the packed one
    await peers.serve(allow_delete=False)
    assert list(pending(await peers.sync())) == ["top/.git"]
    assert tree(peers.there / ".git") == before
    await peers.serve()
    await peers.converge()


@scenario
async def test_only_patterns_that_name_it_count_inside_and_a_socket_does_not(peers):
    head = commit(peers.here, {"f": "1"})
    git(peers.here, "checkout", "-qb", "build/x")
    write(peers.here, {".git/hooks/h": ""}), os.mkfifo(peers.here / ".git/daemon.ipc")
    assert pending(await peers.sync(exclude=["build", ".git/hooks"])) == {}
    assert git(peers.there, "rev-parse", "HEAD") == head
    assert not (peers.there / ".git/hooks").exists()


@scenario
async def test_a_tracked_file_that_is_ignored_is_named_and_nothing_is_run(peers):
    commit(peers.here, {".gitignore": "build/\n*.log", "build/keep": "", "a.log": ""})
    write(peers.here, {"build/output": ""})
    git(peers.here, "config", "core.fsmonitor", f"touch {peers.home}/ran")
    result = await peers.sync(gitignore=True, exclude=["a.log"])
    assert [(one.path, one.reason) for one in result.skipped] == [("top/build/keep", TRACKED)]
    assert list(texts(peers.there)) == [".gitignore"] and not (peers.home / "ran").exists()


@pytest.mark.parametrize(("version", "hash_name"), [(2, "sha256"), (3, "sha1"), (4, "sha1")])
def test_the_index_is_read_as_git_reads_it(tmp_path, version, hash_name):
    git(tmp_path, "init", "-q", f"--object-format={hash_name}")
    commit(tmp_path, {f"{'d' * 150}/{name}": "" for name in ("a", "ab", "b")} | {"z": ""})
    if version > 2:
        git(tmp_path, "update-index", "--skip-worktree", "z")
    git(tmp_path, "update-index", f"--index-version={version}")
    index = parse_index((tmp_path / ".git/index").read_bytes())
    assert [path.decode() for path, _ in index.entries] == git(tmp_path, "ls-files").split()


@scenario
async def test_deleting_one_of_two_changed_repositories_never_deletes_the_other(peers):
    head = commit(peers.here, {"f": "1"})
    write(peers.here, {".git/refs/heads/old": head})
    await peers.sync()
    (peers.here / ".git/refs/heads/old").unlink()  # this side's only change leaves no trace
    write(peers.there, {".git/description": "new"})
    assert pending(await peers.sync()) == {"top/.git": repositories.BOTH_CHANGED}
    for part in "refs", "objects":  # a watch may see the deletion half done
        shutil.rmtree(peers.there / ".git" / part)
        (peers.there / ".git/description").unlink(missing_ok=True)
        assert pending(await peers.sync()) == {"top/.git": repositories.BOTH_CHANGED}
    shutil.rmtree(peers.there / ".git")
    await peers.converge()
    assert git(peers.there, "log", "--format=%H") == head


def failing_to_send(monkeypatch, name):
    """The client leaves a file out of all that it sends."""
    send = Replica.send

    def without_it(replica, modes):
        send(replica, {path: mode for path, mode in modes.items() if name not in os.fsdecode(path)})

    monkeypatch.setattr(Replica, "send", without_it)


@scenario
async def test_what_fails_to_return_to_a_deleted_repository_is_not_deleted(peers, monkeypatch):
    first = commit(peers.here, {"f": "1"})
    await peers.sync()
    second = commit(peers.here, {"f": "2"})
    shutil.rmtree(peers.there / ".git")
    with monkeypatch.context() as patch:
        failing_to_send(patch, first[2:])
        await peers.sync()
    await peers.converge()
    assert git(peers.here, "log", "--format=%H").split() == [second, first]


@scenario
async def test_a_loose_branch_stays_until_the_packed_one_has_arrived(peers, monkeypatch):
    head = commit(peers.here, {"f": "1"})
    await peers.sync()
    git(peers.here, "pack-refs", "--all")
    failing_to_send(monkeypatch, "packed-refs")
    await peers.sync()
    assert git(peers.there, "rev-parse", "HEAD") == head
