"""A pull, as the client makes it."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from gcsync.errors import UsageError
from gcsync.files.disk import places
from gcsync.files.disk.names import split
from gcsync.files.listing.scope import Scope
from gcsync.net.address import unexpanded_notice
from gcsync.net.terms import DEFAULT_TIMEOUT
from gcsync.protocol.versions import Capability
from gcsync.settings import Settings
from gcsync.transfer.client.connect import Path
from gcsync.transfer.client.push import PushTransfer
from gcsync.transfer.client.transfer import (
    OnNotice,
    OnProgress,
    OnWatch,
    Route,
    Transfer,
    anchored,
    landing_notice,
    name_bytes,
    own_keys,
    path_bytes,
    with_patterns_inside,
)
from gcsync.transfer.results import Result
from gcsync.transfer.watching.events import Watched

if TYPE_CHECKING:
    from gcsync.transfer.link import Link
    from gcsync.transfer.messages import Pull
    from gcsync.transfer.roles.request import ConfirmDelete, Request
    from gcsync.transfer.session import Session


async def pull(
    remote: Path,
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
    on_notice: OnNotice = None,
    watch: OnWatch = None,
) -> Result:
    """Fetch the file or folder `remote` into `folder`: the mirror of `push`."""
    route = Route(key_file, timeout, bwlimit, rsh, remote_command)
    return await pull_transfer(remote, folder, settings, name, route).run(
        on_progress, on_notice, watch
    )


def pull_transfer(
    remote: Path,
    folder: Path,
    settings: Settings | None,
    name: str | None,
    route: Route,
    confirm_delete: ConfirmDelete | None = None,
) -> Transfer:
    """A pull from this machine is a local copy like any other."""
    if route.is_local(remote):
        here = os.path.join(os.curdir, os.fsdecode(path_bytes(folder, "The folder")))
        copy = PushTransfer(remote, here, settings, name, route, confirm_delete)
        copy.direction = "pull"
        return copy
    return PullTransfer(remote, folder, settings, name, route, confirm_delete)


class PullTransfer(Transfer):
    direction = "pull"
    modules = ("gcsync.transfer.roles.receiving",)

    def __init__(
        self,
        remote: Path,
        folder: Path,
        settings: Settings | None,
        name: str | None,
        route: Route,
        confirm_delete: ConfirmDelete | None = None,
    ) -> None:
        self.address = address = route.locate(remote)
        landing = name_bytes(name) or split(address.path)[1]
        copy = os.path.join(path_bytes(folder or os.curdir, "The folder"), landing)
        settings, notices = with_patterns_inside(settings, copy, address.path)
        super().__init__(settings, route, confirm_delete)
        self.notices += [*unexpanded_notice(address), *notices]
        if folder in ("", b""):
            self.point_out(
                UsageError(
                    "The folder is empty, as an unset variable is: write . for the current one."
                )
            )
            folder = os.curdir
        self.path, self.folder = self.address.path, path_bytes(folder, "The folder")
        chosen = name_bytes(name)
        if not self.path and chosen is None:
            raise UsageError("Name what to pull, as in HOST/PATH, or take all with --as NAME.")
        self.root = places.check_name(split(self.path)[1] if chosen is None else chosen)
        self.destination = os.fsdecode(os.path.join(os.path.realpath(self.folder), self.root))
        if chosen is None:
            self.notices += landing_notice(os.fsencode(remote), self.folder, self.root)
        self.folder, self._protected = anchored(self.folder), own_keys(route)

    def request(self, only: Scope | None = None) -> Request:
        from gcsync.transfer.roles.request import Request

        return Request(
            [self.root], self.settings, self.exclude, only, self.confirm_delete, self._protected
        )

    def local_places(self) -> dict[str, str]:
        return {os.fsdecode(self.root): self.destination}

    def far_places(self) -> list[str]:
        assert self.address is not None
        return [self.address.typed]

    def watched(self) -> Watched:
        return Watched({}, (self.root, self.path))

    def exchange(self, session: Session, only: Scope | None = None) -> None:
        from gcsync.files.update.destination import Destination
        from gcsync.transfer.roles.receiving import receive

        link, settings = session.link, self.settings
        self.send_further_settings(link, "sender")
        link.send(pull_message(link, settings, self.path, self.root, self.exclude))
        link.flush()  # so that both sides scan at the same time
        with Destination.at(self.folder) as destination:
            receive(session, destination, self.request(only))


def pull_message(
    link: Link, settings: Settings, path: bytes, root: bytes = b"", exclude: bytes = b""
) -> Pull:
    from gcsync.transfer.messages import Pull

    return Pull(
        path=path,
        name=b"" if root == split(path)[1] else root,
        exclude=exclude,
        delta=settings.delta,
        fewest_bytes=settings.optimize == "bytes",
        bits=settings.unit == "bit",
        balanced=settings.optimize == "balanced" and Capability.AUTO in link.channel.capabilities,
    )
