"""Made folder trees."""

import os
import random
import shutil
from pathlib import Path
from typing import Literal

from bench.cases import packages
from bench.cases.case import Builder, Case
from bench.cases.releases import real_cases, unpack

_FAN_OUT = 100  # files in a folder, and folders in a folder
_MTIME = 1_700_000_000
_LETTERS = "abcdefghijklmnopqrstuvwxyz"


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


def _json_tree(_old: Path, new: Path) -> None:
    unpack(packages.wheel("botocore", "1.29.100"), new, _MTIME)


def _notes(files: int, before: Literal["absent", "edited", "equal"]) -> Builder:
    """Files of about 2 kB of made-up words. An edit replaces one word by two."""

    def build(old: Path, new: Path) -> None:
        rng = random.Random(40)
        vocabulary = ["".join(rng.choices(_LETTERS, k=rng.randint(2, 9))) for _ in range(5000)]
        for number in range(files):
            words = rng.choices(vocabulary, k=300)
            if before != "absent":
                _write_note(old, number, words, _MTIME)
            if before == "edited":
                words[rng.randrange(len(words))] = " ".join(rng.choices(vocabulary, k=2))
            _write_note(new, number, words, _MTIME + 60 * (before == "edited"))
        for folder in (*old.glob("**/"), *new.glob("**/")):
            os.utime(folder, (_MTIME, _MTIME))

    return build


def _write_note(tree: Path, number: int, words: list[str], mtime: int) -> None:
    path = tree / f"folder-{number // _FAN_OUT}" / f"note-{number}.txt"
    if number % _FAN_OUT == 0:
        path.parent.mkdir(parents=True)
    path.write_text(" ".join(words))
    os.utime(path, (mtime, mtime))


TREES = (
    Case("json-tree-first", "first copy of a tree of JSON", _json_tree),
    Case("20k-first", "first copy of 20,000 files of 2 kB", _notes(20_000, "absent")),
    Case("20k-edited", "20,000 files of 2 kB, each edited", _notes(20_000, "edited")),
    Case("20k-unchanged", "20,000 files of 2 kB, none changed", _notes(20_000, "equal")),
    Case("5k-edited", "5,000 files of 2 kB, each edited", _notes(5_000, "edited")),
    Case("50k-edited", "50,000 files of 2 kB, each edited", _notes(50_000, "edited")),
    Case("renamed-tree", "source tree, its top folder renamed", _renamed),
    Case("unchanged-100k", "100,000 small files, none changed", _unchanged(100_000)),
    Case("unchanged-1m", "1,000,000 small files, none changed", _unchanged(1_000_000)),
)
