"""Reads a command line into a command's parameters, and refuses what would be misread."""

import enum
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gcsync.cli.parameters import REQUIRED, Parameter
from gcsync.cli.words import Word, split
from gcsync.errors import UsageError

_TYPOGRAPHIC_DASHES = re.compile("^-?[\u2010-\u2015\u2212]+-?")  # what a web page makes of `--`


class HelpWanted(Exception):
    """The command line asks for the help, and for nothing to be done."""


class Parser:
    def __init__(self, command: str, parameters: Sequence[Parameter]) -> None:
        self._command = command
        self._operands = [parameter for parameter in parameters if parameter.is_operand]
        self._options = {name: parameter for parameter in parameters for name in parameter.names}

    def parse(self, arguments: Sequence[str]) -> dict[str, Any]:
        """The values that were given, by parameter. Raises `UsageError` or `HelpWanted`."""
        words = list(split(arguments, self._takes_value))
        self._check_for_help(words)
        values: dict[str, Any] = {}
        for word in words:
            self._check_spelling(word)
            if word.option is None:
                continue
            parameter = self._options[word.option]
            value = word.value is None or _convert(parameter, word.option, word.value)
            if parameter.repeated:
                values.setdefault(parameter.key, []).append(value)
            else:
                values[parameter.key] = value
        return values | self._assign([word.value or "" for word in words if word.option is None])

    def _takes_value(self, option: str, typed: str) -> bool:
        meant = "-" + typed.partition("=")[0]
        if len(meant) > len("--as") and (meant in self._options or meant == "--help"):
            raise UsageError(f"Write {meant} with two dashes: with one, each letter is an option.")
        if option in self._options:
            return self._options[option].kind is not bool
        if option in ("-h", "--help"):
            return False
        from gcsync.cli.advice import unknown_option

        raise UsageError(unknown_option(self._command, option, list(self._options)))

    def _check_for_help(self, words: Sequence[Word]) -> None:
        """To rsync, -h means readable numbers. A command that takes it so must not guess."""
        options = {word.option for word in words}
        if "--help" in options or ("-h" in options and "-h" not in self._options):
            raise HelpWanted
        if any(word.option == word.typed == "-h" for word in words):
            if None not in options:
                raise HelpWanted
            raise UsageError(
                "-h may mean help or readable numbers: write --help for the one, and leave it "
                "out for the other, which is always on."
            )

    def _check_spelling(self, word: Word) -> None:
        if word.has_separate_value and word.value in self._options:
            raise UsageError(
                f"{word.option} needs a value, and {word.value} follows it: is a variable unset? "
                f"If that is the value, write {word.option}{'=' * (len(word.typed) > 2)}"
                f"{word.value}."
            )
        if word.option is None and _TYPOGRAPHIC_DASHES.match(word.typed):
            name = _TYPOGRAPHIC_DASHES.sub("", word.typed).partition("=")[0]
            for meant in (f"--{name}", f"-{name[:1]}"):
                if meant in self._options and not os.path.lexists(word.typed):
                    raise UsageError(
                        f"'{word.typed}' starts with a typographic dash: type it anew."
                    )

    def _assign(self, operands: list[str]) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for number, parameter in enumerate(self._operands, 1):
            name = parameter.declared.metavar
            most = max(0, len(operands) - len(self._operands) + number) if parameter.repeated else 1
            taken = [_convert(parameter, name, operand) for operand in operands[:most]]
            operands = operands[most:]
            if taken:
                values[parameter.key] = taken if parameter.repeated else taken[0]
            elif parameter.default is REQUIRED:
                raise UsageError(f"{name} is missing: see `gcsync {self._command} --help`.")
        if operands:
            raise UsageError(
                f"'{operands[0]}' is one argument too many: see `gcsync {self._command} --help`."
            )
        return values


def _convert(parameter: Parameter, name: str, text: str) -> Any:
    kind = parameter.kind
    if not text and not parameter.declared.may_be_empty:
        raise UsageError(f"{name} is empty: is a variable unset? Give it a value, or leave it out.")
    if kind is Path:
        return Path(expand_home(text))
    try:
        value = kind(text)
        if kind is float and math.isnan(value):
            raise ValueError(text)
    except ValueError:
        expected = "a whole number" if kind is int else "a number"
        if issubclass(kind, enum.Enum):
            expected = " or ".join(choice.value for choice in kind)
        raise UsageError(f"{name} takes {expected}, not '{text}'.") from None
    return value


def expand_home(path: str) -> str:
    """A shell leaves `~` alone in quotes and after `--option=`. An entry of that name wins."""
    if path.startswith("~") and not os.path.lexists(path.partition("/")[0]):
        return os.path.expanduser(path)
    return path
