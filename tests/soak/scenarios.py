"""Seeded jobs: an old and a new version of one file or tree, and the command that syncs them.

A version has the form of `snapshot`: the mode, time and content of each path.
"""

import os
import stat
from dataclasses import dataclass

from tests.support.engine import edited, some_text, with_byte_edits
from tests.support.trees import LONG_AGO

TOP = "top"
_HOLE = bytes(1 << 16)
_MODES = {stat.S_IFREG: (0o644, 0o644, 0o600, 0o755, 0o444), stat.S_IFDIR: (0o755, 0o700, 0o555)}


@dataclass(frozen=True)
class Scenario:
    direction: str
    old: dict
    new: dict
    options: tuple

    def __str__(self):
        what = "file" if len(self.new) == 1 else f"tree of {len(self.new)}"
        return " ".join([self.direction, *self.options, f"({what})"])


def scenario(rng):
    direction = rng.choice(["push", "pull"])
    options = rng.choice([(), (), (), ("--checksum",), ("--delta", "0"), ("--optimize", "bytes")])
    if rng.random() < 0.4:
        return Scenario(direction, *_file(rng), options)
    delete = rng.random() < 0.6
    return Scenario(direction, *_tree(rng, delete), options + ("--delete",) * delete)


def rival(rng, version):
    """The same paths with other contents and times."""
    return {
        path: _entry(rng, edited(rng, entry[2], 2)) if stat.S_ISREG(entry[0]) else entry
        for path, entry in version.items()
    }


def build(root, version):
    root.mkdir(parents=True, exist_ok=True)
    for path, (mode, _, content) in sorted(version.items()):
        if stat.S_ISDIR(mode):
            (root / path).mkdir()
        elif stat.S_ISLNK(mode):
            (root / path).symlink_to(content)
        else:
            _write_sparse(root / path, content)
    for path, (mode, time, _) in sorted(version.items(), reverse=True):
        os.utime(root / path, ns=(time, time), follow_symlinks=False)
        if not stat.S_ISLNK(mode):
            (root / path).chmod(stat.S_IMODE(mode))


def _write_sparse(path, content):
    with open(path, "wb") as file:
        for at in range(0, len(content), len(_HOLE)):
            if (block := content[at : at + len(_HOLE)]) != _HOLE:
                file.seek(at)
                file.write(block)
        file.truncate(len(content))


def _entry(rng, content):
    """A file for bytes, a link for a string, and a folder for None."""
    time = LONG_AGO + rng.randrange(10**16)
    if isinstance(content, str):
        return stat.S_IFLNK, time, content
    kind = stat.S_IFDIR if content is None else stat.S_IFREG
    return kind | rng.choice(_MODES[kind]), time, content


def _content(rng, sizes):
    size = rng.randint(0, rng.choice(sizes))
    if size > 100_000:
        return rng.randbytes(size)
    return some_text(rng, size) + (2 * _HOLE + b"after a hole") * (rng.random() < 0.05)


def _file(rng):
    new = _content(rng, [100, 50_000, 100_000, 600_000, 6_000_000]) + b"."
    olds = [None, new, new[: len(new) // 2], rng.randbytes(len(new))]
    old = rng.choice([*olds, *[edited(rng, new, 6), with_byte_edits(rng, new + bytes(30), 30)] * 2])
    return {} if old is None else {TOP: _entry(rng, old)}, {TOP: _entry(rng, new)}


def _tree(rng, delete):
    old, new, folders = {}, {}, [TOP]
    old[TOP], new[TOP] = _entry(rng, None), _entry(rng, None)
    for number in range(rng.choice([4, 12, 30, 80])):
        path, elsewhere = (f"{rng.choice(folders)}/{name}-{number}" for name in ("entry", "moved"))
        content = _content(rng, [0, 100, 3000, 3000, 3000, 30_000, 30_000, 400_000])
        file, folder, link = (_entry(rng, kind) for kind in (content, None, f"../{number}"))
        other = _entry(rng, edited(rng, content, 3))
        full_folder = {path: folder, f"{path}/inner": other}
        before, after = rng.choice(
            [
                *[({path: other}, {path: file})] * 5,
                *[({path: folder}, {path: _entry(rng, None)})] * 2,
                ({path: file}, {path: file}),
                ({path: _entry(rng, content)}, {path: file}),
                ({}, {path: file}),
                ({}, full_folder),
                ({path: file}, {}),
                (full_folder, {}),
                ({elsewhere: file}, {path: file}),
                ({path: _entry(rng, "stale")}, {path: link}),
                rng.sample([{path: file}, {path: link}, full_folder if delete else {}], 2),
            ]
        )
        old |= before
        new |= after
        if all(path in side and stat.S_ISDIR(side[path][0]) for side in (old, new)):
            folders.append(path)
    return {} if rng.random() < 0.1 else old, new
