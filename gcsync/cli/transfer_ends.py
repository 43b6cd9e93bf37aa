"""The folders at the two ends of a transfer, and the jobs that are at work on them."""

import os
from typing import TYPE_CHECKING

from gcsync.cli.output import complain
from gcsync.errors import FileError
from gcsync.files.disk.names import quoted
from gcsync.files.state_folder import state_folder

if TYPE_CHECKING:
    from gcsync.transfer.client.transfer import Transfer


def ends_of(transfer: "Transfer") -> list[str]:
    """Return the same list for a push, a pull and a sync between the same places."""
    places = transfer.local_places().values()
    return sorted({*(os.path.realpath(place) for place in places), *transfer.far_places()})


def jobs_on(ends: list[str]) -> list[tuple[str, str, list[str]]]:
    """Return the running jobs that share one of these ends: a name, a phrase, and its ends."""
    if not os.path.isdir(state_folder() / "jobs"):  # most runs need not load the rest
        return []
    from gcsync.jobs.folder import job_folders

    found = []
    for folder in job_folders():
        if (process := folder.process()) is not None:
            theirs = folder.read("report").get("ends", [])
            if set(theirs) & set(ends):
                found.append((folder.name, f"The job {folder.name} (process {process})", theirs))
    return found


def mind_jobs(transfer: "Transfer", *, quiet: bool) -> None:
    """Name each job that works on a transfer's folders. A pair can have only one sync at a time."""
    ends = ends_of(transfer)
    for name, job, theirs in jobs_on(ends):
        if theirs == ends and transfer.direction == "sync":
            raise FileError(
                f"{job} keeps these folders in step: `gcsync wait {name}` waits for it, and "
                f"`gcsync stop {name}` stops it."
            )
        if not quiet:
            complain(f"{job} is at work on {quoted(min(set(theirs) & set(ends)))} too.")
