"""`gcsync status`, `wait`, `logs` and `stop`. None of them loads numpy or the engine."""

import asyncio
import contextlib
import os
import shlex
import time
from collections.abc import Iterator
from typing import Annotated

from typer import Argument, Option

from gcsync.cli.output import complain, count, errors_as_json, print_json, say, size
from gcsync.errors import GcsyncError, JobError, UsageError
from gcsync.jobs import definitions, log
from gcsync.jobs.folder import JobFolder, changing_jobs, job_folders
from gcsync.jobs.status import JobStatus, find_job, launched_job, list_jobs, status_of, wait_for_job

_MOST_LINES_A_KIND = 5
_UNITS_OF_AGE = ("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1)


def job_names(incomplete: str) -> list[str]:
    with contextlib.suppress(GcsyncError):
        return [name for name in definitions.read_jobs() if name.startswith(incomplete)]
    return []


Name = Annotated[str, Argument(metavar="NAME", help="The job.", autocompletion=job_names)]


def status(
    name: Annotated[
        str | None, Argument(metavar="NAME", help="By default, all jobs.", autocompletion=job_names)
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the jobs as JSON.")] = False,
) -> None:
    """Show how the jobs are doing.

    The exit code is 0 if all is well, and 9 if a job is dead, waits, or has conflicts or problems.
    A job that you have stopped counts only if you name it.

    Examples:
      gcsync status
      gcsync status web --json
    """
    with errors_as_json(as_json):
        if name is not None:
            _folder_of(name)
        try:
            jobs = [job for job in asyncio.run(list_jobs()) if name in (None, job.name)]
        except UsageError:  # the file has a mistake, and the jobs that were started still run
            started = filter(None, map(launched_job, () if as_json else job_folders()))
            _show([asyncio.run(status_of(j.name, j)) for j in started if name in (None, j.name)])
            raise
    well = all(job.ok or (job.state == "stopped" and name is None) for job in jobs)
    if as_json:
        print_json({"ok": well, "jobs": [job.to_json() for job in jobs]})
    elif not jobs:
        say("There are no jobs. `gcsync start NAME COMMAND...` makes one.")
    else:
        _show(jobs)
    if not well:
        raise SystemExit(JobError.exit_code)


def _show(jobs: list[JobStatus]) -> None:
    for number, job in enumerate(jobs):
        for line in [""] * bool(number) + list(_status_lines(job)):
            say(line)


def _status_lines(job: JobStatus) -> Iterator[str]:
    process = f" (process {job.pid}, {job.supervisor})" if job.pid else ""
    yield f"{job.name}: {job.state}{process}"
    saved = f"{size(job.bytes_saved)} saved, " * (job.state != "serving")
    rows = {
        "": [job.message] if job.message else [],
        "command": [shlex.join(job.command)],
        "last change": [_age(job.last_change) if job.last_change else "none yet"],
        "traffic": [f"{saved}{size(job.wire_bytes)} on the wire"],
        "conflicts": _some(list(job.conflicts), "`gcsync conflicts` lists"),
        "problems": _some([f"{p}: {why}" for p, why in job.problems.items()], "--json lists"),
        "note": [f"Its entry was edited: `gcsync start {job.name}` applies that."] * job.edited,
    }
    for title, lines in rows.items():
        for number, line in enumerate(lines):
            yield f"  {'' if number else title:<12} {line}" if title else f"  {line}"


def _some(lines: list[str], how: str) -> list[str]:
    more = len(lines) - _MOST_LINES_A_KIND
    return lines[:_MOST_LINES_A_KIND] + [f"and {more:,} more, which {how}"] * (more > 0)


def _age(moment: float) -> str:
    seconds = int(time.time() - moment)
    ages = (f"{count(seconds // n, unit)} ago" for unit, n in _UNITS_OF_AGE if seconds >= n)
    return f"{time.strftime('%Y-%m-%d %H:%M:%S', time.localtime(moment))}, {next(ages, 'just now')}"


def wait(
    name: Name,
    timeout: Annotated[
        float | None,
        Option("--timeout", metavar="SECONDS", help="Give up after this long; 0 never does."),
    ] = None,
) -> None:
    """Wait until all that is saved now is on the other side's disk.

    The exit code is 9, with the reason, if that cannot be. Without --timeout, a job that waits for
    a server or a disk gets 15 seconds, and one that is at work gets as long as it needs.

    Examples:
      gcsync wait web && ssh box make
      gcsync wait backup --timeout 600
    """
    job = asyncio.run(wait_for_job(name, timeout=timeout, on_notice=complain))
    if job.conflicts:
        open_ones = count(len(job.conflicts), "open conflict")
        complain(f"The job {name} has {open_ones}: see `gcsync status {name}`.")


def logs(
    name: Name,
    lines: Annotated[
        int | None, Option("--lines", "-n", metavar="N", min=0, help="Show only the last N lines.")
    ] = None,
    follow: Annotated[
        bool, Option("--follow", "-f", help="Go on showing lines as they come.")
    ] = False,
) -> None:
    """Show a job's log, of which the last one to two MiB are kept.

    Examples:
      gcsync logs web
      gcsync logs web -n 20 -f
    """
    for line in log.read_lines(_folder_of(name).log, lines, follow):
        say(os.fsdecode(line))


def stop(
    name: Name,
    forget: Annotated[
        bool, Option("--forget", help="Also remove the job's entry and its log.")
    ] = False,
) -> None:
    """Stop a job, so that it stays stopped after a reboot too.

    The synced folders are left as they are, with each file wholly old or wholly new.

    Examples:
      gcsync stop web
      gcsync stop --forget web
    """
    folder = _folder_of(name)
    with changing_jobs():
        was_started = bool(folder.read("launch"))
        stop_job(folder)
        say(f"Stopped {name}." if was_started else f"The job {name} was not running.")
        if forget:
            if name in definitions.read_jobs():
                definitions.remove_job(name)
            folder.remove()
            say(f"Forgot {name}.")


def stop_job(folder: JobFolder) -> None:
    """End a job for good. Whoever starts it next vouches for its folders."""
    end_job(folder)
    folder.discard("launch")


def end_job(folder: JobFolder) -> None:
    """End a job's process, and take the job from its supervisor. It then counts as dead."""
    from gcsync.jobs.supervisors import SUPERVISORS

    if launch := folder.read("launch"):
        SUPERVISORS[launch["supervisor"]](folder).withdraw()
    folder.end_process()


def _folder_of(name: str) -> JobFolder:
    """A job that has been started can be reached even while the file of jobs has a mistake."""
    folder = JobFolder(definitions.check_name(name))
    if not folder.read("launch"):
        find_job(name)
    return folder
