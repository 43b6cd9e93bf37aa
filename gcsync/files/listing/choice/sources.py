"""Where each source of an rsync command line starts, and as what it lands."""

import fnmatch
import glob
import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from gcsync.errors import UsageError
from gcsync.files.disk.names import quoted
from gcsync.settings import AllSettings

MAX_EXPANSIONS = 1 << 16  # of one remote path's braces

_BRACES = re.compile(rb"(?<!\\)\{([^{}]*,[^{}]*)\}")
_ESCAPED = re.compile(rb"\\([*?\[\]{}\\])")


class SourcePath(NamedTuple):
    base: bytes
    """A folder on the sender's machine."""
    path: bytes
    """Leads from `base` to the source, and from the destination to its copy. It may be empty."""
    contents: bool = False
    """It ended in a slash: it must be a folder or lead to one, and stands for what that holds."""
    with_base: bool = False
    """It began with `./`, which gives the destination the attributes of `base`."""


def read_source(typed: bytes, *, relative: bool) -> SourcePath:
    """With `relative` all of the path lands, or all that follows a `/./`. Raises `UsageError`."""
    folder, name = os.path.split(typed)
    contents = name in (b"", b".", b"..")
    if not relative:
        return SourcePath(typed, b"", True) if contents else SourcePath(folder or b".", name)
    base, dot, rest = typed.partition(b"/./")
    if not dot:
        base, rest = b"" if typed.startswith(b"/") else b".", typed
    steps = [step for step in rest.split(b"/") if step not in (b"", b".")]
    if b".." in steps:
        raise UsageError(
            f"With -R, {quoted(typed)} would land above the destination: put /./ after its last .."
        )
    return SourcePath(base or b"/", b"/".join(steps), contents, rest.startswith(b"./"))


def listed_source(folder: bytes, line: bytes, *, relative: bool) -> SourcePath:
    """A line of `--files-from`, which never leads out of `folder`."""
    steps: list[bytes] = []
    for step in re.split(b"/+", line.lstrip(b"/")):
        if step != b"..":
            steps.append(step)
        elif named := [place for place, name in enumerate(steps) if name not in (b"", b".")]:
            del steps[named[-1] :]
    source = read_source(b"/".join(steps) or b".", relative=relative)
    return source._replace(base=os.path.join(folder, source.base))


def expand(path: bytes) -> list[bytes]:
    """What a shell would make of the `~`, braces and wildcards in a remote path."""
    found = []
    for choice in _without_braces(path):
        choice = os.path.expanduser(choice)
        if is_wild(choice):
            found += sorted(glob.glob(_pattern(choice))) or [_unescaped(choice)]
        else:
            found.append(choice)
    return found


def unexpanded_sources(settings: AllSettings) -> Iterator[SourcePath | None]:
    """Those of a pull, as far as the client can tell. None is one that may land anywhere."""
    relative = settings.relative
    if settings.files_from is not None:
        lines = map(os.fsencode, settings.files_from)
        yield from (listed_source(b".", line, relative=relative) for line in lines)
        return
    for choice in (
        one for typed in settings.sources for one in _without_braces(os.fsencode(typed))
    ):
        source = read_source(choice, relative=relative)
        if choice.startswith(b"~") and relative and b"/./" not in choice:
            yield None
        elif choice.startswith(b"~") and b"/" not in choice:
            yield source._replace(path=b"*")
        elif is_wild(choice) and not is_wild(source.path):
            yield source._replace(path=_unescaped(source.path))
        else:
            yield source


def is_wild(path: bytes) -> bool:
    return bool(re.search(rb"[*?[]", path))


def fits(name: bytes, typed: bytes) -> bool:
    """Whether `expand` may make `name` of one step of a path that has wildcards."""
    hidden = name.startswith(b".") and not typed.startswith(b".")
    return name == _unescaped(typed) or (fnmatch.fnmatchcase(name, _pattern(typed)) and not hidden)


def _pattern(typed: bytes) -> bytes:
    return _ESCAPED.sub(lambda match: glob.escape(match[1]), typed)


def _unescaped(typed: bytes) -> bytes:
    return _ESCAPED.sub(rb"\1", typed)


def _without_braces(path: bytes) -> Iterator[bytes]:
    waiting = [path]
    for _ in range(MAX_EXPANSIONS):
        text = waiting.pop()
        if match := _BRACES.search(text):
            choices = reversed(match[1].split(b","))
            waiting += (text[: match.start()] + c + text[match.end() :] for c in choices)
        else:
            yield text
        if not waiting:
            return
    raise UsageError(f"The braces in {quoted(path)} stand for too many paths.")
