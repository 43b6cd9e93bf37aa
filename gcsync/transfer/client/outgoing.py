"""The exchange of a push: to a server, or into a folder of this machine."""

import dataclasses
import os
from collections.abc import Callable

from gcsync.errors import UsageError
from gcsync.files.disk.names import quoted
from gcsync.files.disk.tree import Tree
from gcsync.transfer.client.transfer import Transfer
from gcsync.transfer.messages import Push
from gcsync.transfer.roles.request import Request
from gcsync.transfer.roles.sending import send
from gcsync.transfer.roles.sources import Sources
from gcsync.transfer.session import Session


def send_or_copy(
    transfer: Transfer, session: Session, tree: Tree, request: Request, folder: bytes
) -> None:
    """Put the sources of `tree` into `folder`, at the transfer's address or on this machine."""
    if transfer.address is None:
        # A push to a peer is spared these.
        from gcsync.files.update.destination import Destination
        from gcsync.files.update.local_sources import LocalSources
        from gcsync.transfer.roles.receiving import receive
        from gcsync.transfer.roles.suppliers import LocalSupplier

        with Destination.at(folder) as destination:
            sources = Sources.listed(session, tree, request)
            _point_out_nesting(session, sources, destination.real_path_of)
            _keep_stand_ins_off_their_sources(tree, destination.real_path_of)
            landed = {path: root for root, path in tree.aliases.items()}
            landed = request.selection.landed if request.selection else landed
            local = LocalSources(landed, tree, sources.scan, destination)
            request = dataclasses.replace(request, local=local)
            receive(session, destination, request, LocalSupplier(session, sources, request))
        return
    settings = request.settings
    transfer.send_further_settings(session.link, "receiver")
    session.link.send(
        Push(
            names=b"/".join(request.roots),
            folder=folder,
            checksum=settings.checksum,
            itemize=session.ledger.itemize,
            dry_run=settings.dry_run,
            delete=settings.delete,
            delete_limit=0 if settings.max_delete is None else min(settings.max_delete, 2**32) + 1,
            exclude=request.exclude,
            bits=settings.unit == "bit",
        )
    )
    session.link.flush()  # so that both sides scan at the same time
    with session.live_notes(settings.live):
        send(session, tree, request)


def _keep_stand_ins_off_their_sources(tree: Tree, real_path_of: Callable[[bytes], bytes]) -> None:
    """Refuse a snapshot that would replace its own database, since that undoes later commits."""
    for path in tree.stand_ins:
        folder, name = os.path.split(source := os.path.realpath(tree.real_path(path)))
        there, landing = os.path.split(real_path_of(path))
        if name == landing and os.path.isdir(there) and os.path.samefile(folder, there):
            raise UsageError(f"{quoted(source)} would land on itself: choose another destination.")


def _point_out_nesting(
    session: Session, sources: Sources, real_path_of: Callable[[bytes], bytes]
) -> None:
    listing = sources.scan.listing
    for root in listing.names[: len(listing.roots)]:
        inner = os.path.relpath(real_path_of(root), sources.tree.aliases.get(root, b"/"))
        found = listing.find(root + b"/" + inner)
        if found in listing.folders and root + b"/" + inner not in sources.scan.spared:
            session.link.notify(
                f"The destination lies inside the source, so each run copies the last copy too: "
                f"add --exclude {quoted(b'/' + inner)}."
            )
