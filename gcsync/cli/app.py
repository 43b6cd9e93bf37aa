"""The list of commands, and the one place where an error becomes a sentence and an exit code."""

import importlib
import os
import sys
from collections.abc import Callable
from typing import NamedTuple, NoReturn

from gcsync import __version__
from gcsync.cli.output import complain, drop_output
from gcsync.cli.parameters import call, parameters_of
from gcsync.cli.parser import HelpWanted, Parser
from gcsync.cli.startup import quick_imports
from gcsync.errors import GcsyncError, UsageError

_FILES, _ACCESS, _TRY = "Copy files", "Serve and pair", "Try it, and replay the paper"


class Command(NamedTuple):
    module: str
    """It has a function of the command's name, and is imported only if that runs."""
    group: str
    reads_words: bool = False
    """Its function takes the command line as it was typed."""


COMMANDS = {
    "push": Command("push_pull", _FILES),
    "pull": Command("push_pull", _FILES),
    "sync": Command("sync", _FILES),
    "rsync": Command("rsync.command", _FILES, reads_words=True),
    "ls": Command("ls", _FILES),
    "serve": Command("serve", _ACCESS),
    "invite": Command("clients", _ACCESS),
    "pair": Command("keys", _ACCESS),
    "clients": Command("clients", _ACCESS),
    "revoke": Command("clients", _ACCESS),
    "key": Command("keys", _ACCESS),
    "setup": Command("setup", _ACCESS),
    "demo": Command("demo", _TRY),
    "compare": Command("compare", _TRY),
    "failure-rate": Command("failure_rate", _TRY),
}

_DESCRIPTION = """Synchronize files and folders in far fewer bytes than rsync, with Guess & Check
    codes. `gcsync COMMAND --help` tells more of each command.

    Examples:
      gcsync serve ~/inbox                     on the server; shows a short code
      gcsync push report.db nas                asks for the code, once
      gcsync sync notes nas --watch            keeps a folder in step, both ways
      gcsync rsync -av site/ me@web:/srv/www   through ssh, with no server
    """
_OPTIONS = [
    ("--version", "Show the version."),
    ("--install-completion", "Set up completion for the current shell."),
    ("--show-completion", "Print the script that does that."),
    ("-h, --help", "Show this help."),
]


def run(arguments: list[str]) -> NoReturn:
    try:
        _dispatch(arguments)
        if sys.stdout:
            sys.stdout.flush()
    except GcsyncError as error:
        complain(str(error))
        sys.exit(error.exit_code)
    except (OSError, MemoryError) as error:  # such as standard output on a full disk
        if not isinstance(error, BrokenPipeError):  # as in `| head`, which has seen enough
            complain(f"Cannot go on: {error if isinstance(error, OSError) else 'out of memory'}.")
        drop_output()
        sys.exit(GcsyncError.exit_code)
    sys.exit(0)


def _dispatch(arguments: list[str]) -> None:
    name = arguments[0] if arguments else ""
    if name in COMMANDS:
        _run_command(name, arguments[1:])
    elif name in ("--install-completion", "--show-completion") or "_GCSYNC_COMPLETE" in os.environ:
        from gcsync.cli.completion import serve_shell

        own = [name for name, command in COMMANDS.items() if command.reads_words]
        serve_shell({name: _load(name) for name in COMMANDS}, own, arguments)
    elif name == "--version":
        print(f"gcsync {__version__}")
    elif name == "help" and arguments[1:]:
        _dispatch([arguments[1], "--help"])
    elif name in ("-h", "--help", "help"):
        print(_overview())
    elif not arguments:
        print(_overview(), file=sys.stderr)
        sys.exit(UsageError.exit_code)
    else:
        from gcsync.cli.advice import unknown_command

        raise UsageError(unknown_command(name, list(COMMANDS)))


def _load(name: str) -> Callable[..., None]:
    with quick_imports():
        module = importlib.import_module(f"gcsync.cli.{COMMANDS[name].module}")
    command: Callable[..., None] = getattr(module, name.replace("-", "_"))
    return command


def _run_command(name: str, arguments: list[str]) -> None:
    command = _load(name)
    if COMMANDS[name].reads_words:
        command(arguments)
        return
    parameters = list(parameters_of(command))
    try:
        values = Parser(name, parameters).parse(arguments)
    except HelpWanted:
        from gcsync.cli.help import command_help

        print(command_help(name, command.__doc__ or "", parameters))
    else:
        call(command, values)


def _overview() -> str:
    from gcsync.cli.help import page

    groups: dict[str, list[tuple[str, str]]] = {}
    for name, command in COMMANDS.items():
        summary = (_load(name).__doc__ or "").partition("\n\n")[0]
        groups.setdefault(command.group, []).append((name, summary))
    return page("COMMAND [ARGUMENTS]", _DESCRIPTION, groups | {"Options": _OPTIONS})
