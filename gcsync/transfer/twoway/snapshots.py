"""Gets the server's snapshot to the client: inline, by its digest, or through the engine."""

import dataclasses
import itertools
from collections.abc import Sequence

from blake3 import blake3

import gcsync.numpy64 as np
from gcsync.engine import ENGINE_MESSAGES, MemorySource, MemoryTarget, Options, Receiver, Sender
from gcsync.errors import FileError
from gcsync.files.twoway import columns
from gcsync.files.twoway.versions import Snapshot, in_order
from gcsync.files.twoway.view import FolderView
from gcsync.protocol import varints
from gcsync.protocol.sync import MAX_INLINE_SNAPSHOT_BYTES, VERSION_DIGEST_BYTES
from gcsync.protocol.transfer import MAX_LISTING_BYTES
from gcsync.settings import Settings
from gcsync.transfer.messages import require
from gcsync.transfer.session import Session
from gcsync.transfer.sync_messages import Seen, pack_mounts


def send_snapshot(session: Session, view: FolderView, settings: Settings, may_delete: bool) -> None:
    encoded = columns.encode(view.tree)
    lengths, whole = [len(column) for column in encoded], b"".join(encoded)
    if len(whole) > MAX_LISTING_BYTES:
        raise FileError("The tree is too large for one sync: sync its folders one by one.")
    body = whole if len(whole) <= MAX_INLINE_SNAPSHOT_BYTES else _digest(encoded)
    mounts = pack_mounts(view.mounts, view.scan.listing.names[0])
    traits = may_delete, view.keeps_modes, view.keeps_times, mounts
    session.link.send(Seen(view.disk, varints.pack(np.array(lengths, np.uint64)), body, *traits))
    if body is not whole and isinstance(session.link.peek(), ENGINE_MESSAGES):
        options = session.meter.options(
            delta=settings.delta, unit="byte", optimize=settings.optimize
        )
        options = dataclasses.replace(options, delta=min(options.delta, Options.delta))
        with session.engine_turn(len(whole)):
            new, seed = MemorySource(whole), session.next_seed()
            session.drive(Sender(new, lengths, options, seed, tick=session.tick), len(whole))


def receive_snapshot(
    session: Session, seen: Seen, top: bytes, guesses: Sequence[Snapshot]
) -> Snapshot:
    """In the server's order. The likeliest of the `guesses` comes first."""
    lengths, tried = seen.column_lengths(), list[list[bytes]]()
    if seen.is_inline:
        ends = itertools.pairwise(itertools.accumulate(lengths, initial=0))
        return columns.decode([seen.body[start:end] for start, end in ends], top)
    for guess in filter(None, guesses):
        tried.append(columns.encode(guess))
        if _digest(tried[-1]) == seen.body:
            return {path: guess[path] for path in in_order(guess)}
    sizes = [len(column) for column in tried[0]] if tried else [0] * len(lengths)
    bases = list(zip(itertools.accumulate(sizes, initial=0), sizes, strict=False))
    old, target = MemorySource(b"".join(itertools.chain(*tried))), MemoryTarget(lengths)
    seed, capabilities = session.next_seed(), session.link.channel.capabilities
    receiver = Receiver(
        old, lengths, bases, target, seed, capabilities=capabilities, tick=session.tick
    )
    session.drive(receiver, sum(lengths))
    encoded = list(map(bytes, target.files))
    require(_digest(encoded) == seen.body, "a snapshot that differs from its digest")
    return columns.decode(encoded, top)


def _digest(encoded: Sequence[bytes]) -> bytes:
    digest = blake3()
    for column in encoded:
        digest.update(len(column).to_bytes(8))
        digest.update(column)
    return digest.digest(VERSION_DIGEST_BYTES)
