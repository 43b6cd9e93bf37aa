"""A push, as the client makes it."""

import dataclasses
import os
import stat
from collections.abc import Sequence

from gcsync.engine import MAX_BIT_UNIT_BYTES
from gcsync.errors import UsageError
from gcsync.files.disk import places
from gcsync.files.disk.names import quoted, split
from gcsync.files.ledger import Outcome
from gcsync.files.listing.filters import Rules
from gcsync.net.terms import DEFAULT_TIMEOUT, Limits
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
from gcsync.transfer.messages import MAX_SOURCES, TOO_LARGE_FOR_BITS, Push
from gcsync.transfer.results import Result
from gcsync.transfer.roles.sending import send
from gcsync.transfer.session import Session


async def push(
    sources: Path | Sequence[Path],
    remote: str,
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
    """Put files and folders into the folder `remote`, each under its own name or under `name`.

    `bwlimit` is in bytes a second. `on_progress` is called on the event loop.
    """
    address = locate(remote, key_file, rsh, remote_command)
    listed = [sources] if isinstance(sources, str | os.PathLike) else sources
    paths = [os.fsencode(source) for source in listed]
    request = _Request(paths, address.path, encoded(name), settings or Settings())
    landed = os.path.join(address.path, *request.tops) if len(paths) == 1 else address.path
    destination = dataclasses.replace(address, path=landed).typed
    limits = Limits(timeout, bwlimit or 0)
    async with await connect(address, key_file, limits, rsh, remote_command) as channel:
        return await request.run(channel, destination, on_progress)


class _Request:
    """Making one checks all that can be checked without a connection."""

    def __init__(
        self, sources: Sequence[bytes], folder: bytes, name: bytes | None, settings: Settings
    ) -> None:
        self._settings, self._folder = settings, folder
        self._options, self._exclude = checked(settings, folder)
        if not 0 < len(sources) <= MAX_SOURCES or not all(sources):
            raise UsageError(f"Name 1 to {MAX_SOURCES:,} sources, none of them empty.")
        if name is not None and len(sources) > 1:
            raise UsageError("Several sources cannot land under one name: leave out --as.")
        self._sources: dict[bytes, bytes] = {}
        self._excluded: dict[bytes, str] = {}
        for source in sources:
            path = places.trusted_source(source)
            if places.is_descriptor(path):
                raise UsageError(f"{quoted(source)} is a stream, not a file: save it to one first.")
            top = places.check_name(split(path)[1] if name is None else name)
            if self._sources.setdefault(top, path) != path:
                raise UsageError(f"Two sources would land as {quoted(top)}: push them apart.")
        if len(sources) == 1:
            self._check_only_source(sources[0])
        else:
            self._leave_out_excluded()
        self.tops = list(self._sources)

    async def run(self, channel: Channel, destination: str, on_progress: OnProgress) -> Result:
        settings, link = self._settings, Link(channel)
        session = Session(link, on_progress=on_progress)
        session.ledger.itemize = settings.itemize or settings.dry_run
        session.ledger.add_all(Outcome.SKIPPED, self._excluded)
        request = Push(
            names=b"/".join(self.tops),
            folder=self._folder,
            checksum=settings.checksum,
            itemize=session.ledger.itemize,
            dry_run=settings.dry_run,
            delete=settings.delete,
            delete_limit=0 if settings.max_delete is None else min(settings.max_delete, 2**32) + 1,
            exclude=self._exclude,
            bits=settings.unit == "bit",
        )

        def work() -> None:
            link.send(request)
            link.flush()  # so that both sides scan at the same time
            with places.trusted_tree(self._sources) as tree:
                send(session, tree, self.tops, self._exclude, self._options)

        await link.run(work)
        return judged(session, session.result("push", destination, settings.dry_run))

    def _check_only_source(self, shown: bytes) -> None:
        with places.trusted_tree(self._sources) as tree:
            status = places.check_source(tree, next(iter(self._sources)), shown)
        too_large = stat.S_ISREG(status.st_mode) and status.st_size > MAX_BIT_UNIT_BYTES
        if too_large and self._settings.unit == "bit":
            raise UsageError(f"{quoted(shown)} is too large: {TOO_LARGE_FOR_BITS}.")

    def _leave_out_excluded(self) -> None:
        """As in `push * --exclude '*.o'`."""
        rules = Rules(self._exclude)
        for top, path in list(self._sources.items()):
            if rules.verdict(top, os.path.isdir(path) and not os.path.islink(path), by_name=True):
                del self._sources[top]
                self._excluded[top] = "its name matches a pattern to exclude"
        if not self._sources:
            raise UsageError("Every source is excluded, so there is nothing to push.")
