"""A command that starts without typer's validators.

To convert any value, typer imports pydantic, which takes a quarter of a small transfer's time.
"""

import inspect
import types
import typing
from typing import Any

from typer.core import TyperCommand


class QuickCommand(TyperCommand):
    """Splits the command line with typer's parser, and converts each value by calling its type.

    That suits parameters with no range, callback or prompt. Whatever is not a plain, valid command
    line goes to typer after all, so help, completion and error messages are typer's own.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given, surplus, _ = self.make_parser(ctx).parse_args(args=list(args))
        if not (surplus or ctx.resilient_parsing or given.get("help") is True):
            try:
                ctx.params.update(self._convert(given))
            except ValueError:
                pass
            else:
                return []
        return super().parse_args(ctx, args)

    def _convert(self, given: dict[str, Any]) -> dict[str, Any]:
        assert self.callback is not None
        function = inspect.unwrap(self.callback, stop=lambda f: f is not self.callback)
        values = {}
        for name, parameter in inspect.signature(function).parameters.items():
            kind, value = _bare(parameter.annotation), given.get(name)
            if typing.get_origin(kind) is list:
                items = value if isinstance(value, list | tuple) else ()
                values[name] = list(map(typing.get_args(kind)[0], items))
            elif isinstance(value, str | bool):
                values[name] = kind(value)
            elif parameter.default is parameter.empty:
                raise ValueError(name)
            else:
                values[name] = parameter.default
        return values


def _bare(annotation: Any) -> Any:
    """The `X` of `Annotated[X | None, ...]`."""
    while typing.get_origin(annotation) in (typing.Annotated, types.UnionType):
        annotation = typing.get_args(annotation)[0]
    return annotation
