"""A push, as the client makes it, to a server or to a folder of this machine."""

from __future__ import annotations

import dataclasses
import os
import stat
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from gcsync.engine import MAX_BIT_UNIT_BYTES
from gcsync.errors import UsageError
from gcsync.files.disk import places
from gcsync.files.disk.names import ancestors, quoted, split
from gcsync.files.disk.tree import Tree
from gcsync.files.ledger import Outcome
from gcsync.files.listing.filters import Rules, path_inside, rebase_patterns
from gcsync.files.listing.scope import Scope
from gcsync.net.terms import DEFAULT_TIMEOUT
from gcsync.protocol.transfer import MAX_SOURCES
from gcsync.settings import AllSettings, Settings
from gcsync.transfer.client.connect import Path
from gcsync.transfer.client.transfer import (
    OnNotice,
    OnProgress,
    OnWatch,
    Route,
    Transfer,
    anchored,
    landing_notice,
    name_bytes,
    path_bytes,
)
from gcsync.transfer.results import Direction, Result
from gcsync.transfer.watching.events import Watched

if TYPE_CHECKING:
    from gcsync.transfer.roles.request import ConfirmDelete, Request
    from gcsync.transfer.session import Session


async def push(
    sources: Path | Sequence[Path],
    remote: Path,
    settings: Settings | None = None,
    *,
    name: str | None = None,
    key_file: Path | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    bwlimit: int | None = None,
    rsh: str | None = None,
    remote_command: str | None = None,
    on_progress: OnProgress = None,
    on_notice: OnNotice = None,
    watch: OnWatch = None,
) -> Result:
    """Put files and folders into the folder `remote`, each under its own name or under `name`.

    `remote` is on this machine if it starts with `/` or `./`, or is a path object that names no
    known host. `bwlimit` is in bytes a second. With `watch`, each change is pushed as it happens,
    until the call is cancelled. All three callbacks are called on the event loop.
    """
    route = Route(key_file, timeout, bwlimit, rsh, remote_command)
    return await PushTransfer(sources, remote, settings, name, route).run(
        on_progress, on_notice, watch
    )


