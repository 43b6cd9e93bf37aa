"""How a command declares its command line: as the annotated parameters of a function.

    def pair(host: Annotated[str, Argument(metavar="HOST")], output: OutputOptions) -> None

The type says how a value is read: `bool` is a flag, a `list` may be repeated, and an enum is a
choice. A parameter whose type is a dataclass stands for all of that class's fields. The function's
docstring is the command's help.

A command line library would cost more time to import than a small transfer takes.
"""

import dataclasses
import inspect
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

Completer = Callable[[str], Iterable[str]]
REQUIRED = inspect.Parameter.empty


class Option:
    """Without `names`, the option is named as its parameter is.

    `group` is its heading in the help, and `default` says there what leaving it out means.
    """

    def __init__(
        self,
        *names: str,
        help: str = "",
        metavar: str = "",
        group: str = "Options",
        default: str = "",
        hidden: bool = False,
        may_be_empty: bool = False,
        complete: Completer | None = None,
    ) -> None:
        self.names, self.help, self.metavar, self.group = names, help, metavar, group
        self.default, self.hidden, self.may_be_empty = default, hidden, may_be_empty
        self.complete = complete


class Argument(Option):
    """An operand."""

    def __init__(self, *, metavar: str, help: str = "", complete: Completer | None = None) -> None:
        super().__init__(help=help, metavar=metavar, group="Arguments", complete=complete)


class Parameter(NamedTuple):
    key: str
    declared: Option
    kind: Any
    """The type of one value."""
    repeated: bool
    default: Any

    @property
    def is_operand(self) -> bool:
        return isinstance(self.declared, Argument)

    @property
    def names(self) -> tuple[str, ...]:
        if self.is_operand:
            return ()
        return self.declared.names or (f"--{self.key.replace('_', '-')}",)


def parameters_of(command: Callable[..., Any]) -> Iterator[Parameter]:
    for key, parameter in inspect.signature(command).parameters.items():
        if _is_bundle(parameter.annotation):
            yield from parameters_of(parameter.annotation)
            continue
        kind, declared = typing.get_args(parameter.annotation)
        if typing.get_origin(kind) in (types.UnionType, typing.Union):
            kind = typing.get_args(kind)[0]
        repeated = typing.get_origin(kind) is list
        kind = typing.get_args(kind)[0] if repeated else kind
        yield Parameter(key, declared, kind, repeated, parameter.default)


def call(command: Callable[..., Any], values: Mapping[str, Any]) -> Any:
    """Call `command` with those of `values` that are its own or its dataclasses'."""
    own = {}
    for key, parameter in inspect.signature(command).parameters.items():
        if _is_bundle(parameter.annotation):
            own[key] = call(parameter.annotation, values)
        elif key in values:
            own[key] = values[key]
    return command(**own)


def _is_bundle(annotation: Any) -> bool:
    return isinstance(annotation, type) and dataclasses.is_dataclass(annotation)
