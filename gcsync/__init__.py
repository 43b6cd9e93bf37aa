"""File synchronization with Guess & Check codes.

The names in `__all__` are the public API. Each is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING

from gcsync.errors import (
    AuthError,
    FileError,
    GcsyncError,
    JobError,
    LinkError,
    ProtocolError,
    RefusedError,
    UsageError,
)

if TYPE_CHECKING:
    from gcsync.engine import LinkSpeed
    from gcsync.engine.in_memory import DeltaReceiver, DeltaSender
    from gcsync.jobs.status import JobStatus, list_jobs, wait_for_job
    from gcsync.settings import Settings
    from gcsync.transfer.client.pull import pull
    from gcsync.transfer.client.push import push
    from gcsync.transfer.client.sync import sync
    from gcsync.transfer.results import Change, Problem, Progress, Repairs, Result, Served
    from gcsync.transfer.server.serve import Server, serve
    from gcsync.transfer.twoway.results import Conflict, SyncResult
    from gcsync.transfer.watching.events import WatchStatus

__version__ = "0.3.0"

__all__ = [
    "AuthError",
    "Change",
    "Conflict",
    "DeltaReceiver",
    "DeltaSender",
    "FileError",
    "GcsyncError",
    "JobError",
    "JobStatus",
    "LinkError",
    "LinkSpeed",
    "Problem",
    "Progress",
    "ProtocolError",
    "RefusedError",
    "Repairs",
    "Result",
    "Served",
    "Server",
    "Settings",
    "SyncResult",
    "UsageError",
    "WatchStatus",
    "list_jobs",
    "pull",
    "push",
    "serve",
    "sync",
    "wait_for_job",
]

_MODULES = {
    "engine": ("LinkSpeed",),
    "engine.in_memory": ("DeltaReceiver", "DeltaSender"),
    "jobs.status": ("JobStatus", "list_jobs", "wait_for_job"),
    "transfer.client.pull": ("pull",),
    "transfer.client.push": ("push",),
    "transfer.results": ("Change", "Problem", "Progress", "Repairs", "Result", "Served"),
    "transfer.server.serve": ("Server", "serve"),
    "transfer.client.sync": ("sync",),
    "transfer.twoway.results": ("Conflict", "SyncResult"),
    "transfer.watching.events": ("WatchStatus",),
    "settings": ("Settings",),
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(f"gcsync.{module}"), name)
        raise AttributeError(f"module 'gcsync' has no attribute {name!r}")
