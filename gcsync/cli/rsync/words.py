"""Splits a command line into options and operands, in the order in which they were typed."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from gcsync.errors import UsageError


class Word(NamedTuple):
    option: str | None
    """As in `-v` or `--exclude`. None for an operand."""
    value: str | None
    typed: str
    """The argument in which it began, such as `-avz`."""


def split(arguments: Sequence[str], takes_value: Callable[[str, str], bool]) -> Iterator[Word]:
    """Options may follow operands, short ones may be bundled, and `--` ends them.

    `takes_value` gets an option and the argument that holds it, and raises if it knows neither.
    """
    rest = iter(arguments)

    def next_value(option: str) -> str:
        if (value := next(rest, None)) is None:
            raise UsageError(f"{option} needs a value.")
        return value

    for typed in rest:
        if typed == "--":
            yield from (Word(None, operand, typed) for operand in rest)
        elif typed.startswith("--"):
            option, equals, value = typed.partition("=")
            if takes_value(option, typed):
                yield Word(option, value if equals else next_value(option), typed)
            elif equals:
                raise UsageError(f"{option} takes no value: write it alone, or leave it out.")
            else:
                yield Word(option, None, typed)
        elif typed.startswith("-") and typed != "-":
            for end, letter in enumerate(typed[1:], 2):
                option = f"-{letter}"
                if takes_value(option, typed):
                    yield Word(option, typed[end:] or next_value(option), typed)
                    break
                yield Word(option, None, typed)
        else:
            yield Word(None, typed, typed)
