"""A small file system that can be filled, in a mount namespace."""

import contextlib
import itertools
import os
import subprocess


@contextlib.contextmanager
def small_disk(folder):
    folder.mkdir()
    options = "size=32m,nr_inodes=1000"
    subprocess.run(["mount", "-t", "tmpfs", "-o", options, "small", folder], check=True)
    try:
        yield
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def use_up_blocks(folder, spare):
    folder.mkdir()
    with open(folder / "blocks", "wb", buffering=0) as file:
        with contextlib.suppress(OSError):
            while True:
                file.write(bytes(1 << 20))
        file.truncate(max(0, file.tell() - spare))


def use_up_inodes(folder, spare):
    folder.mkdir()
    with contextlib.suppress(OSError):
        for number in itertools.count():
            (folder / str(number)).touch()
    for name in os.listdir(folder)[:spare]:
        (folder / name).unlink()
