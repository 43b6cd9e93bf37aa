"""The file of jobs, which a person may edit. docs/jobs.md describes its format."""

import contextlib
import json
import os
import re
import shlex
import tomllib
import urllib.parse
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gcsync.errors import FileError, UsageError
from gcsync.files.disk.names import quoted, reason
from gcsync.jobs.folder import replace_file
from gcsync.net.store import config_folder

FORMAT_VERSION = 1
JOB_COMMANDS = "push", "pull", "sync", "serve"
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")
_NAME_RULE = "A job's name is a letter or digit, and then up to 63 of those or . _ -"
_NEW_FILE = f"""\
# The jobs of gcsync. After an edit, `gcsync start NAME` puts it into effect.
format = {FORMAT_VERSION}
"""


@dataclass(frozen=True)
class Job:
    name: str
    command: tuple[str, ...]
    """The words after `gcsync`."""
    directory: str
    """Where the command's relative paths start."""
    mounts: tuple[str, ...] = ()
    """The job waits while one of these folders has no disk mounted on it."""


class _Mistake(Exception):
    """The value under these nested keys is wrong."""

    def __init__(self, sentence: str, *keys: str) -> None:
        self.sentence, self.keys = sentence, keys


def jobs_file() -> Path:
    return config_folder() / "jobs.toml"


def check_name(name: str) -> str:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise UsageError(f"{_NAME_RULE}: {quoted(str(name))} will not do.")
    return name


def read_jobs() -> dict[str, Job]:
    """Return all jobs by name. A mistake in the file raises a `UsageError` that names its line."""
    return parse_jobs(_read_text())


