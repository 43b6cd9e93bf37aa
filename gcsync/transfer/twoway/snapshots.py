"""Gets the server's listing to the client: inline, by its digest, or through the engine."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence

from blake3 import blake3

import gcsync.numpy64 as np
from gcsync.engine import ENGINE_MESSAGES, MemorySource, MemoryTarget, Options, Receiver, Sender
from gcsync.errors import FileError
from gcsync.files.listing.entries import Listing
from gcsync.files.twoway import columns
from gcsync.protocol import varints
from gcsync.protocol.sync import MAX_INLINE_SNAPSHOT_BYTES, VERSION_DIGEST_BYTES
from gcsync.protocol.transfer import MAX_LISTING_BYTES
from gcsync.settings import Settings
from gcsync.transfer.messages import require
from gcsync.transfer.session import Session
from gcsync.transfer.sync_messages import Seen


def send_snapshot(
    session: Session, listing: Listing, settings: Settings, seen: Callable[[bytes, bytes], Seen]
) -> None:
    """`seen` makes the message from the lengths of the columns and its body."""
    encoded = columns.encode(listing)
    lengths = [len(column) for column in encoded]
    if (size := sum(lengths)) > MAX_LISTING_BYTES:
        raise FileError("The tree is too large for one sync: sync its folders one by one.")
    is_inline = size <= MAX_INLINE_SNAPSHOT_BYTES
    body = b"".join(encoded) if is_inline else _digest(encoded)
    session.link.send(seen(varints.pack(np.array(lengths, np.uint64)), body))
    if not is_inline and isinstance(session.link.peek(), ENGINE_MESSAGES):
        options = session.meter.options(
            delta=settings.delta, unit="byte", optimize=settings.optimize
        )
        options = dataclasses.replace(options, delta=min(options.delta, Options.delta))
        with session.engine_turn(size):
            new, seed = MemorySource(b"".join(encoded)), session.next_seed()
            del encoded
            session.drive(Sender(new, lengths, options, seed, tick=session.tick), size)


def receive_snapshot(
    session: Session, seen: Seen, root: bytes, guesses: Sequence[Listing]
) -> Listing:
    """Return one of the `guesses` itself if that is right. The likeliest comes first."""
    lengths, base = seen.column_lengths(), None
    if seen.is_inline:
        ends = itertools.pairwise(itertools.accumulate(lengths, initial=0))
        return columns.decode([seen.body[start:end] for start, end in ends], root)
    for guess in filter(len, dict.fromkeys(guesses)):
        if _digest(encoded := columns.encode(guess)) == seen.body:
            return guess
        base = base or encoded
    sizes = [len(column) for column in base] if base else [0] * len(lengths)
    bases = list(zip(itertools.accumulate(sizes, initial=0), sizes, strict=False))
    old, target = MemorySource(b"".join(base or ())), MemoryTarget(lengths)
    base = encoded = []
    seed, capabilities = session.next_seed(), session.link.channel.capabilities
    receiver = Receiver(
        old, lengths, bases, target, seed, capabilities=capabilities, tick=session.tick
    )
    session.drive(receiver, sum(lengths))
    encoded = list(map(bytes, target.files))
    del receiver, old, target
    require(_digest(encoded) == seen.body, "a snapshot that differs from its digest")
    return columns.decode(encoded, root)


def _digest(encoded: Sequence[bytes]) -> bytes:
    digest = blake3()
    for column in encoded:
        digest.update(len(column).to_bytes(8))
        digest.update(column)
    return digest.digest(VERSION_DIGEST_BYTES)
