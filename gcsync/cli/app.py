"""The list of commands, and the one place where an error becomes a sentence and an exit code."""

import importlib
import sys
from collections.abc import Iterable
from typing import Annotated

import typer

from gcsync import __version__
from gcsync.cli.output import complain, drop_output
from gcsync.cli.quick import QuickCommand
from gcsync.errors import GcsyncError

# Each command's module, which has a function of the command's name. Only the one that runs is
# imported.
COMMANDS = {
    "push": "sync",
    "pull": "sync",
    "serve": "serve",
    "key": "keys",
    "pair": "keys",
    "demo": "demo",
    "compare": "compare",
    "failure-rate": "failure_rate",
}
QUICK_COMMANDS = ("push", "pull", "serve")

_CONTEXT = {"help_option_names": ["-h", "--help"], "max_content_width": 100}


def run(arguments: list[str]) -> None:
    name = arguments[0] if arguments else ""
    try:
        if name in COMMANDS:  # it runs by itself, since a group's own options would cost time
            app = _app([name], add_completion=False)
            app(arguments[1:], prog_name=f"gcsync {name}")
        else:
            app = _app(COMMANDS, add_completion=True)
            app.callback(no_args_is_help=True, context_settings=_CONTEXT)(_gcsync)
            app(arguments, prog_name="gcsync")
    except GcsyncError as error:
        complain(str(error))
        sys.exit(error.exit_code)
    except (OSError, MemoryError) as error:  # such as standard output on a full disk
        complain(f"Cannot go on: {error if isinstance(error, OSError) else 'out of memory'}.")
        drop_output()
        sys.exit(GcsyncError.exit_code)


def _app(names: Iterable[str], *, add_completion: bool) -> typer.Typer:
    app = typer.Typer(
        add_completion=add_completion,
        rich_markup_mode=None,  # usage lines are full of brackets
        pretty_exceptions_enable=False,
    )
    for name in names:
        module = importlib.import_module(f"gcsync.cli.{COMMANDS[name]}")
        function = getattr(module, name.replace("-", "_"))
        kind = QuickCommand if name in QUICK_COMMANDS else None
        app.command(name, cls=kind, context_settings=_CONTEXT)(function)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gcsync {__version__}")
        raise typer.Exit


def _gcsync(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Synchronize files and folders in far fewer bytes than rsync, with Guess & Check codes.

    \b
    Examples:
      gcsync serve ~/inbox            on the server; `gcsync key` there prints its key
      gcsync pair nas                 once on the client; paste the key
      gcsync push report.db nas
      gcsync pull nas/photos
      gcsync push site me@web:/srv    through ssh, with no server and no pairing
    """
