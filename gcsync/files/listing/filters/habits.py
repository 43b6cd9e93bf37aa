"""Patterns as people type them, with the habits of shells, of Windows, of tar and of rsync.

git's syntax gives each of those a meaning that matches next to nothing. Where it is plain what the
writer meant, that is added as a further pattern. Where it is not, the user is told. What
comes out is plain gitignore, which means the same to every peer.
"""

import os
import re
from collections.abc import Callable, Iterable, Sequence

from gcsync.errors import UsageError
from gcsync.files.disk.names import quoted
from gcsync.files.listing.filters.globs import tokenize, without_line_breaks
from gcsync.files.listing.filters.reading import RSYNC_RULE, not_gitignore, spellings

MAX_ALTERNATIVES = 4096  # that the braces of one pattern stand for

_BLANKS = " \t\r\u00a0\u200b\u3000"
_QUOTED = re.compile("[\"'\u2018\u201c](.+)[\"'\u2019\u201d]")
_REMARK = re.compile(r"[ \t]+# .*|[ \t]{2,}#.*")
_BRACES = re.compile(r"(?<!\\)\{([^{}]*,[^{}]*)\}")
_WINDOWS_SEPARATOR = re.compile(r"(?<!\\)\\(?:\w|\*\.|\Z)")
_VARIABLE = re.compile(r"(?<!\\)\$(?:\{\w+\}|(\w+)(?=/))")
_REFUSALS = {
    r"\A[./]?/?\Z": "names nothing inside a source: is a variable unset?",
    r"//": "has an empty step: is a variable unset? Write one slash between names.",
    r"(\A|/)\.\.(/|\Z)": "leaves its folder: write the path from the source down, as in /a/b.",
    r"\A~/": "is not inside the source: write the path from the source down, as in /a/b.",
    r"\A\*\.\w+[,;| ]+\*\.": "holds several patterns: give each its own --exclude or line.",
    r"\A\^.*(\$\Z|\.\*|\\\.)|\\\.\w+\$\Z|\A\.\*\\\.": (
        "is a regular expression: write it with wildcards, as in *.log."
    ),
}


def join_patterns(
    patterns: Iterable[str], on_doubt: Callable[[UsageError], None] | None = None
) -> bytes:
    """Return a command's patterns as they travel, a line each.

    A pattern whose meaning is not plain raises `UsageError`. With `on_doubt`, the error goes there
    instead, and the pattern is read as git reads it.
    """

    def readings(line: str) -> list[str]:
        try:
            return _readings(line)
        except UsageError as doubt:
            if on_doubt is None:
                raise
            on_doubt(doubt)
            return [line]

    typed = (line for pattern in patterns for line in re.split(r"\r?\n", pattern) if line.strip())
    meant = (reading for line in typed for spelt in spellings(line) for reading in readings(spelt))
    return b"\n".join(without_line_breaks(_encoded(line)) for line in meant)


def _encoded(line: str) -> bytes:
    try:
        return os.fsencode(line)
    except UnicodeEncodeError:  # another spelling of a name, which this locale cannot write
        return line.encode("utf-8", "surrogateescape")


def _readings(line: str) -> list[str]:
    if line.startswith("#"):  # a comment only in a file, and those were dropped as it was read
        return [f"\\{line}"]
    if RSYNC_RULE.match(line):
        raise UsageError(f"{not_gitignore(line)}.")
    tidy = _tidied(line)
    sign = "!" * tidy.startswith("!")
    body = tidy.removeprefix(sign)
    if _WINDOWS_SEPARATOR.search(body):
        body = body.replace("\\", "/")
    _check(line, body)
    readings = [line]
    for alternative in _alternatives(line, re.sub(r"(\A|/)(\./)+", "/", body)):
        if folder := alternative.removesuffix("/***") * alternative.endswith("/***"):
            inside = f"{folder}/**" if "/" in folder else f"**/{folder}/**"
            readings += [f"{sign}{folder}/", sign + inside]
        else:
            readings.append(re.sub(r"\A#", r"\\#", sign + alternative))
    return list(dict.fromkeys(readings))


