"""Real file systems on loop devices, for root alone."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path

import pytest

_KINDS = {
    "exfat": (["mkfs.exfat"], ["mount.exfat-fuse"]),
    "xfs": (["mkfs.xfs", "-q", "-K", "-m", "reflink=1"], ["mount", "-t", "xfs"]),
}


def unavailable(kind):
    """Return why such a disk surely cannot be made here, or None."""
    programs = [command[0] for command in _KINDS[kind]] + ["losetup"]
    if os.geteuid() or not all(map(shutil.which, programs)):
        return f"It takes root, and {', '.join(programs)}."
    return None


@contextlib.contextmanager
def loop_disk(kind, size, image, folder):
    """Mount a new disk on `folder`, and yield its device. The test is skipped if that fails."""
    if why := unavailable(kind):
        pytest.skip(why)
    make, mount = _KINDS[kind]
    image.touch()
    os.truncate(image, size)
    subprocess.run([*make, image], check=True, capture_output=True)
    found = subprocess.run(["losetup", "--find", "--show", image], capture_output=True, text=True)
    if found.returncode:
        pytest.skip("There is no loop device.")
    device = found.stdout.strip()
    try:
        if subprocess.run([*mount, device, folder], capture_output=True).returncode:
            pytest.skip(f"This system cannot mount {kind}.")
        try:
            yield device
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)
    finally:
        subprocess.run(["losetup", "--detach", device], check=True)


def bytes_written(device):
    return 512 * int(Path("/sys/block", Path(device).name, "stat").read_text().split()[6])
