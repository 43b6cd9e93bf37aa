"""The server's side of one request: checks it, and then takes the other role."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

from gcsync.errors import GcsyncError, RefusedError
from gcsync.files.disk import partials, places
from gcsync.files.disk.inner_links import InnerLinksTree
from gcsync.files.disk.names import ITSELF, is_name, join, split
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.scope import Scope
from gcsync.files.update.destination import Destination
from gcsync.protocol.versions import Capability
from gcsync.settings import AllSettings
from gcsync.transfer.further_settings import FurtherSettings
from gcsync.transfer.link import Link
from gcsync.transfer.messages import Pull, Push, require
from gcsync.transfer.results import Direction, Served
from gcsync.transfer.roles.receiving import receive
from gcsync.transfer.roles.request import Request
from gcsync.transfer.roles.sending import send
from gcsync.transfer.server.share import Share
from gcsync.transfer.session import Session
from gcsync.transfer.surveys import Survey
from gcsync.transfer.sync_messages import Sync


class Exchange:
    """One push, pull or sync on a server's link."""

    def __init__(self, link: Link, share: Share) -> None:
        self.session = Session(link, share.budget)
        self._share, self._capabilities = share, link.channel.capabilities
        self._message: Push | Pull | Sync | None = None
        self._pulling = AllSettings()

    def carry_out(self, only: Scope | None = None) -> None:
        """Read the request and do it, in the thread of `Link.run`."""
        session, further = self.session, None
        if survey := self._survey():
            from gcsync.transfer.server.rsync import find_place

            session.link.send(find_place(self._share, survey.destination))
        has_options = Capability.OPTIONS in self._capabilities
        if has_options and isinstance(session.link.peek(), FurtherSettings):
            further = session.expect(FurtherSettings)
        if Capability.SESSIONS in self._capabilities and isinstance(session.link.peek(), Sync):
            from gcsync.transfer.server.sync import answer_sync

            sync = self._message = session.expect(Sync)
            values = further.values("receiver") if further else {}
            answer_sync(session, self._share, sync, values, open_destination)
            return
        survey = self._survey()
        message = self._message = session.expect_either(Push, Pull)
        if isinstance(message, Push):
            require(survey is None, "a survey of sources before a push")
            self._take_push(message, further.values("receiver") if further else {}, only)
        else:
            self._give_pull(message, further.values("sender") if further else {}, only, survey)

    def _survey(self) -> Survey | None:
        asked = Capability.OPTIONS in self._capabilities and isinstance(
            self.session.link.peek(), Survey
        )
        return self.session.expect(Survey) if asked else None

    def served(self, error: GcsyncError | None = None) -> Served:
        """The line for the log."""
        message, path = self._message, b""
        direction: Direction | None = None
        if isinstance(message, Push):
            named = b"" if b"/" in message.names or message.names == ITSELF else message.names
            direction, path = "push", join(message.folder, named) or b"."
        elif isinstance(message, Pull):
            direction, path = "pull", message.path or b"."
        elif isinstance(message, Sync):
            direction, path = "sync", message.path
        served = Served(self.session.link.channel.peer, direction, os.fsdecode(path), None, None)
        if self._pulling.lists_only:
            served = dataclasses.replace(served, direction="ls")
        if error is not None or direction is None:
            return dataclasses.replace(served, error=str(error))
        dry_run = message.dry_run if isinstance(message, Push | Sync) else self._pulling.dry_run
        result = self.session.result(direction, served.path, dry_run)
        return dataclasses.replace(served, result=result)

    def _take_push(self, push: Push, further: dict[str, Any], only: Scope | None) -> None:
        roots = push.names.split(b"/")
        self._check_names(roots)
        settings = AllSettings(
            checksum=push.checksum,
            delete=push.delete,
            max_delete=push.delete_limit - 1 if push.delete_limit else None,
            dry_run=push.dry_run,
            unit="bit" if push.bits else "byte",
            **further,
        )
        check_receiving(self._share, settings)
        self.session.ledger.itemize = push.itemize
        with (
            open_destination(self._share, push.folder) as destination,
            self.session.live_notes(settings.live),
        ):
            receive(self.session, destination, Request(roots, settings, push.exclude, only))

    def _give_pull(
        self, pull: Pull, further: dict[str, Any], only: Scope | None, survey: Survey | None
    ) -> None:
        auto = Capability.AUTO in self._capabilities and not pull.balanced
        settings = self._pulling = AllSettings(
            delta=pull.delta,
            unit="bit" if pull.bits else "byte",
            optimize="bytes" if pull.fewest_bytes else "auto" if auto else "balanced",
            **further,
        )
        check_sending(self._share, settings)
        if settings.remove_sources and (survey is None or self._share.read_only):
            raise RefusedError("This far end lets no client remove its files.")
        if survey is not None:
            from gcsync.transfer.server.rsync import give_sources

            give_sources(self.session, self._share, settings, survey)
            return
        root = pull.name or split(pull.path)[1]
        if settings.follows_links and not self._share.trusted:
            require(settings.copy_links, "a way of following links that only `gcsync rsync` has")
            aliases = {root: places.confined(pull.path)}
            tree: Tree = InnerLinksTree(self._share.open(), aliases)
        else:
            tree = source_tree(self._share, pull.path, root)
        with tree:
            self._check_names([root])
            places.check_source(tree, root, pull.path)
            send(self.session, tree, Request([root], settings, pull.exclude, only))

    def _check_names(self, roots: Sequence[bytes]) -> None:
        if roots != [ITSELF] or Capability.OPTIONS not in self._capabilities:
            fit = all(is_name(root) and not partials.is_partial(root) for root in roots)
            require(fit and len(set(roots)) == len(roots), "names that no sources can have")


def check_sending(share: Share, settings: AllSettings) -> None:
    """Refuse a way of scanning the sources that could leave the share."""
    if settings.sqlite and not share.trusted:  # SQLite opens its files by name
        raise RefusedError(
            "A server opens no database for --sqlite: pull through ssh, or push from there."
        )


def check_receiving(share: Share, settings: AllSettings) -> None:
    """Refuse what the share does not let a client do to its files."""
    if share.read_only:
        raise RefusedError(share.read_only_reason)
    if (settings.delete or settings.force) and not share.allow_delete:
        raise RefusedError("The server does not allow --delete: start it with --allow-delete.")
    for field in () if share.allow_owners else settings.further("receiver"):
        if field.metadata["privileged"]:
            flag = field.metadata["flag"]
            raise RefusedError(f"The server does not allow {flag}: start it with --allow-owners.")
    if settings.keep_folder_links and not share.trusted:
        raise RefusedError("A server follows no symlink: leave out --keep-dirlinks, or use ssh.")


def open_destination(share: Share, folder: bytes) -> Destination:
    if share.root is None:
        return Destination.at(folder)
    way = places.confined(folder)
    served = os.fsencode(share.root)
    return Destination(share.open(), way, folder or ITSELF, served, share.place_of(b""))


def source_tree(share: Share, path: bytes, root: bytes) -> Tree:
    """A tree in which `root` stands for what a client names as `path`."""
    if share.trusted:
        return places.trusted_tree({root: places.trusted_source(path)})
    folder, name = split(places.confined(path))
    with share.open() as served:
        try:
            return served.below(folder, {root: name or b"."})
        except OSError as error:
            raise places.unreadable(path, error) from error
