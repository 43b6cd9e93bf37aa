"""`gcsync start`: checks a job while a person is there, and hands it to a supervisor."""

import asyncio
import contextlib
import dataclasses
import os
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gcsync import errors
from gcsync.cli.jobs import end_job, job_names, stop_job
from gcsync.cli.output import complain, say
from gcsync.cli.question import DeletionQuestion, someone_is_there
from gcsync.errors import FileError, GcsyncError, JobError, LinkError, RefusedError, UsageError
from gcsync.files.disk.names import quoted
from gcsync.jobs import definitions, disks
from gcsync.jobs.definitions import Job
from gcsync.jobs.folder import JobFolder, changing_jobs, job_folders
from gcsync.jobs.status import find_job, launched_job, report_of, status_of
from gcsync.jobs.supervisors import SUPERVISORS, Detached, Supervisor, best_supervisor
from gcsync.net.keys import KEY_VARIABLE

if TYPE_CHECKING:
    from gcsync.cli.job_command import JobCommand
    from gcsync.transfer.client.transfer import Transfer

# These go into the job's private record, and not into a unit that other users may read.
_KEPT_VARIABLES = KEY_VARIABLE, "SSH_AUTH_SOCK", "TMPDIR"
_MISTAKES = UsageError, errors.AuthError, errors.ProtocolError, RefusedError
_SSH_REFUSALS = "Permission denied", "Host key verification failed", "authentication failures"
_SSH_MISTAKES = *_SSH_REFUSALS, "gcsync was not found", "without starting gcsync"
_PROCESS_SECONDS = 60.0  # for the process to appear
_CONNECT_SECONDS = 10.0  # for it to reach its peer
_FIRST_EXCHANGE_SECONDS = 3.0  # for the peer to refuse it
_LOOK_SECONDS = 0.05


def start(
    name: Annotated[
        str | None,
        Argument(metavar="NAME", help="A name of your choice.", autocompletion=job_names),
    ] = None,
    command: Annotated[
        list[str] | None,
        Argument(metavar="COMMAND", help="A push, pull, sync or serve, with its options."),
    ] = None,
    detached: Annotated[
        bool, Option("--detached", help="Do not hand the job to systemd or launchd.")
    ] = False,
) -> None:
    """Keep a push, pull, sync or server running, as a job.

    A transfer watches for changes. The job outlives the terminal, waits for a server or a disk
    that is away, and comes back after a reboot. With only a NAME, a stopped or edited job is
    started again. With no NAME, every job that has died is.

    Examples:
      gcsync start web sync ~/site me@box:/srv --gitignore
      gcsync start inbox serve ~/inbox
      gcsync start web
    """
    if name is None:
        _revive_all()
        return
    folder = JobFolder(definitions.check_name(name))
    job = _new_job(name, command) if command else find_job(name)
    if folder.process() is not None and launched_job(folder) == job:
        say(f"The job {name} is running already, as process {folder.process()}.")
        return
    if name in definitions.read_jobs() and (key := folder.read("variables").get(KEY_VARIABLE)):
        os.environ.setdefault(KEY_VARIABLE, key)  # or a server would admit another key's clients
    with _blaming_the_file(name) if not command else contextlib.nullcontext():
        folders, unconfirmed = _check(job)
    with changing_jobs():
        is_new = name not in definitions.read_jobs()
        if is_new:
            definitions.add_job(job)
        # Whoever starts a job vouches for its folders as they are now, except for a script that
        # only brings it back, as cron does after a reboot.
        vouches = launched_job(folder) != job or someone_is_there()
        known = sorted(disks.mounts_under(folders)) if vouches else folder.read("launch")["disks"]
        end_job(folder)
        supervisor = Detached(folder) if detached else best_supervisor(folder)
        try:
            _write_launch(folder, job, folders, known, supervisor)
            vouched = {"conditions": {}, "disks": {}, "unconfirmed": unconfirmed} if vouches else {}
            folder.write("report", folder.read("report") | vouched)
            _launch(folder, supervisor)
        except GcsyncError:
            if vouches or is_new:  # otherwise the script's next try would vouch
                stop_job(folder)
            if is_new:
                definitions.remove_job(name)
                folder.remove()
            raise
    _announce(folder, job)
    if shortcoming := supervisor.shortcoming():
        complain(shortcoming)


def _new_job(name: str, command: list[str]) -> Job:
    from gcsync.cli.job_command import JobCommand

    line = JobCommand(command)
    folders = line.typed_folders()
    if (spellings := line.respelling()) and command.count(spellings[0]) == 1:
        command = [spellings[1] if word == spellings[0] else word for word in command]
    job = Job(name, tuple(command), os.getcwd())
    for other in definitions.read_jobs().values():
        if other.name.lower() != name.lower():  # on macOS the two would share their files
            continue
        if dataclasses.replace(other, mounts=()) == job:
            return other
        raise UsageError(
            f"There is a job called {other.name} already, with another command or directory: "
            f"choose another name, or first run `gcsync stop --forget {other.name}`."
        )
    mounts = disks.mounts_under(folders) | disks.absent_mounts(folders)
    return dataclasses.replace(job, mounts=tuple(sorted(mounts)))


@contextlib.contextmanager
def _blaming_the_file(name: str) -> Iterator[None]:
    try:
        yield
    except UsageError as error:
        raise definitions.mistake_in_command(name, error) from None


