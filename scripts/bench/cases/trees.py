"""Made folder trees."""

import os
import shutil
from pathlib import Path

from bench.cases.case import Builder, Case
from bench.cases.releases import real_cases

_FAN_OUT = 100  # files in a folder, and folders in a folder
_MTIME = 1_700_000_000


def _write_tree(tree: Path, files: int) -> None:
    for first in range(0, files, _FAN_OUT):
        group, member = divmod(first // _FAN_OUT, _FAN_OUT)
        folder = tree / f"group-{group}" / f"folder-{member}"
        folder.mkdir(parents=True)
        for number in range(first, first + _FAN_OUT):
            path = folder / f"file-{number}.txt"
            path.write_bytes(b"record %d\n" % number * (1 + number % 7))
            os.utime(path, (_MTIME + number, _MTIME + number))
    for folder in (tree, *tree.glob("*"), *tree.glob("*/*")):
        os.utime(folder, (_MTIME, _MTIME))


def _unchanged(files: int) -> Builder:
    def build(old: Path, new: Path) -> None:
        _write_tree(old, files)
        _write_tree(new, files)

    return build


def _renamed(old: Path, new: Path) -> None:
    real_cases()["django-patch-tree"].build(old, new)
    shutil.rmtree(new)
    shutil.copytree(old, new)
    (new / "django").rename(new / "framework")


TREES = (
    Case("renamed-tree", "source tree, its top folder renamed", _renamed),
    Case("unchanged-100k", "100,000 small files, none changed", _unchanged(100_000)),
    Case("unchanged-1m", "1,000,000 small files, none changed", _unchanged(1_000_000)),
)
