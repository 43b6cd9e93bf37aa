"""Runs a test's body in a process of its own: as an ordinary user, or on a small disk.

The body takes a `Sync`, and runs once each for a push, a pull and a local copy.
"""

import contextlib
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support.transfers import Sync

NOBODY = 65534
DISK_BYTES = 4 << 20
_UNSHARE = ["unshare", "--map-root-user", "--mount"]
# Root gives up its privileges but keeps its files, so a clone or a Python below a private folder
# stays in reach. The first way also changes the user's number, and needs user namespaces.
_WAYS_DOWN_FROM_ROOT = (
    ["unshare", f"--map-user={NOBODY}", f"--map-group={NOBODY}"],
    ["setpriv", "--bounding-set=-all", "--inh-caps=-all"],
)


def as_ordinary_user(body):
    return _apart(body, "_folder", without_privileges)


def on_a_small_disk(body):
    """The target is a file system of `DISK_BYTES`, which only that process sees."""
    return _apart(body, "_small_disk", _with_own_mounts)


def with_own_mounts(body):
    return _apart(body, "_folder", _with_own_mounts)


def without_privileges():
    """What goes before a command, so that permissions bind it."""
    if os.geteuid() != 0:
        return []
    for prefix in _WAYS_DOWN_FROM_ROOT:
        if _succeeds([*prefix, "test", "-r", __file__]):
            return prefix
    pytest.skip("Root cannot give up its privileges here.")


def _with_own_mounts():
    if not can_mount(_UNSHARE):
        pytest.skip("A mount namespace cannot be made here.")
    return _UNSHARE


def _apart(body, setting, find_prefix):
    def test():
        prefix = find_prefix()
        command = [sys.executable, "-m", __name__, body.__code__.co_filename, body.__name__]
        done = subprocess.run(
            [*prefix, *command, setting], cwd=Path(__file__).parents[2], capture_output=True
        )
        assert done.returncode == 0, done.stderr.decode()

    test.body = body
    return test


def can_mount(prefix):
    return _succeeds([*prefix, "mount", "-t", "tmpfs", "probe", tempfile.gettempdir()])


def _succeeds(command):
    with contextlib.suppress(FileNotFoundError):
        return subprocess.run(command, capture_output=True).returncode == 0
    return False


@contextlib.contextmanager
def _folder(direction):
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CONFIG_HOME"] = f"{folder}/config"
        yield Sync(Path(folder), direction)


@contextlib.contextmanager
def _small_disk(direction):
    with _folder(direction) as sync:
        mount = ["mount", "-t", "tmpfs", "-o", f"size={DISK_BYTES}", "small", sync.target]
        subprocess.run(mount, check=True)
        try:
            yield sync
        finally:
            subprocess.run(["umount", "--lazy", sync.target], check=True)


if __name__ == "__main__":
    path, name, setting = sys.argv[1:]
    body = runpy.run_path(path)[name].body
    for direction in "push", "pull", "local":
        with globals()[setting](direction) as sync:
            body(sync)
