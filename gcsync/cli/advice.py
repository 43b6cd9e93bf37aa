"""What to write in place of a command or an option that does not exist."""

import difflib
from collections.abc import Sequence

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
