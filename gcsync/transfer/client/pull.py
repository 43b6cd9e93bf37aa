"""A pull, as the client makes it."""

import os

from gcsync.errors import UsageError
from gcsync.files.disk import places
from gcsync.files.disk.names import split
from gcsync.files.install.landing import Landing
from gcsync.files.plan.changes import Policy
from gcsync.net.terms import DEFAULT_TIMEOUT, Limits
from gcsync.protocol.versions import Capability
from gcsync.settings import Settings
from gcsync.transfer.client.connect import (
    OnProgress,
    Path,
    checked,
    connect,
    encoded,
    judged,
    locate,
)
from gcsync.transfer.link import Channel, Link
from gcsync.transfer.messages import Pull
from gcsync.transfer.results import Result
from gcsync.transfer.roles.receiving import Order, receive
from gcsync.transfer.session import Session


async def pull(
    remote: str,
    folder: Path = ".",
    settings: Settings | None = None,
    *,
    name: str | None = None,
    key_file: Path | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    bwlimit: int | None = None,
    rsh: str | None = None,
    remote_command: str | None = None,
    on_progress: OnProgress = None,
) -> Result:
    """Fetch the file or folder `remote` into `folder`: the mirror of `push`."""
    address = locate(remote, key_file, rsh, remote_command)
    request = _Request(address.path, os.fsencode(folder), encoded(name), settings or Settings())
    destination = os.path.join(os.path.realpath(folder), os.fsdecode(request.top))
    limits = Limits(timeout, bwlimit or 0)
    async with await connect(address, key_file, limits, rsh, remote_command) as channel:
        return await request.run(channel, destination, on_progress)


class _Request:
    """Making one checks all that can be checked without a connection."""

    def __init__(self, path: bytes, folder: bytes, name: bytes | None, settings: Settings) -> None:
        self._settings, self._path, self._folder = settings, path, folder
        self._exclude = checked(settings, path)[1]
        if not path and name is None:
            raise UsageError("Name what to pull, as in HOST/PATH, or take all with --as NAME.")
        self.top = places.check_name(split(path)[1] if name is None else name)

    async def run(self, channel: Channel, destination: str, on_progress: OnProgress) -> Result:
        settings, link = self._settings, Link(channel)
        session = Session(link, on_progress=on_progress)
        session.ledger.itemize = settings.itemize or settings.dry_run
        request = Pull(
            path=self._path,
            name=b"" if self.top == split(self._path)[1] else self.top,
            exclude=self._exclude,
            delta=settings.delta,
            fewest_bytes=settings.optimize == "bytes",
            bits=settings.unit == "bit",
            balanced=settings.optimize == "balanced" and Capability.AUTO in channel.capabilities,
        )
        policy = Policy(settings.checksum, settings.delete, settings.max_delete, self._exclude)

        def work() -> None:
            link.send(request)
            link.flush()  # so that both sides scan at the same time
            root, folder = places.nearest_folder(self._folder)
            with root, Landing(root, folder, self._folder) as landing:
                receive(session, landing, Order([self.top], policy, settings.dry_run, request.bits))

        await link.run(work)
        return judged(session, session.result("pull", destination, settings.dry_run))
