"""The role of the side that has the sources: the client in a push, the server in a pull."""

from collections.abc import Sequence

from gcsync.engine import MAX_BIT_UNIT_BYTES, Digest, Options, Sender
from gcsync.files.disk.tree import Tree
from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import FILE, Listing
from gcsync.files.listing.reader import Piece, Reader
from gcsync.files.listing.scan import Scanner
from gcsync.protocol.codec import Message
from gcsync.text import escape
from gcsync.transfer.messages import Done, Dropped, FileDigests, Want, require
from gcsync.transfer.roles.listings import send_listing
from gcsync.transfer.session import Session


def send(
    session: Session, tree: Tree, tops: Sequence[bytes], exclude: bytes, options: Options
) -> None:
    """List the sources, then send the files that the receiver asks for until it is done."""
    options = session.meter.options(
        delta=options.delta, unit=options.unit, optimize=options.optimize
    )
    scan = Scanner(tree, tops, exclude, session.on_entries).run()
    listing = scan.listing
    session.ledger.add_all(Outcome.FAILED, scan.failures)
    session.ledger.add_all(Outcome.SKIPPED, scan.skipped)
    session.on_listing(listing)
    session.send_notes()
    send_listing(session, listing, options)
    first = 0
    while True:
        session.take_notes()
        message = session.expect_either(Want, Done)
        if isinstance(message, Done):
            break
        entries = message.entries()
        require(first <= entries[0] and entries[-1] < len(listing), "a batch that is out of order")
        first = entries[-1] + 1
        _send_batch(session, tree, _pieces(listing, entries), message, options)
    counts = session.ledger.counts
    counts[Outcome.CREATED], counts[Outcome.UPDATED] = message.created, message.updated
    counts[Outcome.ATTRIBUTES], counts[Outcome.DELETED] = message.attributes, message.deleted


def _pieces(listing: Listing, entries: Sequence[int]) -> list[Piece]:
    require(all(listing.kind(index) == FILE for index in entries), "a wish for what is no file")
    return [Piece.of(listing, index) for index in entries]


def _send_batch(
    session: Session, tree: Tree, pieces: Sequence[Piece], want: Want, options: Options
) -> None:
    sizes = [piece.data_size for piece in pieces]
    standing = set(range(len(pieces)))

    def drop_the_changed(message: Message) -> None:
        """A digest vouches for what was read, which may be a mix of a file's versions."""
        if isinstance(message, Digest | FileDigests):
            for number, why in new.failures(sorted(standing)).items():
                standing.remove(number)
                session.link.send(Dropped(number, escape(why)))

    with Reader(tree, pieces) as new:
        if want.digests_only:
            digests = FileDigests(b"".join(session.digests(new, sizes)))
            drop_the_changed(digests)
            session.link.send(digests)
            return
        require(options.unit == "byte" or new.size <= MAX_BIT_UNIT_BYTES, "too large a batch")
        with session.engine_turn(new.size):
            sender = Sender(new, sizes, options, session.next_seed(), tick=session.tick)
            session.on_batch(sender.stats, new.size, want.later_bytes)
            session.drive(sender, new.size, before_send=drop_the_changed)
    if not want.later_bytes:
        session.enter("finishing")