def _check(job: Job) -> tuple[list[str], bool]:
    """Find the mistakes in a job's line, and ask what must be asked.

    Return its local folders, and whether the question about a large deletion is still open.
    """
    from gcsync.cli.job_command import JobCommand

    command = JobCommand(job.command)
    if spellings := command.respelling():
        raise UsageError(
            f"Pairing decides whether {quoted(spellings[0])} means ssh or a server, and a job must "
            f"not change its place: write {quoted(spellings[1])}."
        )
    unconfirmed = command.asks_before_deleting and someone_is_there()
    try:
        os.chdir(job.directory)
    except OSError:  # the job will wait for it
        return list(JobFolder(job.name).read("launch").get("folders", ())), unconfirmed
    if command.kind != "serve":
        command.options.connection.ask_to_pair(command.arguments["remote"])
        with contextlib.suppress(FileError, LinkError):  # the job will wait for what is missing
            transfer = command.transfer()
            transfer.watched()
            _refuse_a_twin(job.name, transfer)
            if someone_is_there() and all(map(os.path.ismount, job.mounts)):
                _ask_questions(command, transfer)
                unconfirmed = False
    return command.typed_folders(), unconfirmed


def _refuse_a_twin(name: str, transfer: "Transfer") -> None:
    from gcsync.cli.transfer_ends import ends_of, jobs_on

    for other, phrase, theirs in jobs_on(ends := ends_of(transfer)):
        if other != name and theirs == ends:
            raise JobError(f"{phrase} works on these folders already: stop it first.")


def _ask_questions(command: "JobCommand", transfer: "Transfer") -> None:
    """Let ssh ask about an unknown host, and ask before the first run deletes most of a folder."""

    async def log_in() -> None:
        async with await transfer.connect():
            pass

    if command.asks_before_deleting:
        deletion = asyncio.run(command.large_deletion())
        if deletion and not DeletionQuestion()(deletion):
            raise RefusedError("The deletion was not confirmed, so no job was started.")
    elif transfer.address is not None and transfer.address.ssh:
        asyncio.run(log_in())


def _write_launch(
    folder: JobFolder, job: Job, folders: list[str], known_disks: list[str], supervisor: Supervisor
) -> None:
    os.umask(umask := os.umask(0o077))
    launch: dict[str, Any] = {
        "supervisor": supervisor.name,
        "python": sys.executable,  # so that `gcsync setup` leaves this install in place
        "folders": folders,
        "disks": known_disks,
        "umask": umask,
    }
    folder.write("variables", {n: os.environ[n] for n in _KEPT_VARIABLES if n in os.environ})
    folder.write("launch", dataclasses.asdict(job) | launch)


def _launch(folder: JobFolder, supervisor: Supervisor) -> None:
    """Start the process, and see how it fares at first. Raise what only a person can put right."""
    folder.write("report", folder.read("report") | {"state": "launched"})
    supervisor.start()
    report = asyncio.run(_first_report(folder))
    message, code = report["message"], report["exit_code"]
    if report["state"] == "dead" or any(code == kind.exit_code for kind in _MISTAKES):
        raise next((kind for kind in _MISTAKES if kind.exit_code == code), JobError)(message)
    if code == LinkError.exit_code and any(words in message for words in _SSH_MISTAKES):
        needs_key = any(words in message for words in _SSH_REFUSALS)
        hint = " A job cannot type a password: it needs a key, or an agent." * needs_key
        raise LinkError(message + hint)


async def _first_report(folder: JobFolder) -> dict[str, Any]:
    patience = {"starting": _CONNECT_SECONDS, "syncing": _FIRST_EXCHANGE_SECONDS}
    state, since = "launched", time.monotonic()
    while True:
        report = await report_of(folder)
        now = "launched" if report["state"] == "unresponsive" else report["state"]
        if now != state:
            state, since = now, time.monotonic()
        seconds = time.monotonic() - since
        if state != "launched" and seconds >= patience.get(state, 0):
            return report
        if seconds > _PROCESS_SECONDS:
            lines = folder.log.read_text().splitlines() if folder.log.exists() else []
            last = f" Its last words were {quoted(lines[-1])}." if lines else ""
            raise JobError(f"The process of the job {folder.name} did not come up.{last}")
        await asyncio.sleep(_LOOK_SECONDS)


def _announce(folder: JobFolder, job: Job) -> None:
    status = asyncio.run(status_of(job.name, job))
    say(f"Started {job.name} as process {status.pid}. It is {status.state}.")
    if status.message:
        say(f"  {status.message}")


def _revive_all() -> None:
    """Start each dead job as it was last started. One that fails does not hold up the others."""
    failed = False
    with changing_jobs():
        dead = [each for each in job_folders() if each.read("launch") and each.process() is None]
        for folder in dead:
            supervisor = SUPERVISORS[folder.read("launch")["supervisor"]](folder)
            try:
                supervisor.withdraw()
                if not supervisor.is_available():
                    supervisor = Detached(folder)
                    folder.write("launch", folder.read("launch") | {"supervisor": supervisor.name})
                _launch(folder, supervisor)
            except GcsyncError as error:
                complain(f"{folder.name}: {error}")
                failed = True
            else:
                _announce(folder, launched_job(folder) or find_job(folder.name))
    if not dead:
        say("No job has died. `gcsync start NAME` starts a stopped one.")
    if failed:
        raise SystemExit(JobError.exit_code)
