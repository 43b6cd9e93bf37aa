"""The list of commands, and the one place where an error becomes a sentence and an exit code."""

import contextlib
import functools
import importlib
import os
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, NamedTuple, NoReturn

from gcsync import __version__
from gcsync.cli.output import complain, drop_output
from gcsync.cli.startup import quick_imports
from gcsync.errors import GcsyncError, UsageError

if TYPE_CHECKING:
    from typer.core import TyperGroup

_FILES, _ACCESS, _TRY = "Copy files", "Serve and pair", "Try it, and replay the paper"
_JOBS = "Keep it running"


class Command(NamedTuple):
    module: str
    """The module has a function of the command's name, and is imported only when needed."""
    heading: str
    has_own_reader: bool = False
    """The function takes the words as they were typed, and typer is not loaded."""


COMMANDS = {
    "push": Command("push_pull", _FILES),
    "pull": Command("push_pull", _FILES),
    "sync": Command("sync", _FILES),
    "rsync": Command("rsync.command", _FILES, has_own_reader=True),
    "ls": Command("ls", _FILES),
    "conflicts": Command("conflicts", _FILES),
    "resolve": Command("conflicts", _FILES),
    "start": Command("start", _JOBS),
    "status": Command("jobs", _JOBS),
    "wait": Command("jobs", _JOBS),
    "logs": Command("jobs", _JOBS),
    "stop": Command("jobs", _JOBS),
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
      gcsync start notes sync ~/notes nas      keeps a folder in step, both ways
      gcsync rsync -av site/ me@web:/srv/www   through ssh, with no server
    """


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
    # The second form comes from a client whose --rsync-path names a stand-in for rsync.
    if arguments in (["serve", "--stdio"], ["rsync", "serve", "--stdio"]):
        _serve_ssh_client()
    elif name == "run-job" and len(arguments) == 2:
        with quick_imports():
            from gcsync.cli.job_process import run_job
        run_job(arguments[1])
    elif name in COMMANDS and COMMANDS[name].has_own_reader:
        _load(name)(arguments[1:])
    elif name in COMMANDS:
        read(arguments)()
    elif name == "--version":
        print(f"gcsync {__version__}")
        if {"-v", "--verbose"} & set(arguments):
            from gcsync import kernel

            print(f"Kernel: {kernel.describe()}")
    elif name == "help" and arguments[1:]:
        _dispatch([arguments[1], "--help"])
    elif name in ("-h", "--help", "help"):
        whole_program().main(["--help"], "gcsync")
    elif name in ("--install-completion", "--show-completion") or "_GCSYNC_COMPLETE" in os.environ:
        whole_program().main(arguments, "gcsync")
    elif name == "--" and arguments[1:]:
        _dispatch(arguments[1:])
    elif not arguments:
        with contextlib.redirect_stdout(sys.stderr):
            whole_program().main(["--help"], "gcsync", standalone_mode=False)
        sys.exit(UsageError.exit_code)
    else:
        from gcsync.cli.advice import unknown_command

        raise UsageError(unknown_command(name, list(COMMANDS)))


def read(arguments: Sequence[str]) -> "functools.partial[None]":
    """Return the call that a command line asks for. Its first word must be a command."""
    with quick_imports():
        from gcsync.cli import command_line
    name, *words = arguments
    if name == "start":  # the options after the job's name and command are that command's
        plain = [place for place, word in enumerate(words) if not word.startswith("-")]
        if len(plain) > 1 and "--" not in words[: plain[1]]:
            words.insert(plain[1], "--")
    return command_line.read(name, _load(name), words)


def whole_program() -> "TyperGroup":
    from typer import Argument

    from gcsync.cli import command_line

    def outline(name: str) -> Callable[..., None]:
        def takes_paths(paths: Annotated[list[str], Argument(metavar="PATH")]) -> None:
            pass

        takes_paths.__doc__ = _load(name).__doc__
        return takes_paths

    commands = {
        name: (command.heading, outline(name) if command.has_own_reader else _load(name))
        for name, command in COMMANDS.items()
    }
    return command_line.whole_program(_DESCRIPTION, commands)


def _load(name: str) -> Callable[..., None]:
    with quick_imports():
        module = importlib.import_module(f"gcsync.cli.{COMMANDS[name].module}")
    command: Callable[..., None] = getattr(module, name.replace("-", "_"))
    return command


def _serve_ssh_client() -> None:
    """Run the line that every client sends through ssh. It has no options, so it skips typer."""
    with quick_imports():
        from gcsync.cli.signals import Interrupted, run_until_signal
        from gcsync.transfer.server.serve import serve_stdio
    with contextlib.suppress(Interrupted):
        run_until_signal(serve_stdio(None, timeout=0))
