"""Gets the contents of one batch from the sender to the receiver, through the engine."""

from collections.abc import Callable, Iterable, Sequence

from gcsync.engine import Digest, Options, Receiver, Sender, Source, Target
from gcsync.engine.options import Unit
from gcsync.files.install.batch import Batch
from gcsync.files.listing.reader import FileReader
from gcsync.protocol.codec import Message
from gcsync.text import escape
from gcsync.transfer.messages import Dropped, require
from gcsync.transfer.session import Session


def send_contents(session: Session, new: FileReader, options: Options) -> None:
    sizes = [piece.data_size for piece in new.pieces]
    send_run(session, new, sizes, options, new.failures)


def receive_contents(session: Session, batch: Batch, unit: Unit) -> dict[int, str]:
    """Build the batch's files in its target, and return those that the sender dropped."""
    return receive_run(session, batch.old, batch.sizes, batch.layout.bases, batch.target, unit)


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
        sender = Sender(new, sizes, options, session.next_seed(), tick=session.tick)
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
        receiver = Receiver(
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
