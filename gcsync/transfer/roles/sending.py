"""The role of the side that has the sources: the client in a push, the server in a pull."""

import copy

from gcsync.archives.strings import Window
from gcsync.engine import MAX_BIT_UNIT_BYTES, Options, preload
from gcsync.files.disk.names import quoted, split
from gcsync.files.disk.tree import Tree
from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import BASE, FILE, Listing
from gcsync.files.listing.scan import Scan, first_names
from gcsync.protocol.versions import Capability
from gcsync.transfer.base_messages import BuiltOn, Samples, WantSamples
from gcsync.transfer.inquiries import Confirm, Identities, Inquire, Proceed
from gcsync.transfer.messages import Done, FileDigests, Notes, Want, require
from gcsync.transfer.roles.contents import send_contents, send_drops
from gcsync.transfer.roles.listings import send_listing
from gcsync.transfer.roles.request import LargeDeletion, Request
from gcsync.transfer.roles.sources import Sources
from gcsync.transfer.session import Session


def send(session: Session, tree: Tree, request: Request, sources: Sources | None = None) -> None:
    """List the sources, then send the files that the receiver asks for until it is done.

    `sources` that the caller has listed are sent without a new scan.
    """
    settings = request.settings
    options = session.meter.options(
        delta=settings.delta, unit=settings.unit, optimize=settings.optimize
    )
    sources = sources or Sources.listed(session, tree, request)
    listing = sources.scan.listing
    session.on_listing(listing)
    session.send_notes()
    if (settings.delete or settings.force) and not session.is_server:
        listing = _protect_the_skipped(session, sources.scan)
    with session.sharing_the_listing():
        send_listing(session, listing, options)
    if any(listing.kind(root) == FILE for root in listing.roots):  # a named file needs the engine
        session.link.flush()
        preload("Sender")  # while the receiver makes its plan
    _answer_inquiries(session, sources.scan, request)
    first = 0
    while isinstance(message := _next_request(session, sources), Want):
        entries = message.entries()
        require(first <= entries[0] and entries[-1] < len(listing), "a batch that is out of order")
        require(all(listing.kind(index) == FILE for index in entries), "a wish for what is no file")
        first = entries[-1] + 1
        _send_batch(session, sources, entries, message, options)
        session.take_notes()
    counts = session.ledger.counts
    counts[Outcome.CREATED], counts[Outcome.UPDATED] = message.created, message.updated
    counts[Outcome.ATTRIBUTES], counts[Outcome.DELETED] = message.attributes, message.deleted
    if settings.remove_sources:
        from gcsync.transfer.roles.moving import remove_the_arrived

        remove_the_arrived(session, sources, settings)


def _next_request(session: Session, sources: Sources) -> Want | Done:
    """Between two batches, the receiver may also ask for samples, and name the bases it chose."""
    link, listing = session.link, sources.scan.listing
    while Capability.BASES in link.channel.capabilities:
        if isinstance(link.peek(), WantSamples):
            link.send(_samples(session, sources, session.expect(WantSamples).entries()))
        elif isinstance(link.peek(), BuiltOn) and not session.is_server:
            session.note_bases(listing, session.expect(BuiltOn).bases(len(listing)))
        else:
            break
        session.take_notes()
    return session.expect_either(Want, Done)


def _samples(session: Session, sources: Sources, entries: list[int]) -> Samples:
    from gcsync.transfer.samples import take_sample

    listing = sources.scan.listing
    are_files = all(index < len(listing) and listing.kind(index) == FILE for index in entries)
    require(are_files, "a wish for a sample of what is no file")
    with sources.read(session, entries) as new:
        files = (Window(new, new.starts[n], piece.data_size) for n, piece in enumerate(new.pieces))
        return Samples(b"".join(take_sample(file, session.tick) for file in files))


def _protect_the_skipped(session: Session, scan: Scan) -> Listing:
    """What is left out of the listing must not look deleted. Return the listing to send."""
    if Capability.OPTIONS in session.link.channel.capabilities:
        for notes in Notes.of((Outcome.SKIPPED, path, "") for path in scan.skipped):
            session.link.send(notes)
        return scan.listing
    listing = copy.copy(scan.listing)
    for path in scan.skipped:
        if (folder := listing.find(split(path)[0])) not in (None, BASE):
            assert folder is not None
            listing.incomplete = listing.incomplete | {folder}
            session.link.notify(
                f"Nothing is deleted in {quoted(split(path)[0])}, since the server cannot be told "
                "what was skipped there: upgrade gcsync on the server, or exclude that."
            )
    return listing


def _answer_inquiries(session: Session, scan: Scan, request: Request) -> None:
    """Each kind may come once, before the first batch."""
    session.take_notes()
    if Capability.OPTIONS not in session.link.channel.capabilities:
        return
    if isinstance(session.link.peek(), Inquire):
        session.expect(Inquire)
        for part in Identities.of(scan.inodes[: len(scan.listing.roots)], first_names(scan)):
            session.link.send(part)
    if isinstance(session.link.peek(), Confirm) and request.confirm_delete is not None:
        question = session.expect(Confirm)
        deletion = LargeDeletion(question.count, question.total, question.sample())
        session.link.send(Proceed(request.confirm_delete(deletion)))
    session.take_notes()


def _send_batch(
    session: Session, sources: Sources, entries: list[int], want: Want, options: Options
) -> None:
    with sources.read(session, entries) as new:
        if want.digests_only:
            digests = b"".join(session.digests(new, (piece.data_size for piece in new.pieces)))
            send_drops(session, new.failures(range(len(entries))))
            session.link.send(FileDigests(digests))
            return
        require(options.unit == "byte" or new.size <= MAX_BIT_UNIT_BYTES, "too large a batch")
        session.on_batch(new.pieces, want.later_bytes)
        send_contents(session, new, options)
    if not want.later_bytes:
        session.enter("finishing")
