"""A case on disk: its two versions, the copy that a tool updates, and the check of that copy."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import xxhash

from bench.cases.case import KIB, MIB, Case
from bench.errors import BenchmarkError

_CHUNK = 64 * KIB
_COPIED_UP_TO = 64 * MIB


class Pair:
    def __init__(self, case: Case, folder: Path) -> None:
        self.name = case.name
        self.about = case.about
        self.folder = folder
        self.old, self.new, self._copy = (folder / at / case.name for at in ("old", "new", "root"))
        for path in (self.old, self.new, self._copy):
            path.parent.mkdir(parents=True)
        self.root = self._copy.parent
        case.build(self.old, self.new)
        self.old_digest, _ = _survey(self.old)
        self.new_digest, self.size = _survey(self.new)

    def reset(self) -> None:
        """Put the old version into the served root.

        Tools replace a large file by renaming, so a hard link does for a copy, which `check_old`
        confirms. A tree that does not change is left from the last run.
        """
        if self._copy.is_dir():
            if self.old_digest == self.new_digest:
                return
            shutil.rmtree(self._copy)
        self._copy.unlink(missing_ok=True)
        if self.old.is_dir():
            shutil.copytree(self.old, self._copy)
        elif self.old.exists():
            (os.link if self.size > _COPIED_UP_TO else shutil.copy2)(self.old, self._copy)

    def check_copy(self, tool: str) -> None:
        if _survey(self._copy)[0] != self.new_digest:
            raise BenchmarkError(f"`{tool}` reported success, but its copy differs.")

    def check_old(self) -> None:
        if _survey(self.old)[0] != self.old_digest:
            raise BenchmarkError("A tool wrote into the old version, so later runs were too easy.")


def _survey(top: Path) -> tuple[str, int]:
    """A digest of a file's content, or of a tree's names, contents and mtimes; and the size."""
    digest = xxhash.xxh3_128()
    size = 0
    for path in [str(top)] if top.is_file() else _walk(str(top), digest):
        with open(path, "rb", buffering=0) as file:
            while chunk := file.read(_CHUNK):
                digest.update(chunk)
                size += len(chunk)
    return digest.hexdigest(), size


def _walk(top: str, digest: xxhash.xxh3_128) -> Iterator[str]:
    """The files of a tree in a fixed order. Their names and mtimes go into the digest."""
    for folder, folders, names in os.walk(top):
        folders.sort()
        digest.update(os.fsencode(folder.removeprefix(top)) + b"/\0")
        for name in sorted(names):
            path = os.path.join(folder, name)
            digest.update(b"%s\0%d\0" % (os.fsencode(name), os.stat(path).st_mtime))
            yield path
