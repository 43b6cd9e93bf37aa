"""Reads rsync's command line, in which a later option overrides an earlier one."""

import collections
import contextlib
from collections.abc import Mapping, Sequence

from gcsync.cli.rsync import spellings
from gcsync.cli.rsync.words import split
from gcsync.errors import UsageError

_ALONE = ("--help", "--version", "-V", "-F")


def _by_spelling(letters: Mapping[str, str]) -> dict[str, str]:
    long = {f"--{name}": name for name in letters}
    return long | {f"-{letter}": name for name, letter in letters.items() if letter}


_VALUED = _by_spelling(spellings.VALUED) | spellings.OTHER_NAMES
_ON: dict[str, Sequence[str]] = {
    spelling: (name,)
    for spelling, name in _by_spelling(spellings.SWITCHES | spellings.COUNTERS).items()
}
_ON |= spellings.BUNDLES
_OFF = {f"--no-{spelling.lstrip('-')}": names for spelling, names in _ON.items()}
_ON |= dict.fromkeys(["-a", "--archive"], spellings.ARCHIVE)
_ON |= dict.fromkeys(["-A", "--acls"], ("acls", "perms"))
_ON |= {spelling: (spelling,) for spelling in _ALONE}


class Arguments:
    """What was typed, by each option's long name. Raises `UsageError`."""

    def __init__(self, typed: Sequence[str]) -> None:
        self.operands: list[str] = []
        self.valued: list[tuple[str, str]] = []
        """The options that have a value, in their order."""
        self._counts: collections.Counter[str] = collections.Counter()
        for word in split(typed, _takes_value):
            if word.option is None:
                self.operands.append(word.typed if word.value is None else word.value)
            elif word.value is not None:
                attached = not word.typed.startswith("--") and word.typed.endswith(word.value)
                value = word.value.removeprefix("=") if attached else word.value  # as in -e=ssh
                self.valued.append((_VALUED[word.option], value))
            elif word.option in _ON:
                self._counts.update(_ON[word.option])
                if word.option == "-F" and self.count("-F") <= len(spellings.RULES_OF_F):
                    self.valued.append(("filter", spellings.RULES_OF_F[self.count("-F") - 1]))
            else:
                for name in _OFF[word.option]:
                    self._counts[name] = 0
                    self._counts["archive"] *= name != "recursive"

    def count(self, name: str) -> int:
        """How often an option was given since its last `--no-` form."""
        return self._counts[name]

    def has(self, *names: str) -> bool:
        """Whether any of these switches is on."""
        return any(self._counts[name] for name in names)

    def turned_off(self, name: str) -> bool:
        return self._counts.get(name) == 0

    def values(self, name: str) -> list[str]:
        return [value for option, value in self.valued if option == name]

    def value(self, name: str) -> str | None:
        return next(reversed(self.values(name)), None)

    def number(self, name: str) -> int | None:
        text = self.value(name)
        try:
            return None if text is None else int(text)
        except ValueError:
            raise UsageError(f"--{name} takes a whole number, not '{text}'.") from None


def log_file_of(typed: Sequence[str]) -> str | None:
    """Find `--log-file` even in a line that will be refused, since the refusal is logged too."""
    path = None
    with contextlib.suppress(UsageError):
        for word in split(typed, lambda option, whole: option in _VALUED or option + "=" in whole):
            path = word.value if word.option == "--log-file" else path
    return path


def _takes_value(option: str, typed: str) -> bool:
    if option in _VALUED or option in _ON or option in _OFF:
        return option in _VALUED
    where = "" if typed.partition("=")[0] == option else f" (in {typed})"
    advice = spellings.ADVICE.get(option) or _guess(option)
    raise UsageError(f"`gcsync rsync` has no option {option}{where}: {advice}.")


def _guess(option: str) -> str:
    import difflib

    close = difflib.get_close_matches(option, [*_VALUED, *_ON], 1, 0.85) if option[2:] else []
    return f"did you mean {close[0]}" if close else "`gcsync rsync --help` lists those that it has"
