"""The client's side of one connection: makes the request, then takes its role."""

import os
import stat
from collections.abc import Callable, Sequence

from gcsync.engine import MAX_BIT_UNIT_BYTES, Options
from gcsync.errors import FileError, UsageError
from gcsync.files import places
from gcsync.files.filters import MAX_RULES_BYTES, Rules, join_patterns
from gcsync.files.landing import Landing
from gcsync.files.names import MAX_PATH_BYTES, quoted, split
from gcsync.files.plan import Policy
from gcsync.transfer.link import Channel, Link
from gcsync.transfer.messages import MAX_SOURCES, Pull, Push
from gcsync.transfer.receiving import TOO_LARGE_FOR_BITS, Order, receive
from gcsync.transfer.results import Progress, Result
from gcsync.transfer.sending import send
from gcsync.transfer.session import Session
from gcsync.transfer.settings import Settings

OnProgress = Callable[[Progress], None] | None


class PushRequest:
    """Making one checks all that can be checked without a connection."""

    def __init__(
        self, sources: Sequence[bytes], folder: bytes, name: bytes | None, settings: Settings
    ) -> None:
        self._settings, self._folder = settings, folder
        self._options, self._exclude = _checked(settings, folder)
        if not 0 < len(sources) <= MAX_SOURCES or not all(sources):
            raise UsageError(f"Name 1 to {MAX_SOURCES:,} sources, none of them empty.")
        if name is not None and len(sources) > 1:
            raise UsageError("Several sources cannot land under one name: leave out --as.")
        self._sources: dict[bytes, bytes] = {}
        for path in map(places.trusted_source, sources):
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
        return _judged(session, session.result("push", destination, settings.dry_run))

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
            if rules.verdict(top, os.path.isdir(path) and not os.path.islink(path)):
                del self._sources[top]
        if not self._sources:
            raise UsageError("Every source is excluded, so there is nothing to push.")


class PullRequest:
    """Making one checks all that can be checked without a connection."""

    def __init__(self, path: bytes, folder: bytes, name: bytes | None, settings: Settings) -> None:
        self._settings, self._path, self._folder = settings, path, folder
        self._exclude = _checked(settings, path)[1]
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
        )
        policy = Policy(settings.checksum, settings.delete, settings.max_delete, self._exclude)

        def work() -> None:
            link.send(request)
            link.flush()  # so that both sides scan at the same time
            root, folder = places.nearest_folder(self._folder)
            with root, Landing(root, folder, self._folder) as landing:
                receive(session, landing, Order([self.top], policy, settings.dry_run, request.bits))

        await link.run(work)
        return _judged(session, session.result("pull", destination, settings.dry_run))


def _checked(settings: Settings, remote_path: bytes) -> tuple[Options, bytes]:
    """The engine's options, and the patterns to exclude."""
    exclude = join_patterns(settings.exclude)
    if len(exclude) > MAX_RULES_BYTES:
        raise UsageError(f"The patterns to exclude may hold {MAX_RULES_BYTES >> 10} KiB at most.")
    if len(remote_path) > MAX_PATH_BYTES:
        raise UsageError(f"A remote path may hold {MAX_PATH_BYTES} bytes at most.")
    return Options(settings.delta, settings.unit, settings.optimize), exclude


def _judged(session: Session, result: Result) -> Result:
    """A transfer of one file that fails has not succeeded in part."""
    if result.failures and session.entries == 1 == result.files:
        failure = result.failures[0]
        raise FileError(f"{quoted(failure.path)} was not synced: {failure.reason}.")
    return result