class PushTransfer(Transfer):
    direction: Direction = "push"
    modules = ("gcsync.transfer.client.outgoing",)

    def __init__(
        self,
        sources: Path | Sequence[Path],
        remote: Path,
        settings: Settings | None,
        name: str | None,
        route: Route,
        confirm_delete: ConfirmDelete | None = None,
    ) -> None:
        several = isinstance(sources, Iterable) and not isinstance(sources, str | bytes)
        paths = [path_bytes(path, "A source") for path in (sources if several else [sources])]  # type: ignore[union-attr]
        settings, notices = _relative_to_sources(AllSettings.of(settings), paths)
        super().__init__(settings, route, confirm_delete)
        self.notices += notices
        self.address = self.address_of(remote)
        if self.address is None:
            self.folder = path_bytes(remote, "The destination")
            if route.rsh or route.remote_command:
                raise UsageError("--rsh and --remote-command are for ssh, and this copy is local.")
        else:
            self.folder = self.address.path
        self.sources: dict[bytes, bytes] = {}
        """The absolute path of each source, by the name under which it lands."""
        self._excluded: dict[bytes, str] = {}
        self._take_sources(paths, name_bytes(name))
        landed = os.path.join(self.folder, *self.sources) if len(paths) == 1 else self.folder
        if self.address is None:
            self.destination = os.fsdecode(os.path.abspath(landed))
        else:
            self.destination = dataclasses.replace(self.address, path=landed).typed
        if len(paths) == 1 and name is None:
            typed = self.folder + b"/" * os.fsdecode(remote).endswith("/")
            self.notices += landing_notice(paths[0], typed, *self.sources)
        if self.address is None:
            self.folder = anchored(self.folder)

    def request(self, only: Scope | None = None) -> Request:
        from gcsync.transfer.roles.request import Request

        return Request(list(self.sources), self.settings, self.exclude, only, self.confirm_delete)

    def source_tree(self) -> Tree:
        return places.trusted_tree(self.sources)

    def local_places(self) -> dict[str, str]:
        """In a local copy these are the copies, and the sources count as the other end."""
        there = os.path.abspath(self.folder)
        return {
            os.fsdecode(root): os.fsdecode(path if self.address else os.path.join(there, root))
            for root, path in self.sources.items()
        }

    def far_places(self) -> list[str]:
        if self.address is None:
            return [os.fsdecode(os.path.realpath(path)) for path in self.sources.values()]
        landed = (os.path.join(self.folder, root) for root in self.sources)
        return [dataclasses.replace(self.address, path=path).typed for path in landed]

    def watched(self) -> Watched:
        there, rules = os.path.realpath(self.folder), Rules(self.exclude)
        for root, path in self.sources.items() if self.address is None else ():
            if (landed := os.path.join(there, root)).startswith(path + b"/"):
                inner = landed[len(path) + 1 :]
                if not any(rules.verdict(step, True) for step in (inner, *ancestors(inner))):
                    raise UsageError(
                        "The destination lies inside the source, so watching would copy its own "
                        f"copies without end: add --exclude {quoted(b'/' + inner)}."
                    )
        return Watched(self.sources)

    def exchange(self, session: Session, only: Scope | None = None) -> None:
        from gcsync.transfer.client.outgoing import send_or_copy

        request = self.request(only)
        session.ledger.add_all(Outcome.SKIPPED, self._excluded)
        with self.source_tree() as tree:
            send_or_copy(self, session, tree, request, self.folder)

    def _take_sources(self, paths: Sequence[bytes], name: bytes | None) -> None:
        if not 0 < len(paths) <= MAX_SOURCES:
            raise UsageError(f"Name 1 to {MAX_SOURCES:,} sources.")
        if name is not None and len(paths) > 1:
            raise UsageError("Several sources cannot land under one name: leave out --as.")
        for source in paths:
            path = places.trusted_source(source)
            if places.is_descriptor(path):
                raise UsageError(f"{quoted(source)} is a stream, not a file: save it to one first.")
            root = places.check_name(split(path)[1] if name is None else name)
            if self.sources.setdefault(root, path) != path:
                raise UsageError(f"Two sources would land as {quoted(root)}: push them apart.")
        if len(paths) == 1:
            self._check_only_source(paths[0])
        else:
            self._leave_out_excluded()

    def _check_only_source(self, shown: bytes) -> None:
        with self.source_tree() as tree:
            status = places.check_source(tree, next(iter(self.sources)), shown)
        too_large = stat.S_ISREG(status.st_mode) and status.st_size > MAX_BIT_UNIT_BYTES
        if too_large and self.settings.unit == "bit":
            from gcsync.transfer.messages import TOO_LARGE_FOR_BITS

            raise UsageError(f"{quoted(shown)} is too large: {TOO_LARGE_FOR_BITS}.")

    def _leave_out_excluded(self) -> None:
        """As in `push * --exclude '*.o'`."""
        rules = Rules(self.exclude)
        for root, path in list(self.sources.items()):
            if rules.verdict(root, os.path.isdir(path) and not os.path.islink(path), by_name=True):
                del self.sources[root]
                self._excluded[root] = "its name matches a pattern to exclude"
        if not self.sources:
            raise UsageError("Every source is excluded, so there is nothing to push.")


def _relative_to_sources(
    settings: AllSettings, paths: Sequence[bytes]
) -> tuple[AllSettings, list[str]]:
    """Patterns and listed paths start inside a source, but people often start above it."""
    exclude, notices = rebase_patterns(settings.exclude, paths, strict=settings.delete)
    listed = settings.files_from
    if listed is not None:
        if len(paths) != 1 or not os.path.isdir(paths[0]):
            raise UsageError(
                "With --files-from, name one source: the folder where its paths start."
            )
        listed = [path_inside(path, os.fsdecode(paths[0])) or path for path in listed]
    return dataclasses.replace(settings, exclude=exclude, files_from=listed), notices
