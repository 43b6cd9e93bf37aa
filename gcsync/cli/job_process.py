"""The process of a job, which a supervisor starts as `gcsync run-job NAME`.

It runs the job's command as a watch or a server, and reports on it through the control socket. A
fault of the link, the peer or a disk never ends the process: it waits, and says for what.
"""

import asyncio
import contextlib
import os
import time
import traceback
from collections.abc import Callable
from typing import Any

from gcsync import __version__
from gcsync.cli.job_command import JobCommand
from gcsync.cli.on_change import ChangeCommand
from gcsync.cli.output import complain, say
from gcsync.cli.serve import listen
from gcsync.cli.signals import Interrupted, run_until_signal
from gcsync.cli.transfer_ends import ends_of
from gcsync.cli.watching import Log, conflicts_of
from gcsync.conflicts.finding import conflict_of_copy, conflicts_in
from gcsync.errors import FileError, GcsyncError, LinkError, UsageError
from gcsync.files.disk.names import quoted
from gcsync.files.watching.watcher import Condition
from gcsync.jobs import control, disks, log
from gcsync.jobs.definitions import Job, check_name, jobs_file
from gcsync.jobs.folder import JobFolder
from gcsync.jobs.status import JobState, launched_job
from gcsync.net.keys import KEY_VARIABLE
from gcsync.net.terms import RUN_AGAIN
from gcsync.transfer.results import Progress, Result, Served
from gcsync.transfer.watching.events import WatchStatus
from gcsync.transfer.watching.loop import Watching
from gcsync.transfer.watching.tidying import make_no_more_heaps
from gcsync.transfer.watching.waiting import first_of

_FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 8.0
_SAVE_SECONDS = 2.0  # at most so much of the figures is lost if the process is killed
_BRIEF_SECONDS = 0.5
_MOST_PROBLEMS = 1000


def run_job(name: str) -> None:
    folder = JobFolder(check_name(name))
    if (job := launched_job(folder)) is None:
        raise UsageError(f"The job {name} is stopped: `gcsync start {name}` starts it.")
    launch = folder.read("launch")
    os.umask(launch["umask"])
    _restore_variables(folder.read("variables"))
    make_no_more_heaps()
    with folder.held(), log.output_to(folder.log):
        say(f"Started as process {os.getpid()}, by gcsync {__version__}")
        process, code = JobProcess(job, folder), 0
        try:
            run_until_signal(process.run())
        except Interrupted as stop:
            process.died(f"{str(stop).partition(':')[0]}.", stop.exit_code)
        except GcsyncError as error:
            process.died(str(error), code := error.exit_code)
        except Exception as error:
            traceback.print_exc()
            process.died(f"It crashed with {error!r}; its log has more.", code := 1)
    raise SystemExit(code)


def _restore_variables(variables: dict[str, str]) -> None:
    """After a reboot the ssh agent of the login that started the job is gone.

    A key of the shell that has revived the job is not the job's.
    """
    os.environ.pop(KEY_VARIABLE, None)
    for name, value in variables.items():
        if name not in ("SSH_AUTH_SOCK", "TMPDIR") or os.path.exists(value):
            os.environ[name] = value