def _tidied(line: str) -> str:
    """Without the blanks, the remark and the quotes around it."""
    if line == "Icon\r" or line.endswith("\\ "):
        return line
    line = _REMARK.sub("", line).strip(_BLANKS)
    return match[1] if (match := _QUOTED.fullmatch(line)) else line


def _check(line: str, body: str) -> None:
    for expression, fault in _REFUSALS.items():
        if re.search(expression, body):
            raise UsageError(f"The pattern {quoted(line)} {fault}")
    if tokenize(_encoded(body)) is None:
        raise UsageError(
            f"The pattern {quoted(line)} has an open bracket: write \\[ for a plain one."
        )
    variable = _VARIABLE.search(body)
    if variable and (not variable[1] or variable[1] in os.environ):
        raise UsageError(
            f"The pattern {quoted(line)} holds {variable[0]}, which nothing expands: write its "
            "value, or \\$ for a plain dollar sign."
        )


def _alternatives(line: str, body: str) -> list[str]:
    """What a shell would have made of `*.{a,b}`."""
    done: list[str] = []
    waiting = [body]
    while waiting:
        text = waiting.pop()
        if match := _BRACES.search(text):
            waiting += (
                text[: match.start()] + c + text[match.end() :] for c in match[1].split(",")
            )
        elif text:
            done.append(text)
        if len(done) + len(waiting) > MAX_ALTERNATIVES:
            raise UsageError(f"The braces in {quoted(line)} stand for too many patterns.")
    return done


def rebase_patterns(
    patterns: Sequence[str], sources: Sequence[bytes], *, strict: bool = True, far_path: bytes = b""
) -> tuple[list[str], list[str]]:
    """The patterns and notices, with `site/cache` or `~/site/cache` read as `/cache` of `site`.

    That is done only where the source holds nothing that the pattern could start at as it stands.
    With several sources it is not done: that is an error if `strict`, and otherwise a notice.
    In a pull or a sync, the only source is this machine's copy of the folder at `far_path`.
    """
    folders = [os.fsdecode(source) for source in sources if far_path or os.path.isdir(source)]
    far = os.fsdecode(far_path)
    rebased, notices = [], []
    for pattern in patterns:
        sign = "!" * pattern.startswith("!")
        found = ((one, path_inside(pattern.removeprefix(sign), one, far)) for one in folders)
        folder, inside = next((pair for pair in found if pair[1]), ("", ""))
        if inside and len(folders) > 1:
            doubt = (
                f"The pattern {quoted(pattern)} starts above {quoted(folder)}, and patterns start "
                f"inside each source: write {quoted(sign + inside)}, and push that source by "
                "itself if it must not apply to the others."
            )
            if strict:
                raise UsageError(doubt)
            notices.append(doubt)
            inside = ""
        if not (inside and pattern.removeprefix(sign).startswith("~")):
            rebased.append(pattern)
        if inside:
            rebased.append(sign + inside)
            notices.append(
                f"Patterns start inside the source, so {quoted(pattern)} was read as "
                f"{quoted(sign + inside)}."
            )
    return rebased, notices


def path_inside(pattern: str, folder: str, far: str = "") -> str:
    """What is left of a pattern after a path that leads to `folder` or `far`, or nothing."""
    path = os.path.expanduser(pattern) if pattern.startswith("~/") else pattern
    path = path.removeprefix("./").lstrip("/")
    if os.path.lexists(os.path.join(folder, path.partition("/")[0])):
        return ""
    whole = os.path.abspath(folder)
    for way in whole, os.path.realpath(folder), os.path.normpath(folder), os.path.basename(whole):
        prefix = f"{way.strip('/')}/"
        if path.startswith(prefix) and path != prefix:
            return path[len(prefix) - 1 :]
    path, far = pattern.removeprefix("~/").removeprefix("./").lstrip("/"), far.removeprefix("~/")
    for way in (os.path.normpath(far), os.path.basename(far)) if far else ():
        if path.startswith(prefix := f"{way.strip('/')}/") and path != prefix:
            return path[len(prefix) - 1 :]
    return ""
