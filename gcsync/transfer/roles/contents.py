"""Gets the contents of one batch from the sender to the receiver, through the engine.

Compressed files go first, in open form. One ordinary run then sends all that is left.
"""

from collections.abc import Callable, Iterable, Sequence

from gcsync import engine
from gcsync.engine import Digest, Options, Source, Target
from gcsync.engine.options import Unit
from gcsync.files.listing.reader import FileReader
from gcsync.protocol.codec import Message
from gcsync.protocol.versions import Capability
from gcsync.text import escape
from gcsync.transfer.archives.messages import Offer
from gcsync.transfer.archives.offer import ArrivingFiles, candidates
from gcsync.transfer.archives.remainder import RemainingTarget, remaining_source
from gcsync.transfer.messages import Dropped, require
from gcsync.transfer.session import Session


def send_contents(session: Session, new: FileReader, options: Options) -> None:
    sizes, sent = [piece.data_size for piece in new.pieces], set[int]()
    if _may_open(session, options.unit) and isinstance(session.meter.peek(), Offer):
        from gcsync.transfer.archives.sending import send_archives

        sent = send_archives(session, new, sizes, options, new.failures)
    rest = [number for number in range(len(sizes)) if number not in sent]

    def failures(places: Iterable[int]) -> dict[int, str]:
        asked = {rest[place]: place for place in places}
        return {asked[number]: why for number, why in new.failures(asked).items()}

    if rest:
        source = remaining_source(new, sizes, rest)
        send_run(session, source, [sizes[number] for number in rest], options, failures)


def receive_contents(session: Session, batch: ArrivingFiles, unit: Unit) -> dict[int, str]:
    """Build the batch's files in its target, and return those that the sender dropped."""
    built = set[int]()
    if _may_open(session, unit) and (offered := candidates(batch, session.tick)):
        from gcsync.transfer.archives.receiving import receive_archives

        built = receive_archives(session, offered, batch)
    rest = [number for number in range(len(batch.sizes)) if number not in built]
    if not rest:
        return {}
    sizes, bases = [batch.sizes[n] for n in rest], [batch.layout.bases[n] for n in rest]
    target = RemainingTarget(batch.target, rest, spoilt=set(batch.begun))
    dropped = receive_run(session, batch.old, sizes, bases, target, unit)
    return {rest[place]: why for place, why in dropped.items()}


def _may_open(session: Session, unit: Unit) -> bool:
    return unit == "byte" and Capability.ARCHIVES in session.link.channel.capabilities


def send_run(
    session: Session,
    new: Source,
    sizes: Sequence[int],
    options: Options,
    failures: Callable[[Iterable[int]], dict[int, str]],
) -> None:
    """One engine run. `failures` says which of some files have not been the listed ones."""
    standing = set(range(len(sizes)))

    def drop_the_changed(message: Message) -> None:
        """A digest vouches for what was read, which may be a mix of a file's versions."""
        if isinstance(message, Digest):
            standing.difference_update(send_drops(session, failures(sorted(standing))))

    with session.engine_turn(new.size):
        sender = engine.Sender(new, sizes, options, session.next_seed(), tick=session.tick)
        session.on_run(sender.stats)
        session.drive(sender, new.size, before_send=drop_the_changed)


def receive_run(
    session: Session,
    old: Source,
    sizes: Sequence[int],
    bases: Sequence[tuple[int, int]],
    target: Target,
    unit: Unit,
) -> dict[int, str]:
    size, dropped = sum(sizes), dict[int, str]()
    with session.engine_turn(size + old.size):
        seed, capabilities = session.next_seed(), session.link.channel.capabilities
        receiver = engine.Receiver(
            old, sizes, bases, target, seed, unit, capabilities=capabilities, tick=session.tick
        )
        session.on_run(receiver.stats)
        session.drive(
            receiver, size, before_receive=lambda: take_drops(session, len(sizes), dropped)
        )
    return dropped


def send_drops(session: Session, failures: dict[int, str]) -> Iterable[int]:
    for number, why in failures.items():
        session.link.send(Dropped(number, escape(why)))
    return failures


def take_drops(session: Session, count: int, dropped: dict[int, str]) -> None:
    while isinstance(session.meter.peek(), Dropped):
        drop = session.expect(Dropped)
        require(drop.number < count and drop.number not in dropped, "a drop of no standing file")
        dropped[drop.number] = escape(drop.reason)
