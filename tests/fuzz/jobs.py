"""Fuzz targets for the file of jobs, and for the names of conflicts' copies."""

import os
import re

from gcsync.conflicts.finding import conflict_of_copy
from gcsync.errors import UsageError
from gcsync.jobs.definitions import JOB_COMMANDS, parse_jobs
from tests.fuzz.refusals import refusing

NEVER_REFUSES = {"conflict_names"}
ATTEMPTS = {"jobs_file": 200}


def jobs_file(data):
    text = data.decode(errors="replace")
    with refusing((UsageError,)):
        try:
            jobs = parse_jobs(text)
        except UsageError as error:
            assert 1 <= int(re.search(r", line (\d+): ", str(error))[1]) <= text.count("\n") + 1
            raise
        for name, job in jobs.items():
            assert "/" not in name and job.command[0] in JOB_COMMANDS
            assert all(map(os.path.isabs, (job.directory, *job.mounts)))


def jobs_file_seeds():
    return [
        b'format = 1\n[jobs.a]\ncommand = ["push", {bytes = "%E9"}, "./b"]\nmounts = ["/m"]\n',
        b"format = 1\njobs.b = {command = 'sync \"a b\" nas', directory = '/srv'}\n",
    ]


def conflict_names(data):
    """The file that a copy belongs to lies beside it."""
    name = os.fsdecode(data.replace(b"/", b"").replace(b"\0", b""))
    if conflict := conflict_of_copy(f"/folder/{name}"):
        assert os.path.dirname(os.path.normpath(conflict.path)) == "/folder"


def conflict_names_seeds():
    return [b"a.conflict-nas-20260314-153000.txt", b"..a.conflict-1.2-19700101-000000-2"]
