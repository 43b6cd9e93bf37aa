"""The benchmark's command line. Tables go to standard output, progress to standard error."""

import argparse
import dataclasses
import fnmatch
import importlib.util
import itertools
import json
import os
import platform
import signal
import sys
import tempfile
import time
from pathlib import Path

from bench import process, shaped
from bench.cache import cache_folder
from bench.cases import CASES
from bench.errors import BenchmarkError
from bench.references import version
from bench.report import Table
from bench.session import Session
from bench.suites import GROUPS, SUITES
from bench.tools import Gcsync

_USUAL_LINKS = ["1gbit", "100mbit"]


def main() -> int:
    arguments = _parse()
    os.environ.pop("PYTHONPATH", None)  # the launcher's: gcsync must run as it is installed
    process.require(process.GNU_TIME, "rsync", "zstd", "xdelta3", "bsdiff")
    setting = _setting(arguments.gcsync)
    print(setting, end="\n\n", flush=True)
    tables: list[Table] = []
    with tempfile.TemporaryDirectory(prefix="run-", dir=cache_folder()) as scratch:
        gcsync, links = Gcsync(arguments.gcsync), arguments.link or _USUAL_LINKS
        session = Session(
            gcsync, Path(scratch), arguments.case, links, arguments.runs, arguments.earlier
        )
        chosen = [GROUPS.get(name, [name]) for name in arguments.suites or GROUPS]
        for name in dict.fromkeys(itertools.chain(*chosen)):
            tables += (found := _run_suite(name, session))
            for table in found if arguments.into else ():
                arguments.into.write_text(
                    table.put_into(arguments.into.read_text("utf-8")), "utf-8"
                )
            if arguments.json:  # after every suite, so that an interrupted run leaves its figures
                _write_json(arguments.json, setting, tables, session)
    if not tables and not session.failures:
        raise BenchmarkError("None of the chosen cases is in the chosen suites.")
    _summarise(tables, session)
    if arguments.plot:
        _plot(tables, arguments.plot)
    return 1 if session.failures else 0


def _parse() -> argparse.Namespace:
    suites = "\n".join(f"  {name:15}{suite.__doc__}" for name, suite in SUITES.items())
    suites += "".join(f"\n  {name:15}{', '.join(group)}" for name, group in GROUPS.items())
    cases = "\n".join(f"  {name:19}{case.about}" for name, case in CASES.items())
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark",
        description="Measure gcsync beside an rsync daemon on loopback, and print Markdown tables."
        "\nExits with 1 if a transfer failed or a copy was wrong, but not for a missed target."
        f"\nDownloads and scratch files (up to 14 GB) go to {cache_folder()}.",
        epilog=f"suites:\n{suites}\n\ncases:\n{cases}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("suites", nargs="*", metavar="SUITE", help=f"by default: {' '.join(GROUPS)}")
    add("--case", action="append", default=[], metavar="GLOB", help="only these cases (repeatable)")
    add("--link", action="append", choices=shaped.RATES, help="these links, in `lan` (repeatable)")
    add("--runs", type=int, default=3, metavar="N", help="runs for a median, if quick (default 3)")
    add("--json", type=Path, metavar="FILE", help="write the tables and every run's figures")
    add(
        "--into",
        type=Path,
        metavar="PAGE",
        help="replace a Markdown page's tables, by their titles",
    )
    add("--plot", type=Path, metavar="FILE", help="draw the suites `pairs` and `codes`")
    add("--gcsync", metavar="PATH", help="measure this command; install nothing")
    add("--earlier", metavar="PATH", help="an earlier release's command, for the suite `earlier`")
    arguments = parser.parse_intermixed_args()
    for name in set(arguments.suites) - SUITES.keys() - GROUPS.keys():
        parser.error(f"no suite is called {name!r}: choose from {', '.join(SUITES)}")
    for glob in arguments.case:
        if not fnmatch.filter(CASES, glob):
            parser.error(f"no case matches {glob!r}: --help lists them")
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    for path in filter(None, (arguments.json, arguments.plot)):
        if not path.parent.is_dir():
            parser.error(f"there is no folder {path.parent}")
    if arguments.into and not arguments.into.is_file():
        parser.error(f"there is no page {arguments.into}")
    if arguments.plot and not importlib.util.find_spec("matplotlib"):
        parser.error("--plot needs matplotlib: install gcsync with its `plot` extra")
    return arguments


def _setting(gcsync: str) -> str:
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{version(gcsync)} on Python {platform.python_version()}, beside {version('rsync')}. "
        f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB."
    )


def _run_suite(name: str, session: Session) -> list[Table]:
    print(name, file=sys.stderr)
    began = time.monotonic()
    tables = [table for table in SUITES[name](session) if table.rows]
    print(f"{name} took {time.monotonic() - began:.0f} s", file=sys.stderr)
    for table in tables:
        print(table.markdown(), flush=True)
    return tables


def _summarise(tables: list[Table], session: Session) -> None:
    verdicts = [verdict for table in tables for verdict in table.verdicts()]
    print(f"{sum(verdict.met for verdict in verdicts)} of {len(verdicts)} targets met.")
    for result in session.results:
        counted, claimed = result.bytes, result.typical.account.bytes
        if result.tool.startswith(session.gcsync.label) and counted != claimed:
            print(f"\n{result.case}: `{result.tool}` reported {claimed:,} bytes of {counted:,}.")
    for failure in session.failures:
        print(f"\nFailed, and missing from the tables: {failure}")


def _write_json(path: Path, setting: str, tables: list[Table], session: Session) -> None:
    found = {
        "setting": setting,
        "tables": tables,
        "results": session.results,
        "failures": session.failures,
    }
    path.write_text(json.dumps(found, indent=1, default=dataclasses.asdict) + "\n")


def _plot(tables: list[Table], path: Path) -> None:
    from bench.plot import draw  # matplotlib is optional

    charted = [table for table in tables if table.chart]
    if not charted:
        raise BenchmarkError("Nothing to plot: that needs the suite `pairs` or `codes`.")
    draw(charted, path)


if __name__ == "__main__":
    for number in (signal.SIGTERM, signal.SIGHUP):  # unwind, so that no server or big file is left
        signal.signal(number, signal.default_int_handler)
    try:
        sys.exit(main())
    except (BenchmarkError, OSError) as error:
        sys.exit(f"benchmark: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
