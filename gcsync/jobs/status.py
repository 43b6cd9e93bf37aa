"""Asks jobs how they are, and waits for them. This is the Python API of jobs."""

import asyncio
import dataclasses
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from gcsync.errors import JobError, UsageError
from gcsync.jobs import control
from gcsync.jobs.definitions import Job, check_name, read_jobs
from gcsync.jobs.folder import JobFolder, job_folders

JobState = Literal[
    "starting",
    "syncing",
    "in step",
    "behind",
    "serving",
    "waiting",
    "stopped",
    "dead",
    "unresponsive",
]

PATIENCE_SECONDS = 15.0
"""How long `wait_for_job` with no timeout bears with a job that waits or does not answer."""
_ANSWER_SECONDS = 5.0
_LOOK_SECONDS = 0.25
_SHOWN_PROBLEMS = 3


@dataclass(frozen=True, kw_only=True)
class JobStatus:
    name: str
    command: tuple[str, ...]
    state: JobState
    message: str | None = None
    """What the job waits for, why it died, or where it serves."""
    pid: int | None = None
    supervisor: str | None = None
    """`systemd`, `launchd` or `detached`, unless the job is stopped."""
    edited: bool = False
    """The file of jobs has changed since the job was started, and is not in effect yet."""
    last_change: float | None = None
    """When an exchange last changed something, in seconds since 1970."""
    bytes_saved: int = 0
    wire_bytes: int = 0
    conflicts: tuple[str, ...] = ()
    """The path of each conflict's copy that is still there."""
    problems: Mapping[str, str] = field(default_factory=dict)
    """The reason for each entry that has failed or is pending, by its path."""

    @property
    def ok(self) -> bool:
        """Whether the job runs, and nothing needs a person."""
        working = self.state in ("starting", "syncing", "in step", "serving")
        return working and not (self.conflicts or self.problems)

    def to_json(self) -> dict[str, object]:
        """Return every field and `ok`, ready for `json.dumps`."""
        problems = [{"path": path, "reason": why} for path, why in self.problems.items()]
        return {**dataclasses.asdict(self), "problems": problems, "ok": self.ok}


async def list_jobs() -> list[JobStatus]:
    """Return the status of each job, in the order of their names."""
    jobs = read_jobs()
    started = (folder.name for folder in job_folders() if folder.read("launch"))
    names = sorted({*jobs, *started})
    return list(await asyncio.gather(*(status_of(name, jobs.get(name)) for name in names)))


async def wait_for_job(
    name: str, *, timeout: float | None = None, on_notice: Callable[[str], None] | None = None
) -> JobStatus:
    """Return once all that was saved before this call is on the other side's disk.

    Raises `JobError` with the reason if that cannot be, or if `timeout` seconds pass. With no
    timeout, a job that waits for a server or a disk gets 15 seconds. `on_notice` hears of that.
    """
    if timeout is not None and not (isinstance(timeout, int | float) and timeout >= 0):
        raise UsageError("The timeout is a number of seconds, and not negative.")
    folder = JobFolder(check_name(name))
    job = launched_job(folder) or find_job(name)
    arrival = asyncio.create_task(_catch_up(folder))
    status, delay = None, asyncio.timeout(timeout or None)
    try:
        async with delay:
            moving_at = time.monotonic()
            while not (await asyncio.wait([arrival], timeout=_LOOK_SECONDS))[0]:
                before, status = status, await status_of(name, job)
                if status.state not in ("waiting", "unresponsive"):
                    moving_at = time.monotonic()
                elif timeout is None and time.monotonic() - moving_at > PATIENCE_SECONDS:
                    raise JobError(describe(status))
                elif on_notice and not (before and before.message == status.message):
                    on_notice(describe(status))
    except TimeoutError:
        why = f" {describe(status)}" if status else ""
        raise JobError(f"The job {name} is not in step after {timeout:g} seconds.{why}") from None
    finally:
        arrival.cancel()
    status = await status_of(name, job)
    if (answer := arrival.result()) is None:
        raise JobError(describe(status))
    if problems := [f"{path}: {why}" for path, why in answer["problems"].items()]:
        more = len(problems) - _SHOWN_PROBLEMS
        shown = [*problems[:_SHOWN_PROBLEMS], *[f"and {more:,} more"] * (more > 0)]
        raise JobError(f"The job {name} is behind. {'; '.join(shown)}.")
    return status


async def _catch_up(folder: JobFolder) -> control.Answer | None:
    """Return the job's answer to `wait`, or None once it has no process."""
    while folder.process() is not None:
        if (answer := await control.ask(folder.socket, "wait")) is not None:
            return answer
        await asyncio.sleep(_LOOK_SECONDS)  # the process is still starting, or just ending
    return None


def describe(status: JobStatus) -> str:
    """Return the state and its reason as one or two sentences."""
    sentence = f"The job {status.name} is {status.state}."
    if status.state == "stopped":
        return f"{sentence} `gcsync start {status.name}` starts it."
    return f"{sentence} {status.message}" if status.message else sentence


def find_job(name: str) -> Job:
    jobs = read_jobs()
    if check_name(name) not in jobs:
        known = f"The jobs are {', '.join(jobs)}." if jobs else "`gcsync start` makes one."
        raise UsageError(f"There is no job called {name}. {known}")
    return jobs[name]


def launched_job(folder: JobFolder) -> Job | None:
    """Return the definition with which a job was started, unless it is stopped."""
    if not (launch := folder.read("launch")):
        return None
    return Job(folder.name, tuple(launch["command"]), launch["directory"], tuple(launch["mounts"]))


async def status_of(name: str, defined: Job | None) -> JobStatus:
    """Return a job's status. `defined` is its entry in the file of jobs, if it still has one."""
    folder = JobFolder(name)
    launched, report = launched_job(folder), await report_of(folder)
    job, process = launched or defined, folder.process()
    if process is None and launched is None:
        report |= {"state": "stopped", "message": None, "problems": {}}
    elif process is None and report.get("state") != "dead":
        report |= {"state": "dead", "message": "Its process was killed, or the machine restarted."}
    return JobStatus(
        name=name,
        command=job.command if job else (),
        state=report.get("state", "starting"),
        message=report.get("message"),
        pid=process or None,
        supervisor=folder.read("launch").get("supervisor"),
        edited=launched is not None and launched != defined,
        last_change=report.get("last_change"),
        bytes_saved=max(0, report.get("content_bytes", 0) - report.get("wire_bytes", 0)),
        wire_bytes=report.get("wire_bytes", 0),
        conflicts=tuple(filter(os.path.lexists, report.get("conflicts", ()))),
        problems=report.get("problems", {}),
    )


async def report_of(folder: JobFolder) -> dict[str, Any]:
    """Return what the job's process says of itself, or else what it last wrote down."""
    try:
        async with asyncio.timeout(_ANSWER_SECONDS):
            while folder.process() is not None:
                if (answer := await control.ask(folder.socket, "status")) is not None:
                    return answer
                await asyncio.sleep(_LOOK_SECONDS / 5)
    except TimeoutError:
        silence = f"Its process has not answered for {_ANSWER_SECONDS:g} seconds."
        return folder.read("report") | {"state": "unresponsive", "message": silence}
    return folder.read("report")
