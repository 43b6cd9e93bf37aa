"""Completion in the shell. typer speaks with each shell, and is shown the commands' parameters."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

import typer

from gcsync.cli.parameters import Argument, Completer, Parameter, parameters_of


def serve_shell(
    commands: Mapping[str, Callable[..., None]], undeclared: Sequence[str], arguments: Sequence[str]
) -> None:
    """Answer the shell's question, or print or install the script that asks it."""
    app = typer.Typer(rich_markup_mode=None, pretty_exceptions_enable=False)
    for name, command in commands.items():
        app.command(name, help=command.__doc__)(_outline(_paths if name in undeclared else command))
    app.callback()(_gcsync)
    app(list(arguments), prog_name="gcsync")


def _gcsync(version: Annotated[bool, typer.Option("--version")] = False) -> None:
    """The options that stand before any command."""


def _paths(paths: Annotated[list[str], Argument(metavar="PATH")]) -> None:
    """Stands for a command that reads its own command line."""


def _outline(command: Callable[..., None]) -> Callable[..., None]:
    """A function that does nothing, with the command's parameters as typer declares them."""

    def outline(**values: Any) -> None:
        pass

    shown = [parameter for parameter in parameters_of(command) if not parameter.declared.hidden]
    operands = [parameter for parameter in shown if parameter.is_operand]
    if len(operands) > 1 and operands[0].repeated:  # any word but the first may be the last
        first, last = operands[0], operands[-1]
        shown = [first._replace(repeated=False), last._replace(repeated=True)] + [
            parameter for parameter in shown if not parameter.is_operand
        ]
    parameters = list(map(_declare, shown))
    outline.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    outline.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return outline


def _declare(parameter: Parameter) -> inspect.Parameter:
    declared = parameter.declared
    complete = _asking(declared.complete) if declared.complete else None
    if parameter.is_operand:
        default = typer.Argument(None, autocompletion=complete)
    else:
        default = typer.Option(None, *parameter.names, help=declared.help, autocompletion=complete)
    kind = list[parameter.kind] if parameter.repeated else parameter.kind  # type: ignore[name-defined]
    return inspect.Parameter(
        parameter.key, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind
    )


def _asking(complete: Completer) -> Callable[[str], list[str]]:
    def ask(incomplete: str) -> list[str]:
        return list(complete(incomplete))

    return ask
