"""Points out slips on a command line, and says what to write instead."""

import difflib
import os
import re
from collections.abc import Iterator, Mapping, Sequence

from gcsync.cli.output import complain
from gcsync.errors import UsageError

_TYPOGRAPHIC_DASHES = re.compile("^-?[\u2010-\u2015\u2212]+-?")  # what a web page makes of `--`

# If one of these options is taken for another option's value, files that it would have saved go.
_SAFEGUARDS = (
    *("--dry-run", "-n", "--max-delete", "--exclude", "--exclude-from", "--gitignore", "--merge"),
    *("--backup", "-b", "--backup-dir", "--update", "-u", "--ignore-existing", "--read-only"),
)

# Options of rsync and scp for which push and pull have another spelling.
_SPELLINGS = {
    "--include": "write --exclude '!PATTERN' after the exclusion that it undoes",
    "--include-from": "write each pattern as !PATTERN in the file of --exclude-from",
    "--ignore": "write --exclude PATTERN",
    "--port": "write the port in the address, as in HOST:7000 or ssh://HOST:2222/PATH",
    "--password-file": "write --key-file FILE",
    "--rsync-path": "write --remote-command, and name gcsync in it",
    "--del": "write --delete",
    "--delete-during": "write --delete, which deletes last, or --delete-before",
    "--inplace": "leave it out, since a file is always replaced in one step",
    "--append": "leave it out, since only what was added is sent in any case",
    "--append-verify": "leave it out, since only what was added is sent in any case",
    "--list-only": "write `gcsync ls ADDRESS`",
    "-F": "put the patterns in .gcsyncignore files",
    "-C": "write --gitignore, or leave it out if you meant compression, which is always on",
    "-i": "write -v for a line a change, or -e 'ssh -i FILE' for an ssh key",
}


def asks_for_help(arguments: Sequence[str], takes_value: Mapping[str, bool]) -> bool:
    """`--help` does so wherever it stands, and `-h` unless it is in a bundle such as `-avh`."""
    words = list(_words_and_values(arguments, takes_value))
    if any("--help" in pair for pair in words):
        return True
    if ("-h", None) not in words:
        return False
    if "-h" in takes_value and len(arguments) > 1:
        complain("Nothing was copied: -h alone asks for help. Numbers are always readable.")
    return True


def check_words(arguments: Sequence[str], takes_value: Mapping[str, bool]) -> None:
    """Warn of what looks like an unset variable, and refuse what would be misread harmfully.

    `takes_value` has each spelling of the command's options.
    """
    for word, value in _words_and_values(arguments, takes_value):
        name, equals, attached = word.partition("=")
        if value is not None and value.partition("=")[0] in takes_value:
            slip = f"{word} needs a value, and {value} follows it: is a variable unset?"
            if value.partition("=")[0] in _SAFEGUARDS:
                joined = f"{word}={value}" if word.startswith("--") else word + value
                raise UsageError(f"{slip} If that is the value, write {joined}.")
            complain(f"{slip} It is taken as the value.")
        elif value == "" or (equals and not attached and name in takes_value):
            if name != "--suffix":
                complain(f"{name} is empty: is a variable unset?")
        elif not word:
            complain("An argument is empty: is a variable unset?")
        elif len(name) > len("-as") and name[0] == "-" and f"-{name}" in (*takes_value, "--help"):
            raise UsageError(f"Write -{name} with two dashes: with one, each letter is an option.")
        elif _TYPOGRAPHIC_DASHES.match(word) and not os.path.lexists(word):
            meant = _TYPOGRAPHIC_DASHES.sub("", name)
            if f"--{meant}" in takes_value or f"-{meant[:1]}" in takes_value:
                raise UsageError(f"'{word}' starts with a typographic dash: type it anew.")


def _words_and_values(
    arguments: Sequence[str], takes_value: Mapping[str, bool]
) -> Iterator[tuple[str, str | None]]:
    """Yield each word before `--`. An option with a separate value comes with that value."""
    words = iter(arguments)
    for word in words:
        if word == "--":
            return
        yield word, next(words, None) if takes_value.get(word) else None


def unknown_option(command: str, option: str, known: Sequence[str]) -> str:
    advice = f"see `gcsync {command} --help`."
    if command in ("push", "pull") and option in _SPELLINGS:
        advice = f"{_SPELLINGS[option]}."
    elif command in ("push", "pull") and _is_rsyncs(option):
        advice = "`gcsync rsync` takes it, along with rsync's rules for paths."
    elif command == "sync" and option == "--delete":
        advice = "leave it out, since a sync always carries deletions."
    elif len(option) > 2 and (close := difflib.get_close_matches(option, known, 1, 0.7)):
        advice = f"did you mean {close[0]}?"
    return f"`gcsync {command}` has no option {option}: {advice}"


def _is_rsyncs(option: str) -> bool:
    from gcsync.cli.rsync.spellings import COUNTERS, SWITCHES, VALUED

    spellings = (SWITCHES | COUNTERS | VALUED).items()
    return any(option in (f"--{name}", f"-{letter}") for name, letter in spellings)


def unknown_command(name: str, known: Sequence[str]) -> str:
    if name.startswith("-"):
        return (
            f"A command comes before {name}: `gcsync push`, or `gcsync rsync` for rsync's options."
        )
    close = difflib.get_close_matches(name, known, 1)
    advice = f"did you mean {close[0]}?" if close else "see `gcsync --help`."
    return f"There is no command '{name}': {advice}"
