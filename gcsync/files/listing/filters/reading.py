"""Reads files of patterns, however their editor encoded them."""

import contextlib
import errno
import os
import re
import stat
import unicodedata
from collections.abc import Iterable

from gcsync.errors import FileError
from gcsync.files.disk.names import quoted, reason
from gcsync.files.listing.filters.globs import without_line_breaks
from gcsync.text import decode_lines

MAX_RULES_BYTES = 256 << 10  # of a command's patterns, and of a tree's distinct ignore files

RSYNC_RULE = re.compile(r"[-+],?[/!srpx]* (?=\S)|(?:exclude|include|protect|P) (?=\.|.*[/*])")
# A file does not say which code page it is in. Read in a wrong one, a line names nothing.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "mac-roman", "cp932", "gbk", "big5", "cp949")


def read_rules(descriptor: int) -> bytes:
    """The patterns of an ignore file in a tree, a line each."""
    lines = [line for line in read_lines(descriptor) if not line.startswith("#")]
    for line in lines:
        if line[:2] in ("- ", "+ "):
            raise OSError(errno.EINVAL, not_gitignore(line))
    spelled = (_encode(spelling) for line in lines for spelling in spellings(line))
    return b"\n".join(map(without_line_breaks, spelled))


def read_patterns(path: str | os.PathLike[str], comments: str = "#") -> list[str]:
    """The patterns in a file that the user named, without the lines that start as `comments`."""
    try:
        with open(path, "rb") as file:
            lines = read_lines(file.fileno())
    except OSError as error:
        name = quoted(os.fspath(path))
        raise FileError(f"Cannot read the patterns in {name}: {reason(error)}.") from error
    return [os.fsdecode(_encode(line)) for line in lines if line[0] not in comments]


def read_merge_file(path: bytes) -> list[str]:
    """The lines of a file that a dir-merge rule has found. Raises `OSError`."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
    try:
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "it is not a regular file")
        return merge_file_lines(descriptor)
    finally:
        os.close(descriptor)


def merge_file_lines(descriptor: int) -> list[str]:
    return as_rsync_lines(os.fsdecode(_encode(line)) for line in read_lines(descriptor))


def as_rsync_lines(lines: Iterable[str]) -> list[str]:
    """To rsync, even a single CR between two rules ends the first."""
    return [rule for line in lines for rule in re.split(r"\r+(?=[^\r\]])", line) if rule]


def read_paths(path: str, *, nul: bool = False) -> list[str]:
    """The paths in a list that the user named: a line each, or each ended by a NUL."""
    try:
        with open(path, "rb") as file:
            return split_paths(file.read(), nul=nul)
    except OSError as error:
        raise FileError(f"Cannot read the list {quoted(path)}: {reason(error)}.") from error


def split_paths(data: bytes, *, nul: bool) -> list[str]:
    """Raises `OSError`."""
    if nul:
        return [os.fsdecode(path) for path in data.split(b"\0") if path]
    try:
        return [os.fsdecode(_encode(line)) for line in decode_lines(data)]
    except UnicodeError as error:
        cause = "it is not text in one encoding; if NULs end its paths, add --from0"
        raise OSError(errno.EILSEQ, cause) from error


def read_lines(descriptor: int) -> list[str]:
    with open(descriptor, "rb", closefd=False) as file:
        data = file.read(MAX_RULES_BYTES + 1)
    if len(data) > MAX_RULES_BYTES:
        raise OSError(errno.EFBIG, f"it is larger than {MAX_RULES_BYTES >> 10} KiB")
    try:
        if data.startswith(b"{\\rtf"):
            raise UnicodeError
        return decode_lines(data)
    except UnicodeError as error:
        cause = "it is not text in one encoding, so save it again as plain UTF-8"
        raise OSError(errno.EILSEQ, cause) from error


def spellings(line: str) -> list[str]:
    """A line, and the other bytes that a name which looks like it may have.

    macOS stores an accent apart from its letter. A line that is not UTF-8 may name such a file,
    or come from an editor that uses a code page.
    """
    if line.isascii():
        return [line]
    data, texts = _encode(line), []
    try:
        texts.append(data.decode())
    except UnicodeError:
        for code_page in _CODE_PAGES:
            with contextlib.suppress(UnicodeError):
                texts.append(data.decode(code_page))
    if "[" in line:  # in brackets each byte stands alone, and a bare letter would be one of them
        return list(dict.fromkeys([line, *texts]))
    forms = [unicodedata.normalize(form, text) for text in texts for form in ("NFC", "NFD")]
    return list(dict.fromkeys([line, *forms]))


def not_gitignore(line: str) -> str:
    rule = RSYNC_RULE.match(line)
    assert rule is not None
    meant = "!" * line.startswith(("+", "include")) + line[rule.end() :]
    return (
        f"{quoted(line)} is a rule of rsync's, and these patterns are git's: write "
        f"{quoted(meant)}, where the last match decides, or use `gcsync rsync`"
    )


def _encode(line: str) -> bytes:
    return line.encode("utf-8", "surrogateescape")
