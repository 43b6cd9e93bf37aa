"""Gets the sender's listing to the receiver: inline, by its digest, or through the engine."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator

from blake3 import blake3

from gcsync import engine
from gcsync.engine import ENGINE_MESSAGES, MemorySource, MemoryTarget, Options
from gcsync.errors import FileError
from gcsync.files.listing import columns
from gcsync.files.listing.columns import Columns
from gcsync.files.listing.entries import Listing
from gcsync.protocol.transfer import MAX_INLINE_BYTES, MAX_LISTING_BYTES
from gcsync.settings import Settings
from gcsync.transfer.budget import listing_memory
from gcsync.transfer.messages import Inline, Summary, require
from gcsync.transfer.session import Session

_WORTH_A_ROUND = 64  # bytes of the receiver's own listing


def send_listing(session: Session, listing: Listing, options: Options) -> None:
    encoded = columns.encode(listing)
    lengths = [len(column) for column in encoded]
    size = sum(lengths)
    if size > MAX_LISTING_BYTES:
        raise FileError(
            f"The tree's listing is larger than {MAX_LISTING_BYTES >> 20} MiB, which is the most "
            "that one transfer takes: sync its folders one by one."
        )
    if size <= MAX_INLINE_BYTES:
        session.link.send(Inline(**encoded._asdict()))
        return
    session.link.send(Summary(_digest(encoded), len(listing), *lengths))
    if isinstance(session.link.peek(), ENGINE_MESSAGES):
        new = MemorySource(b"".join(encoded))
        del encoded
        options = dataclasses.replace(options, unit="byte", delta=min(options.delta, Options.delta))
        with session.engine_turn(size):
            sender = engine.Sender(new, lengths, options, session.next_seed(), tick=session.tick)
            session.drive(sender, size)


@contextlib.contextmanager
def receive_listing(session: Session, existing: Listing, settings: Settings) -> Iterator[Listing]:
    """The sender's listing of the same roots. Its memory is held until the block ends."""
    roots = existing.names[: len(existing.roots)]
    encoded = columns.encode(existing)
    offer = session.expect_either(Inline, Summary)
    if isinstance(offer, Inline):
        yield columns.decode(offer.columns, roots, settings)
    elif offer.digest == _digest(encoded):
        del encoded
        yield existing
    else:
        memory = listing_memory(offer.entries, sum(offer.lengths))
        with session.budget.listing_turn(session.link, memory):
            encoded = _sync(session, offer, encoded)
            count = len(roots) + encoded.names.count(b"\0")
            require(count == offer.entries, "a listing that differs from its summary")
            source = columns.decode(encoded, roots, settings)
            del encoded
            yield source


def _sync(session: Session, offer: Summary, existing: Columns) -> Columns:
    """Each column is a file to the engine, and the receiver's own column is its old version."""
    if sum(map(len, existing)) < _WORTH_A_ROUND:  # as in a first copy
        existing = Columns(*(b"" for _ in existing))
    lengths = [len(column) for column in existing]
    bases = list(zip(itertools.accumulate(lengths, initial=0), lengths, strict=False))
    old, target = MemorySource(b"".join(existing)), MemoryTarget(offer.lengths)
    size = sum(offer.lengths)
    with session.engine_turn(size + old.size):
        seed, capabilities = session.next_seed(), session.link.channel.capabilities
        receiver = engine.Receiver(
            old, offer.lengths, bases, target, seed, capabilities=capabilities, tick=session.tick
        )
        session.drive(receiver, size)
    return Columns(*map(bytes, target.files))


def _digest(encoded: Columns) -> bytes:
    digest = blake3()
    for column in encoded:
        digest.update(len(column).to_bytes(8))
        digest.update(column)
    return digest.digest()
