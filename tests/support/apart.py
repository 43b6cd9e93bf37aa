"""Runs a test's body in a process of its own: as an ordinary user, or on a small disk.

The body takes a `Sync`, and runs once for a push and once for a pull.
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


def as_ordinary_user(body):
    return _apart(body, "_ordinary_user", [])


def on_a_small_disk(body):
    """The target is a file system of `DISK_BYTES`, which only that process sees."""
    return _apart(body, "_small_disk", _UNSHARE)


def _apart(body, setting, prefix):
    def test():
        if prefix and not can_mount(prefix):
            pytest.skip("A mount namespace cannot be made here.")
        command = [sys.executable, "-m", __name__, body.__code__.co_filename, body.__name__]
        done = subprocess.run(
            [*prefix, *command, setting], cwd=Path(__file__).parents[2], capture_output=True
        )
        assert done.returncode == 0, done.stderr.decode()

    test.body = body
    return test


def can_mount(prefix):
    with contextlib.suppress(FileNotFoundError):
        probe = [*prefix, "mount", "-t", "tmpfs", "probe", tempfile.gettempdir()]
        return subprocess.run(probe, capture_output=True).returncode == 0
    return False


@contextlib.contextmanager
def _folder(direction):
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CONFIG_HOME"] = f"{folder}/config"
        yield Sync(Path(folder), direction)


@contextlib.contextmanager
def _ordinary_user(direction):
    if os.geteuid() == 0:
        with _folder(direction) as sync:  # loads the modules, which that user may not reach
            (sync.source / "tree").write_bytes(b"new" * 1000)
            (sync.target / "tree").write_bytes(b"old" * 1000)
            sync()
        os.setgroups([])
        os.setgid(NOBODY)
        os.setuid(NOBODY)
    with _folder(direction) as sync:
        yield sync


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
    for direction in "push", "pull":
        with globals()[setting](direction) as sync:
            body(sync)