def parse_jobs(text: str) -> dict[str, Job]:
    try:
        return _checked_jobs(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        number = re.match(r"line (\d+)", place)
        line = int(number[1]) if number else _last_sound_line(text) + 1
        raise _error_at(line, cause) from None
    except RecursionError:
        raise _error_at(_last_sound_line(text) + 1, "Brackets are nested too deeply") from None
    except _Mistake as mistake:
        raise _error_at(_line_of(text, mistake.keys), mistake.sentence) from None


def mistake_in_command(name: str, error: UsageError) -> UsageError:
    """Return the same error with the line of the file that holds the job's command."""
    return _error_at(_line_of(_read_text(), ("jobs", name, "command")), str(error).rstrip("."))


def add_job(job: Job) -> None:
    text = _read_text().rstrip("\n")
    lines = [
        f"[jobs.{_toml(job.name) if '.' in job.name else job.name}]",
        f"command = [{', '.join(map(_toml, job.command))}]",
        f"directory = {_toml(job.directory)}",
        *[f"mounts = [{', '.join(map(_toml, job.mounts))}]"] * bool(job.mounts),
    ]
    _save("\n".join([text, "", *lines, ""]), read_jobs() | {job.name: job})


def remove_job(name: str) -> None:
    """Take out the lines of the job's entry. Comments before and after it stay."""
    text, jobs = _read_text(), read_jobs()
    lines, entry = text.split("\n"), tomllib.loads(text)["jobs"][name]
    start = _line_of(text, ("jobs", name)) - 1
    ends = range(start + 1, len(lines) + 1)
    end = next(n for n in ends if (_parsed(lines[:n]) or {}).get("jobs", {}).get(name) == entry)
    has_gap = start > 0 and not lines[start - 1].strip()
    del lines[start - has_gap : end], jobs[name]
    _save("\n".join(lines), jobs)


def _save(text: str, jobs: dict[str, Job]) -> None:
    """Write the edited text, if it means exactly these jobs. The rest is as the person wrote it."""
    with contextlib.suppress(UsageError):
        if parse_jobs(text) == jobs:
            replace_file(Path(os.path.realpath(jobs_file())), text.encode())  # it may be a symlink
            return
    raise UsageError(
        f"gcsync cannot edit {jobs_file()} as it is laid out: give each job a [jobs.NAME] table."
    )


def _read_text() -> str:
    try:
        data = jobs_file().read_bytes()
        text = data.decode("utf-8-sig")
    except FileNotFoundError:
        text = ""
    except OSError as error:
        raise FileError(f"Cannot read {quoted(str(jobs_file()))}: {reason(error)}.") from error
    except UnicodeDecodeError as error:
        raise _error_at(data.count(b"\n", 0, error.start) + 1, "This is not UTF-8") from None
    return text if text.strip() else _NEW_FILE


def _checked_jobs(document: dict[str, Any]) -> dict[str, Job]:
    version = document.get("format")
    if type(version) is int and version > FORMAT_VERSION:
        raise _Mistake(f"Format {version} needs a later gcsync", "format")
    if type(version) is not int or version != FORMAT_VERSION:
        raise _Mistake(f"The file must start with `format = {FORMAT_VERSION}`", "format")
    _check_keys(document, ("format", "jobs"))
    if not isinstance(entries := document.get("jobs", {}), dict):
        raise _Mistake("Each job is a table, as in [jobs.web]", "jobs")
    return {name: _checked_job(name, entry) for name, entry in entries.items()}


def _checked_job(name: str, entry: object) -> Job:
    keys = "jobs", name
    if not _NAME.fullmatch(name):
        raise _Mistake(_NAME_RULE, *keys)
    if not isinstance(entry, dict):
        raise _Mistake("Each job is a table, as in [jobs.web]", *keys)
    _check_keys(entry, ("command", "directory", "mounts"), *keys)
    if "command" not in entry:
        raise _Mistake(f"The job {name} has no `command`", *keys)
    if isinstance(command := entry["command"], str):
        try:
            command = shlex.split(command)
        except ValueError as error:
            raise _Mistake(f"{error} in the command", *keys, "command") from None
    words = _strings(command, *keys, "command")
    if not words or words[0] not in JOB_COMMANDS:
        raise _Mistake("The command must start with push, pull, sync or serve", *keys, "command")
    [directory] = _folders([entry.get("directory", "~")], *keys, "directory")
    return Job(name, words, directory, _folders(entry.get("mounts", []), *keys, "mounts"))


def _check_keys(table: dict[str, Any], known: Sequence[str], *keys: str) -> None:
    for key in table:
        if key not in known:
            raise _Mistake(f"{quoted(key)} is none of {', '.join(known)}", *keys, key)


def _folders(values: object, *keys: str) -> tuple[str, ...]:
    folders = tuple(map(os.path.expanduser, _strings(values, *keys)))
    if not all(map(os.path.isabs, folders)):
        raise _Mistake(f"A path in `{keys[-1]}` must start with / or ~", *keys)
    return folders


def _strings(values: object, *keys: str) -> tuple[str, ...]:
    if not isinstance(values, list):
        raise _Mistake(f"`{keys[-1]}` must be a list of strings", *keys)
    strings = []
    for value in values:
        match value:
            case {"bytes": str(escaped)}:
                value = os.fsdecode(urllib.parse.unquote_to_bytes(escaped))
        if not isinstance(value, str) or "\0" in value:
            raise _Mistake(f"`{keys[-1]}` holds a value that is not text", *keys)
        strings.append(value)
    return tuple(strings)


def _toml(word: str) -> str:
    """TOML holds only Unicode, so a name that is not UTF-8 is written with escapes as in a URL."""
    try:
        word.encode()
    except UnicodeEncodeError:
        return f'{{bytes = "{urllib.parse.quote(os.fsencode(word))}"}}'
    return json.dumps(word, ensure_ascii=False).replace("\x7f", r"\u007f")  # TOML escapes DEL too


def _line_of(text: str, keys: Sequence[str]) -> int:
    """Return the line on which a key is defined, or 1 if it is not.

    tomllib keeps no positions. The definition begins just after the longest beginning of the file
    that parses and lacks the key.
    """
    lines, without = text.split("\n"), 0
    for end in range(1, len(lines) + 1):
        if (value := _parsed(lines[:end])) is not None:
            for key in keys:
                value = value.get(key) if isinstance(value, dict) else None
            if value is not None:
                return without + 1
            without = end
    return 1


def _last_sound_line(text: str) -> int:
    lines = text.split("\n")
    return next(end for end in reversed(range(len(lines))) if _parsed(lines[:end]) is not None)


def _parsed(lines: Sequence[str]) -> Any:
    try:
        return tomllib.loads("\n".join(lines) + "\n")
    except (tomllib.TOMLDecodeError, RecursionError):
        return None


def _error_at(line: int, sentence: str) -> UsageError:
    return UsageError(f"{jobs_file()}, line {line}: {sentence}.")
