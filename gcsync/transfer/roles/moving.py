"""The last step of a transfer with `--remove-source-files`, which follows the receiver's Done."""

from gcsync.files.listing.entries import ABSENT, FOLDER, Listing
from gcsync.files.update.source_removal import Arrivals, remove_sources
from gcsync.settings import AllSettings
from gcsync.transfer.inquiries import Arrived
from gcsync.transfer.messages import Done, Notes, require
from gcsync.transfer.roles.sources import Sources
from gcsync.transfer.session import Session


def vouch_for(session: Session, arrivals: Arrivals) -> None:
    """The receiver's part. A client then waits until the far end has removed its sources."""
    for message in Arrived.of(arrivals.entries, arrivals.identities):
        session.link.send(message)
    if not session.is_server:
        session.take_notes()
        session.expect(Done)


def remove_the_arrived(session: Session, sources: Sources, settings: AllSettings) -> None:
    """The sender's part."""
    arrivals, told = _receive(session, sources.scan.listing), len(session.ledger.records)
    remove_local_sources(session, sources, arrivals, settings)
    if session.is_server:
        for notes in Notes.of(session.ledger.records[told:]):
            session.link.send(notes)
        session.link.send(Done())


def remove_local_sources(
    session: Session, sources: Sources, arrivals: Arrivals, settings: AllSettings
) -> None:
    if not settings.dry_run:
        remove_sources(sources.tree, sources.scan, arrivals, settings, session.ledger, session.tick)


def _receive(session: Session, listing: Listing) -> Arrivals:
    entries, identities, more = list[int](), set[int](), True
    while more:
        part = session.expect(Arrived)
        for index in part.entries():
            is_next = (not entries or entries[-1] < index) and index < len(listing)
            require(is_next and listing.kind(index) not in (ABSENT, FOLDER), "impossible arrivals")
            entries.append(index)
        identities.update(part.identities())
        more = part.more
    return Arrivals(entries, identities)
