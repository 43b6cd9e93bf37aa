"""Hands the commands to typer, which reads the command line, shows help and completes words.

A command is a function with parameters as typer declares them, and its docstring is its help.
There is one addition: a parameter whose type is a dataclass stands for all the fields of that
class, so that several commands can share a group of options.
"""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from gcsync.cli import advice
from gcsync.errors import UsageError

Function = Callable[..., None]
Rows = list[tuple[str, str]]

_CONTEXT = {"help_option_names": ["--help", "-h"], "max_content_width": 100}


def read(name: str, function: Function, arguments: Sequence[str]) -> "functools.partial[None]":
    """Return the call of `function` that the arguments ask for, without making it.

    Raises `UsageError`. If the arguments ask for help, it is printed and the process exits.
    """
    app = _new_app(add_completion=False)
    _add(app, name, function)
    command = typer.main.get_command(app)
    options = [option for option in command.params if isinstance(option, TyperOption)]
    takes_value = {name: not option.is_flag for option in options for name in option.opts}
    if advice.asks_for_help(arguments, takes_value):
        arguments = ["--help"]
    advice.check_words(arguments, takes_value)
    try:
        call = command.main(list(arguments), f"gcsync {name}", standalone_mode=False)
    except typer.TyperException as error:
        option = getattr(error, "option_name", None)
        if option and option not in (*takes_value, "--help"):
            raise UsageError(advice.unknown_option(name, option, list(takes_value))) from None
        cause = " ".join(error.format_message().split()).rstrip(".")
        raise UsageError(f"{cause}: see `gcsync {name} --help`.") from None
    if not isinstance(call, functools.partial):
        raise SystemExit(call)
    return call


def whole_program(description: str, commands: Mapping[str, tuple[str, Function]]) -> TyperGroup:
    """All commands, each with its heading, for the overview and for the shell's completion."""

    def main(
        version: Annotated[
            bool, typer.Option("--version", help="Show the version; with -v, the kernel too.")
        ] = False,
    ) -> None:
        pass

    app = _new_app(add_completion=True)
    app.callback(cls=_Overview, help=_keep_examples(description), context_settings=_CONTEXT)(main)
    for name, (heading, function) in commands.items():
        _add(app, name, function, heading)
    program = typer.main.get_command(app)
    assert isinstance(program, TyperGroup)
    return program


def _new_app(*, add_completion: bool) -> typer.Typer:
    # Addresses are full of brackets, which rich would take for markup.
    return typer.Typer(add_completion=add_completion, rich_markup_mode=None)


def _add(app: typer.Typer, name: str, function: Function, heading: str | None = None) -> None:
    def bind(**values: Any) -> "functools.partial[None]":
        return functools.partial(function, **_grouped(function, values))

    parameters = list(_flattened(function))
    bind.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    bind.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(
        name,
        cls=_GroupedHelp,
        help=_keep_examples(function.__doc__ or ""),
        context_settings=_CONTEXT,
        rich_help_panel=heading,
    )(bind)


def _flattened(function: Callable[..., Any]) -> Iterator[inspect.Parameter]:
    for parameter in inspect.signature(function).parameters.values():
        if _is_group(parameter):
            yield from _flattened(parameter.annotation)
        else:
            yield parameter.replace(kind=parameter.KEYWORD_ONLY)


def _grouped(function: Callable[..., Any], values: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: parameter.annotation(**_grouped(parameter.annotation, values))
        if _is_group(parameter)
        else values[name]
        for name, parameter in inspect.signature(function).parameters.items()
    }


def _is_group(parameter: inspect.Parameter) -> bool:
    return isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation)


def _keep_examples(docstring: str) -> str:
    """Mark the examples so that typer does not join their lines into a paragraph."""
    return re.sub(r"^(?=Examples?:$)", "\b\n", inspect.cleandoc(docstring), flags=re.MULTILINE)


def help_sections(command: Any) -> dict[str, Rows]:
    """A command's arguments and options with their meanings, under their headings."""
    sections: dict[str, Rows] = {"Arguments": [], "Options": []}
    for parameter in command.params:
        if parameter.hidden or not parameter.help:
            continue
        if not isinstance(parameter, TyperOption):
            sections["Arguments"].append((parameter.metavar, parameter.help))
            continue
        term = f"{', '.join(sorted(parameter.opts, key=len))} {parameter.metavar or ''}".strip()
        default = parameter.show_default
        if not isinstance(default, str):
            value = parameter.default
            default = f"{value:g}" if isinstance(value, float) else str(value or "")
        meaning = parameter.help + (f" Default: {default}." if default else "")
        sections.setdefault(parameter.rich_help_panel or "Options", []).append((term, meaning))
    sections["Output"] = sections.pop("Output", [])  # always last
    return {heading: rows for heading, rows in sections.items() if rows}


def usage_words(command: Any) -> list[str]:
    words = ["[OPTIONS]"] * any(isinstance(each, TyperOption) for each in command.params)
    for argument in command.params:
        if not isinstance(argument, TyperOption):
            name = argument.metavar
            words.append(
                f"{name}..." if argument.nargs < 0 else name if argument.required else f"[{name}]"
            )
    return words


def _write(sections: Mapping[str, Rows], formatter: Any) -> None:
    for heading, rows in sections.items():
        with formatter.section(heading):
            formatter.write_dl(rows)


class _GroupedHelp(TyperCommand):
    """Without rich, typer would list all options under one heading."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return usage_words(self)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write(help_sections(self), formatter)


class _Overview(TyperGroup):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, Rows] = {}
        for name, command in self.commands.items():
            assert isinstance(command, TyperCommand)
            summary = (command.help or "").partition("\n\n")[0]
            sections.setdefault(command.rich_help_panel or "", []).append((name, summary))
        options = help_sections(self)["Options"]
        _write(sections | {"Options": [*options, ("-h, --help", "Show this help.")]}, formatter)
