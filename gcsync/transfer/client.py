"""Push and pull: the client's side of a transfer."""

import os
from collections.abc import Callable, Sequence

from gcsync.transfer.results import Progress, Result
from gcsync.transfer.settings import Settings

Path = str | os.PathLike[str]


async def push(
    sources: Path | Sequence[Path],
    remote: str,
    settings: Settings | None = None,
    *,
    name: str | None = None,
    key_file: Path | None = None,
    timeout: float = 60.0,
    bwlimit: int | None = None,
    rsh: str | None = None,
    remote_command: str | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Put files and folders into the folder `remote`, each under its own name or under `name`.

    `bwlimit` is in bytes a second. `on_progress` is called on the event loop.
    """
    raise NotImplementedError


async def pull(
    remote: str,
    folder: Path = ".",
    settings: Settings | None = None,
    *,
    name: str | None = None,
    key_file: Path | None = None,
    timeout: float = 60.0,
    bwlimit: int | None = None,
    rsh: str | None = None,
    remote_command: str | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Fetch the file or folder `remote` into `folder`: the mirror of `push`."""
    raise NotImplementedError
