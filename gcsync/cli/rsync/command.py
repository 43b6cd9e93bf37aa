"""`gcsync rsync`."""

import contextlib
import inspect
import os
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence

from gcsync import __version__
from gcsync.cli.output import complain
from gcsync.cli.progress import progress_line
from gcsync.cli.rsync import exit_codes, spellings
from gcsync.cli.rsync.arguments import Arguments
from gcsync.cli.rsync.figures import OverallProgress, Totals
from gcsync.cli.rsync.lines import ChangeLines, changes_of, listed_lines, shown
from gcsync.cli.rsync.operands import read_operands
from gcsync.cli.rsync.translation import route_of, settings_of
from gcsync.cli.rsync.verbosity import Verbosity
from gcsync.cli.signals import run_until_signal
from gcsync.errors import GcsyncError
from gcsync.transfer.client.rsync import RsyncTransfer
from gcsync.transfer.notices import UrgentNotice
from gcsync.transfer.results import Result


def rsync(typed: Sequence[str]) -> None:
    """Take rsync's own command line, with its meaning.

    Paths, filters, exit codes and the lines of -v and -i are rsync's. A remote path is reached
    through ssh, and gcsync must be installed there. An option that is not listed here is refused
    before anything changes. Files are always replaced in one step, and deleted last.

    Examples:
      gcsync rsync -a --delete photos/ /mnt/usb/photos
      gcsync rsync -avz --exclude '*.log' site/ me@web:/srv/www
      gcsync rsync -a --link-dest=../monday me@web:/srv/ tuesday
    """
    try:
        arguments = Arguments(typed)
        if arguments.has("--help") or list(typed) == ["-h"]:
            print(_help())
        elif arguments.has("--version", "-V"):
            print(f"gcsync {__version__}")
        elif code := _run(arguments):
            sys.exit(code)
    except GcsyncError as error:
        complain(str(error).replace("--remote-command", "--rsync-path"))
        sys.exit(exit_codes.code_of_error(error))


def _run(arguments: Arguments) -> int:
    paths = read_operands(arguments.operands, list_only=arguments.has("list-only"))
    verbosity = Verbosity.of(arguments)
    levels, lists = verbosity.levels, paths.destination is None
    itemize = bool(verbosity.form or levels["del"] or levels["progress"] or levels["stats"] > 1)
    settings = settings_of(arguments, lists=lists, itemize=itemize)
    route = route_of(arguments, local=paths.remote is None)
    transfer = RsyncTransfer(paths, settings, route, mkpath=arguments.has("mkpath"))
    overall = OverallProgress(verbosity.human) if levels["progress"] > 1 else None
    with progress_line(wanted=levels["progress"] == 1) as display:
        result = run_until_signal(transfer.run(overall or display))

    lines = ChangeLines(transfer, result, verbosity)
    changes = [] if lists else changes_of(transfer, result)
    if overall:
        overall.finish(result, changes, len(transfer.listing))
    _print(shown(line, verbosity.eight_bit) for line in lines.opening())
    if lists:
        listed = listed_lines(transfer.listing, verbosity, targets=arguments.has("links"))
        _print(shown(line, verbosity.eight_bit) for line in listed)
    else:
        _print(lines.changes(changes))
    totals = Totals(result, transfer.listing, changes, verbosity.human)
    _print(totals.statistics() if levels["stats"] > 1 else ())
    _print(totals.summary(settings) if levels["stats"] else ())
    _complain(transfer, result, quiet=arguments.has("quiet"))
    return exit_codes.code_of_result(result, sources_missing=bool(transfer.findings.missing))


def _print(lines: Iterable[str]) -> None:
    with contextlib.suppress(AttributeError):  # standard output may be closed
        sys.stdout.flush()
        sys.stdout.buffer.writelines(os.fsencode(line) + b"\n" for line in lines)
        sys.stdout.flush()


def _complain(transfer: RsyncTransfer, result: Result, *, quiet: bool) -> None:
    for path, why in transfer.findings.missing:
        complain(f"{os.fsdecode(path)}: {os.fsdecode(why)}")
    for problem in result.failures:
        complain(f"{problem.path}: {problem.reason}")
    for notice in result.notices:
        if not quiet or isinstance(notice, UrgentNotice):
            complain(notice)


def _help() -> str:
    def spelt(table: dict[str, str], value: str = "") -> str:
        names = [
            f"--{name}{value}" + f"(-{letter})" * bool(letter) for name, letter in table.items()
        ]
        return " ".join(sorted(names))

    switches = spellings.SWITCHES | spellings.COUNTERS | {"archive": "a"}
    groups = {
        "Switches, each with a --no- form": f"{spelt(switches)} {' '.join(spellings.BUNDLES)}",
        "Options with a value": spelt(spellings.VALUED),
    }
    blocks = ["Usage: gcsync rsync [OPTIONS] SOURCE... DESTINATION", inspect.getdoc(rsync) or ""]
    width = min(shutil.get_terminal_size().columns - 1, 100)
    for heading, names in groups.items():
        lines = textwrap.wrap(names, width - 2, break_long_words=False, break_on_hyphens=False)
        blocks.append("\n  ".join([f"{heading}:", *lines]))
    return "\n\n".join(blocks)
