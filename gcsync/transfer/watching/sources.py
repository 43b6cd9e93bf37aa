"""Keeps a watch with `--delete` from emptying its destination after a source that is lost.

Nobody is there to see that a disk has gone, and that all its files are being deleted.
"""

from collections.abc import Awaitable, Callable

from gcsync.files.disk.mounts import remounted
from gcsync.files.disk.names import quoted
from gcsync.files.twoway.doubts import FolderEmptied, FolderReplaced
from gcsync.files.watching.watcher import Condition
from gcsync.transfer.results import Result


async def check_source(
    root: bytes, before: Condition, now: Condition, rehearse: Callable[[bytes], Awaitable[Result]]
) -> Condition:
    """Raise if the source looks lost, and otherwise return what to remember of it.

    `rehearse` makes a dry run of one folder.
    """
    if before.filled and not (now.filled and now.disk == before.disk):
        fault = "missing" if not now.disk else "empty" if not now.filled else "another folder"
        raise (FolderEmptied if now.disk == before.disk else FolderReplaced)(
            _lost(root, f"now {fault}")
        )
    if now.disk and not now.filled and (await rehearse(root)).deleted:
        raise FolderReplaced(_lost(root, "empty, and its destination is not"))
    mounts = dict(now.mounts)
    for path in sorted(remounted(before.mounts, now.mounts)):
        if (result := await rehearse(path)).deleted:
            raise FolderReplaced(_lost(path, "no longer on the same disk"))
        if result.failures and path in before.mounts:  # it may be unmounted next
            mounts[path] = before.mounts[path]
    return now._replace(mounts=mounts)


def _lost(source: bytes, fault: str) -> str:
    return (
        f"The source {quoted(source)} is {fault}, so watching stops and deletes nothing more. If a "
        "disk is not mounted, mount it. If this is right, run the command once without --watch."
    )
