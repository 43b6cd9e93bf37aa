"""Turns the paths that people and peers name into trees."""

import os
import re
import stat
from collections.abc import Iterator, Mapping

from gcsync.errors import FileError, RefusedError, UsageError
from gcsync.files.disk import own_locks, partials
from gcsync.files.disk.names import ancestors, folded, is_name, join, quoted, reason
from gcsync.files.disk.tree import Tree
from gcsync.protocol.transfer import MAX_DEPTH


def confined(path: bytes) -> bytes:
    """A peer's path below the served root, in its plain form."""
    steps = [step for step in path.split(b"/") if step not in (b"", b".")]
    if path.startswith(b"/") or b".." in steps:
        raise RefusedError(
            f"The path {quoted(path)} leaves the served folder: name a place inside it."
        )
    if len(steps) > MAX_DEPTH or any(map(partials.is_partial, steps)):
        raise RefusedError(f"The path {quoted(path)} is too deep, or names a partial file.")
    return b"/".join(steps)


def nearest_folder(path: bytes) -> tuple[Tree, bytes]:
    """The deepest folder that exists on a trusted path, and the rest of the way from there."""
    head, rest = os.path.realpath(path), b""
    while True:
        try:
            return Tree.at(head), rest
        except FileNotFoundError:
            head, name = os.path.split(head)
            rest = join(name, rest)
        except OSError as error:
            raise FileError(f"Cannot use the folder {quoted(path)}: {reason(error)}.") from error


def links_on_the_way(path: bytes) -> Iterator[bytes]:
    """The real place of each symlink through which an absolute path leads."""
    for step in filter(os.path.islink, (path, *ancestors(path))):
        folder = os.path.realpath(os.path.dirname(step))
        yield os.path.join(folder, os.path.basename(step))
        yield from links_on_the_way(os.path.join(folder, os.readlink(step)))


def spelled_like(path: bytes, other: bytes) -> bytes:
    """Give a real path the spelling of another, as far as both lead through the same folders.

    Real paths keep the case that was typed, so on a case-blind disk one folder has several.
    """
    steps = path.split(b"/")
    for count, (own, name) in enumerate(zip(steps, other.split(b"/"), strict=False)):
        if own != name:
            if folded(own) != folded(name) or not _are_one(b"/".join(steps[:count]), own, name):
                break
            steps[count] = name
    return b"/".join(steps)


def _are_one(folder: bytes, *names: bytes) -> bool:
    """Inode numbers do not tell, since FUSE may give each spelling its own."""
    try:
        for name in names:
            os.lstat(folder + b"/" + name)
        return not set(names).issubset(os.listdir(folder + b"/"))
    except OSError:
        return False


def trusted_source(path: bytes) -> bytes:
    """An absolute path that ends in the source's own name. A link stays a link."""
    folder, name = os.path.split(path.rstrip(b"/") or path)
    if name in (b"", b".", b".."):
        return os.path.realpath(path)
    return os.path.join(os.path.realpath(folder), name)


def is_descriptor(path: bytes) -> bool:
    """Whether a `trusted_source` is what a shell's `<(...)` or `/dev/stdin` gives: a mere link."""
    return bool(re.fullmatch(rb"/dev/std(in|out|err)|(/dev|/proc/\d+)/fd/\d+", path))


def trusted_tree(sources: Mapping[bytes, bytes]) -> Tree:
    """A tree whose roots stand for the absolute paths of `trusted_source`."""
    return Tree(os.open(os.devnull, os.O_RDONLY), aliases=sources)  # no path starts at the base


def check_name(name: bytes) -> bytes:
    """A name for a source to land under."""
    if not is_name(name):
        raise UsageError(
            f"A source cannot land under the name {quoted(name)}: give a plain one with --as."
        )
    if partials.is_partial(name):
        raise UsageError(f"{quoted(name)} is the name of a partial file: give another with --as.")
    return name


def check_source(tree: Tree, root: bytes, shown: bytes) -> os.stat_result:
    """Raise unless there is something to send."""
    try:
        status = tree.status(root)
        if stat.S_ISDIR(status.st_mode):
            tree.folder(root)
        elif stat.S_ISREG(status.st_mode):
            own_locks.close(tree.open(root)[0])
    except OSError as error:
        raise unreadable(shown, error) from error
    return status


def unreadable(path: bytes, error: OSError) -> FileError:
    return FileError(f"Cannot read {quoted(path)}: {reason(error)}; check the path.")
