"""`gcsync ls`: a pull that ends with the listing."""

import dataclasses
import os

from gcsync.files.disk import places
from gcsync.files.disk.names import split
from gcsync.files.listing.entries import Listing
from gcsync.files.listing.scan import Scanner
from gcsync.files.listing.scope import Scope
from gcsync.protocol.versions import Capability
from gcsync.settings import Settings
from gcsync.transfer.client.pull import pull_message
from gcsync.transfer.client.transfer import Route, Transfer
from gcsync.transfer.roles.request import Request
from gcsync.transfer.roles.sources import Sources
from gcsync.transfer.roles.suppliers import PeerSupplier
from gcsync.transfer.session import Session

_NAMELESS = b"root"  # the top of a served folder's listing


class ListTransfer(Transfer):
    """Without `recursive`, a server that can do so lists no deeper than the root's children."""

    direction = "pull"
    listing: Listing
    """Once it has run."""

    def __init__(self, remote: str, settings: Settings, route: Route, *, recursive: bool) -> None:
        super().__init__(settings, route, None)
        self.settings = dataclasses.replace(self.settings, dry_run=True, lists_only=True)
        self.address = self.address_of(remote)
        self.destination, self._recursive = remote, recursive
        self._path = os.fsencode(remote) if self.address is None else self.address.path
        name = split(self._path)[1]
        self._root = _NAMELESS if name in (b"", b".", b"..") else places.check_name(name)

    def exchange(self, session: Session, only: Scope | None = None) -> None:
        link = session.link
        session.listing_hook = lambda listing: setattr(self, "listing", listing)
        if self.address is None or Capability.OPTIONS in link.channel.capabilities:
            self.settings = dataclasses.replace(self.settings, recursive=self._recursive)
        request = Request([self._root], self.settings, self.exclude)
        if self.address is None:
            with places.trusted_tree({self._root: places.trusted_source(self._path)}) as tree:
                places.check_source(tree, self._root, self._path)
                session.on_listing(Sources.listed(session, tree, request).scan.listing)
        else:
            self.send_further_settings(link, "sender")
            link.send(pull_message(link, self.settings, self._path, self._root, self.exclude))
            fetch_listing(session, request)


def empty_listing(request: Request) -> Listing:
    with places.trusted_tree({}) as nowhere:
        scanner = Scanner(nowhere, request.roots, settings=request.settings)
        return scanner.run(absent=frozenset(request.roots)).listing


def fetch_listing(session: Session, request: Request) -> None:
    """Play a receiver that has nothing and wants nothing."""
    supplier = PeerSupplier(session, request)
    with supplier.listing(empty_listing(request)) as source:
        session.on_listing(source)
    supplier.finish()
