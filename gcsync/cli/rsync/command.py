"""`gcsync rsync`."""

import asyncio
import contextlib
import functools
import inspect
import shutil
import sys
import textwrap
import time
from collections.abc import Awaitable, Sequence

from gcsync.cli.rsync import exit_codes, spellings
from gcsync.cli.rsync.arguments import Arguments, log_file_of
from gcsync.cli.rsync.files_from import listed_paths
from gcsync.cli.rsync.log import LogFile
from gcsync.cli.rsync.operands import read_operands, remote_words_split
from gcsync.cli.rsync.reporter import Reporter
from gcsync.cli.rsync.stop_time import stop_time_of
from gcsync.cli.rsync.translation import route_of, settings_of
from gcsync.cli.rsync.verbosity import Verbosity, words_help
from gcsync.cli.rsync.version import version_json, version_text
from gcsync.cli.signals import run_until_signal
from gcsync.errors import GcsyncError
from gcsync.transfer.client.rsync import RsyncTransfer
from gcsync.transfer.results import Result


def rsync(typed: Sequence[str]) -> None:
    """Take rsync's own command line, with its meaning.

    Paths, filters, exit codes and the lines of -v and -i are rsync's. A remote path is reached
    through ssh, and gcsync must be installed there. An option that is not listed here is refused
    before anything changes. Files are verified before they change, and deleted last.

    Examples:
      gcsync rsync -a --delete photos/ /mnt/usb/photos
      gcsync rsync -avz --exclude '*.log' site/ me@web:/srv/www
      gcsync rsync -a --link-dest=../monday me@web:/srv/ tuesday
    """
    with contextlib.closing(LogFile(log_file_of(typed))) as log:
        try:
            code = _answer(Arguments(typed), typed, log)
        except GcsyncError as error:
            code = exit_codes.code_of_error(error)
            log.error(str(error).replace("--remote-command", "--rsync-path"), code)
        except BaseException:  # a program that reads only the log must not take this for success
            log.write(["rsync error: gcsync stopped unexpectedly (code 1)"])
            raise
        if code:
            log.exit(code)
            sys.exit(code)


def _answer(arguments: Arguments, typed: Sequence[str], log: LogFile) -> int:
    """Do what the command line asks, and return the exit code."""
    versions = arguments.count("--version") + arguments.count("-V")
    asked = [option for option in ("info", "debug") if "help" in arguments.values(option)]
    if arguments.has("--help") or list(typed) == ["-h"]:
        print(_help())
    elif versions:
        print(version_json() if versions > 1 else version_text())
    elif asked:
        print(words_help(asked[0]))
    else:
        return _run(arguments, log)
    return 0


def _run(arguments: Arguments, log: LogFile) -> int:
    paths = read_operands(remote_words_split(arguments), list_only=arguments.has("list-only"))
    verbosity, stop_time = Verbosity.of(arguments), stop_time_of(arguments)
    route = route_of(arguments, local=paths.remote is None)
    listed = listed_paths(arguments, paths, route)
    settings = settings_of(arguments, verbosity, listed, lists=paths.destination is None)
    transfer = RsyncTransfer(paths, settings, route, mkpath=arguments.has("mkpath"))
    with Reporter(transfer, verbosity, log, link_targets=arguments.has("links")) as reporter:
        on_progress = reporter.on_progress if verbosity.levels["progress"] else None
        work = transfer.run(on_progress, functools.partial(log.notice, quiet=verbosity.quiet))
        result = run_until_signal(_until(stop_time, work))
        reporter.finish(result)
    return exit_codes.code_of_result(result, sources_missing=bool(transfer.findings.missing))


async def _until(stop_time: float | None, work: Awaitable[Result]) -> Result:
    try:
        async with asyncio.timeout(stop_time and stop_time - time.time()):
            return await work
    except TimeoutError:
        raise exit_codes.StopTimeReached(
            "The time to stop has come. The same command again finishes the job."
        ) from None


def _help() -> str:
    def spelt(table: dict[str, str], value: str = "") -> str:
        names = [
            f"--{name}{value}" + f"(-{letter})" * bool(letter) for name, letter in table.items()
        ]
        return " ".join(sorted(names))

    switches = spellings.SWITCHES | spellings.COUNTERS | {"archive": "a"}
    groups = {
        "Switches, each with a --no- form": f"{spelt(switches)} {' '.join(spellings.BUNDLES)} -F",
        "Options with a value": spelt(spellings.VALUED),
    }
    blocks = ["Usage: gcsync rsync [OPTIONS] SOURCE... DESTINATION", inspect.getdoc(rsync) or ""]
    width = min(shutil.get_terminal_size().columns - 1, 100)
    for heading, names in groups.items():
        lines = textwrap.wrap(names, width - 2, break_long_words=False, break_on_hyphens=False)
        blocks.append("\n  ".join([f"{heading}:", *lines]))
    return "\n\n".join(blocks)
