"""A transfer whose paths mean what they mean to rsync: local, or with one end behind ssh."""

import dataclasses
import os
from collections.abc import Sequence
from typing import NamedTuple

from gcsync.errors import FileError
from gcsync.files.disk import places
from gcsync.files.disk.names import ITSELF, quoted, reason
from gcsync.files.listing.choice.asked import Asked
from gcsync.files.listing.choice.findings import NoFolder, SourceFindings
from gcsync.files.listing.choice.merged import OnRule
from gcsync.files.listing.choice.selection import Selection
from gcsync.files.listing.entries import Listing
from gcsync.files.listing.scope import Scope
from gcsync.files.update.destination import Destination
from gcsync.net.address import Address
from gcsync.protocol.versions import Capability
from gcsync.settings import AllSettings
from gcsync.transfer.client.listing import fetch_listing
from gcsync.transfer.client.outgoing import send_or_copy
from gcsync.transfer.client.pull import pull_message
from gcsync.transfer.client.transfer import Route, Transfer, own_keys
from gcsync.transfer.results import Result
from gcsync.transfer.roles.receiving import receive
from gcsync.transfer.roles.request import Request
from gcsync.transfer.roles.sources import Sources
from gcsync.transfer.session import Session
from gcsync.transfer.surveys import Findings, Survey, SurveyedPath


class Paths(NamedTuple):
    sources: Sequence[bytes]
    destination: bytes | None
    """None if the sources are only to be listed."""
    remote: Address | None
    pulls: bool
    """Whether `remote` has the sources, and not the destination."""


class RsyncTarget(NamedTuple):
    """Where the sources land."""

    folder: bytes
    name: bytes | None = None
    """Of the only entry, if that becomes the destination itself."""
    missing: int = 0
    """How many steps of `folder` are to be made."""
    untouched: bool = False
    """There is nothing to put there, and no folder was asked for."""


class RsyncTransfer(Transfer):
    """`findings`, `target` and `listing` are there once it has run."""

    findings: SourceFindings
    target: RsyncTarget | None = None
    """None if the sources are only listed."""
    listing: Listing
    selection: Selection | None = None
    """The sources, if they are on this machine."""
    on_rule: OnRule | None = None

    def __init__(self, paths: Paths, settings: AllSettings, route: Route, mkpath: bool) -> None:
        if paths.pulls:
            settings = dataclasses.replace(settings, sources=list(map(os.fsdecode, paths.sources)))
        super().__init__(settings, route, None)
        self.address, self.direction = paths.remote, "pull" if paths.pulls else "push"
        self.destination = os.fsdecode(paths.destination or b"")
        self.paths, self.mkpath = paths, mkpath
        self._slash = os.path.basename(paths.destination or b"") in (b"", b".", b"..")

    def exchange(self, session: Session, only: Scope | None = None) -> None:
        session.listing_hook = lambda listing: setattr(self, "listing", listing)
        if self.address is not None:
            session.link.require(Capability.OPTIONS, "`gcsync rsync`")
        if self.paths.pulls:
            self._pull(session)
            return
        selection = self.selection = Selection(self.paths.sources, self.settings, self.on_rule)
        with selection.tree as tree:
            place = self._place(session)
            self.findings = selection.survey(session.on_entries, count=self._may_rename(place))
            if place is None:
                request = Request(self.findings.roots, self.settings, selection=selection)
                self.listing = Sources.listed(session, tree, request).scan.listing
                return
            self.target = target = self._target(place)
            request = dataclasses.replace(self._request(target), selection=selection)
            if target.name is not None:
                selection.rename(target.name)
            send_or_copy(self, session, tree, request, target.folder)

    def content_traffic(self) -> int:
        """Return the bytes that have gone from the sender to the receiver so far."""
        channel = self.current.link.channel
        return channel.bytes_received if self.paths.pulls else channel.bytes_sent

    def check_result(self, result: Result, entries: int) -> None:
        """To rsync, the failure of an only file is a partial transfer like any other."""

    def _pull(self, session: Session) -> None:
        link, place = session.link, self._place(session)
        self.send_further_settings(link, "sender")
        link.send(Survey(count=self._may_rename(place)))
        link.send(pull_message(link, self.settings, b""))
        self.findings = session.expect(Findings).read()
        if place is None:
            fetch_listing(session, Request(self.findings.roots, self.settings))
            return
        self.target = target = self._target(place)
        asked = None if target.name else Asked(self.settings)  # else all lands under that name
        if asked is not None:
            asked.check_findings(self.findings)
        request = dataclasses.replace(self._request(target), asked=asked)
        with Destination.at(target.folder) as destination:
            receive(session, destination, request)

    def _place(self, session: Session) -> SurveyedPath | None:
        if (path := self.paths.destination) is None:
            return None
        if self.address is not None and not self.paths.pulls:
            session.link.send(Survey(path))
            return session.expect(SurveyedPath)
        try:
            return SurveyedPath.at(path)
        except OSError as error:
            raise NoFolder(f"Cannot use {quoted(path)}: {reason(error)}.") from error

    def _may_rename(self, place: SurveyedPath | None) -> bool:
        return place is not None and not (self._slash or (place.is_folder and not place.missing))

    def _request(self, target: RsyncTarget) -> Request:
        found = self.findings
        named = found.named if found.named is None else list(map(os.fsdecode, found.named))
        if target.name is not None:
            named = [os.fsdecode(target.name)] if found.is_folder else None
        dry_run = self.settings.dry_run or target.untouched
        self.settings = dataclasses.replace(self.settings, named=named, dry_run=dry_run)
        roots = found.roots if target.name is None else [target.name]
        return Request(roots, self.settings, protected=own_keys(self.route))

    def _target(self, place: SurveyedPath) -> RsyncTarget:
        """A lone entry takes the destination's name, unless that is a folder or ends in a slash."""
        found, shown = self.findings, quoted(place.path)
        if not found.entries and self.paths.pulls:
            return RsyncTarget(ITSELF, untouched=True)
        if place.is_folder and place.missing > 1 and not self.mkpath:
            sentence = f"The folder above {shown} does not exist: make it, or add --mkpath."
            if self._may_rename(place) and found.entries < 2:
                raise NoFolder(sentence)
            if not self.settings.dry_run:
                raise FileError(sentence)
        if not found.entries and not self._slash:
            return RsyncTarget(ITSELF, untouched=True)
        lone = self._may_rename(place) and found.entries == 1 and found.roots != [ITSELF]
        if not place.is_folder and (place.missing or found.is_folder or not lone):
            raise NoFolder(f"The destination {shown} must be a folder, and a file is in the way.")
        if not lone:
            return RsyncTarget(place.path, missing=place.missing)
        folder, name = os.path.split(place.path)
        return RsyncTarget(folder or ITSELF, places.check_name(name), max(0, place.missing - 1))