class JobProcess:
    def __init__(self, job: Job, folder: JobFolder) -> None:
        self._job, self._folder = job, folder
        self._launch, self._asks_before_deleting = folder.read("launch"), False
        before = folder.read("report")
        self._earlier_bytes = before.get("content_bytes", 0), before.get("wire_bytes", 0)
        self._report: dict[str, Any] = before | {"problems": {}}
        self._conflicts = set[str](before.get("conflicts", ()))
        self.conditions = _conditions_from(before.get("conditions", {}))
        self._unsaved, self._is_working = asyncio.Event(), asyncio.Event()
        self._is_awaited = asyncio.Event()
        self._watching: Watching | None = None
        self._on_change: ChangeCommand | None = None
        self._check_places: Callable[[], None] = lambda: None
        self._set_state("starting")

    async def run(self) -> None:
        answerers = {"status": self._answer_status, "wait": self._answer_wait}
        async with control.answering(self._folder.socket, answerers):
            saving = asyncio.create_task(self._keep_saving())
            try:
                await self._keep_trying(JobCommand(self._job.command))
            finally:
                saving.cancel()

    def died(self, message: str, exit_code: int) -> None:
        complain(message)
        self._set_state("dead", message, exit_code)
        self._save()

    async def _keep_trying(self, command: JobCommand) -> None:
        """Wait for what the command needs before it can begin. A watch then waits by itself."""
        pause, self._asks_before_deleting = _FIRST_PAUSE_SECONDS, command.asks_before_deleting
        while True:
            try:
                self.check_disks()
                await (self._serve(command) if command.kind == "serve" else self._watch(command))
            except UsageError:
                raise
            except GcsyncError as error:
                self._is_working.clear()
                self.on_failure(error)
            self._is_awaited.clear()
            await first_of(self._is_awaited.wait(), timeout=pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def check_disks(self) -> None:
        unknown = self._unknown_disks() if self._asks_before_deleting else []
        for mount in self._job.mounts:
            if not os.path.ismount(mount):
                raise FileError(
                    f"No disk is mounted on {quoted(mount)}. If none belongs there, take it out of "
                    f"`mounts` in {jobs_file()}, and run `gcsync start {self._job.name}`."
                )
        self._enter_directory()
        self._check_places()
        for mount in unknown:
            name = self._job.name
            raise FileError(
                f"Another disk has been mounted on {quoted(mount)} since the job was started. To "
                f"let --delete work with it, run `gcsync stop {name}` and `gcsync start {name}`."
            )

    def _unknown_disks(self) -> list[str]:
        """Return the mount points of the disks for which nobody has vouched.

        `start` vouches for the first disk on each mount point that it knew of.
        """
        now = {mount: disks.disk_on(mount) for mount in disks.mounts_under(self._launch["folders"])}
        expected, first = {*self._job.mounts, *self._launch["disks"]}, self._report.get("disks", {})
        if new := now.keys() & expected - first.keys():
            first = self._report["disks"] = first | {mount: now[mount] for mount in new}
            self._save()
        return sorted(mount for mount, disk in now.items() if first.get(mount) != disk)

    def on_failure(self, error: GcsyncError) -> None:
        message = str(error).replace(RUN_AGAIN, "")
        if (self._report["state"], self._report["message"]) != ("waiting", message):
            complain(f"Waiting: {message}")
        self._set_state("waiting", message, error.exit_code)

    def _enter_directory(self) -> None:
        """Enter it by name before each exchange, or the job would follow it to another name.

        A line that names the same folders from anywhere does not need its directory.
        """
        try:
            os.chdir(self._job.directory)
        except OSError as error:
            os.chdir("/")
            if JobCommand(self._job.command).typed_folders() != self._launch["folders"]:
                raise FileError(
                    f"Cannot enter its directory {quoted(self._job.directory)}: {error.strerror}."
                ) from error

    async def _serve(self, command: JobCommand) -> None:
        def on_listening(description: str) -> None:
            self._set_state("serving", description)
            self._is_working.set()

        async def mind_disks() -> None:
            while True:
                await asyncio.sleep(_BRIEF_SECONDS)
                self.check_disks()

        self._report["ends"] = []
        serving = listen(**command.arguments, on_listening=on_listening, on_served=self._on_served)
        await first_of(serving, mind_disks())

    async def _watch(self, command: JobCommand) -> None:
        await self._check_first_deletion(command)
        places = command.fixed_places()
        transfer, lines = command.transfer(), Log(command.options.output)
        self._places, self._report["ends"] = transfer.local_places(), ends_of(transfer)

        def on_status(status: WatchStatus) -> None:
            if status.state == "offline":  # which `on_failure` has logged
                lines.last_state = status.state
                if self._on_change is not None:
                    self._on_change.exchange_was_cut()
            else:
                lines.on_status(status)
                self._on_status(status)

        async with transfer.holding_the_state():
            self._set_state("starting", f"It is connecting to {transfer.far_places()[0]}.")
            self._save()
            if transfer.direction == "sync":
                self._conflicts |= await asyncio.to_thread(self._find_conflicts)
            self._check_places = lambda: self._compare_places(places, command.fixed_places())
            self._watching = Watching(transfer, on_status, self._on_progress, None, self)
            self._is_working.set()
            if text := command.options.on_change:
                self._on_change = ChangeCommand(
                    text, self._places, self._job.directory, self._folder.path / "changes"
                )
                self._on_change.on_news = self._unsaved.set
                self._on_change.take_over(self._report.get("untold", ()))
                await self._on_change.beside(self._watching.run())
            else:
                await self._watching.run()

    def _compare_places(self, before: list[str], now: list[str]) -> None:
        """After a symlink on the way has changed, the job would keep a disused folder in step."""
        for old, new in zip(before, now, strict=True):
            if old != new:
                name = self._job.name
                raise FileError(
                    f"The path that led to {quoted(old)} now leads to {quoted(new)}. To go on "
                    f"there, run `gcsync stop {name}` and `gcsync start {name}`."
                )

    async def _check_first_deletion(self, command: JobCommand) -> None:
        """`start` could not ask about it if the server or a disk was away."""
        if self._report.get("unconfirmed") and (deletion := await command.large_deletion()):
            name = self._job.name
            raise FileError(
                f"--delete would remove {deletion.to_delete:,} of the {deletion.total:,} files "
                f"there. To confirm that, run `gcsync stop {name}` and then `gcsync start {name}`."
            )
        self._report["unconfirmed"] = False

    def _find_conflicts(self) -> set[str]:
        return {each.copy for place in self._places.values() for each in conflicts_in(place)}

    def _on_status(self, status: WatchStatus) -> None:
        assert status.state != "offline"
        content, wire = self._earlier_bytes
        self._report |= {
            "content_bytes": content + status.content_bytes,
            "wire_bytes": wire + status.wire_bytes,
            "problems": {each.path: each.reason for each in status.problems[:_MOST_PROBLEMS]},
        }
        if status.result is not None:
            self._take_in(status.result)
        # An attempt that fails as the last one did must not make the job look well for a moment.
        if status.result or self._report["exit_code"] in (0, LinkError.exit_code):
            self._set_state(status.state)

    def _on_progress(self, progress: Progress) -> None:
        if self._on_change is not None:
            self._on_change.on_progress(progress)
        if progress.total_bytes and self._report["state"] == "waiting":
            self._set_state("syncing")

    def _take_in(self, result: Result) -> None:
        if (conditions := _as_json(self.conditions)) != self._report.get("conditions", {}):
            self._report["conditions"] = conditions
            self._save()
        if result.changes:
            self._report["last_change"] = time.time()
        if self._on_change is not None:
            self._on_change.add(result)
        if result.direction == "sync":  # a copy may also come from another client's conflict
            [place] = self._places.values()
            paths = [each.copy for each in conflicts_of(result)]
            paths += [change.path for change in result.changes]
            here = (os.path.join(place, path.partition("/")[2]) for path in paths)
            self._conflicts.update(path for path in here if conflict_of_copy(path))

    def _on_served(self, served: Served) -> None:
        if (result := served.result) and not result.dry_run:
            wire = result.bytes_sent + result.bytes_received
            self._report["wire_bytes"] = self._report.get("wire_bytes", 0) + wire
            if result.created or result.updated or result.attributes or result.deleted:
                self._report["last_change"] = time.time()
            self._unsaved.set()

    def _set_state(self, state: JobState, message: str | None = None, exit_code: int = 0) -> None:
        """`exit_code` is that of the error behind the message."""
        news = {"state": state, "message": message, "exit_code": exit_code}
        if not news.items() <= self._report.items():
            self._report |= news
            self._unsaved.set()

    def _whole_report(self) -> dict[str, Any]:
        problems = dict(self._report["problems"])
        if self._on_change is not None:
            self._report["untold"] = self._on_change.untold()
            if self._on_change.failure:
                problems["--on-change"] = self._on_change.failure
        return self._report | {"conflicts": sorted(self._conflicts), "problems": problems}

    async def _answer_status(self) -> control.Answer:
        """A brief exchange, such as a sync's second look at what it wrote, is waited out."""
        deadline = time.monotonic() + _BRIEF_SECONDS
        while self._report["state"] == "syncing" and time.monotonic() < deadline:
            await asyncio.sleep(_BRIEF_SECONDS / 50)
        return self._whole_report()

    async def _answer_wait(self) -> control.Answer:
        self._is_awaited.set()
        await self._is_working.wait()
        problems = await self._watching.catch_up() if self._watching else ()
        return {"problems": {each.path: each.reason for each in problems}}

    async def _keep_saving(self) -> None:
        while True:
            await self._unsaved.wait()
            await asyncio.sleep(_SAVE_SECONDS)
            self._unsaved.clear()
            self._save()

    def _save(self) -> None:
        with contextlib.suppress(FileError):  # a full disk must not stop the job
            self._folder.write("report", self._whole_report())


def _as_json(conditions: dict[bytes, Condition]) -> dict[str, Any]:
    return {
        root.hex(): [disk.hex(), filled, {path.hex(): each.hex() for path, each in mounts.items()}]
        for root, (disk, filled, mounts) in conditions.items()
    }


def _conditions_from(stored: dict[str, Any]) -> dict[bytes, Condition]:
    raw = bytes.fromhex
    return {
        raw(root): Condition(raw(disk), filled, {raw(p): raw(each) for p, each in mounts.items()})
        for root, (disk, filled, mounts) in stored.items()
    }
