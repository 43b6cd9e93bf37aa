"""The role of the side that is brought up to date: the server in a push, the client in a pull."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gcsync.engine import MAX_BIT_UNIT_BYTES, MAX_FILES, Receiver
from gcsync.files.disk import partials
from gcsync.files.install.batch import Batch
from gcsync.files.install.destination import Destination
from gcsync.files.install.landing import Landing
from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import ABSENT, FILE
from gcsync.files.listing.reader import Piece, Reader
from gcsync.files.plan.changes import Plan, Policy
from gcsync.files.reuse.bases import Bases, OldString
from gcsync.files.reuse.leftovers import Leftovers
from gcsync.files.reuse.neighbours import Neighbours
from gcsync.text import escape
from gcsync.transfer.messages import (
    DIGEST_BYTES,
    TOO_LARGE_FOR_BITS,
    Done,
    Dropped,
    FileDigests,
    Want,
    require,
)
from gcsync.transfer.roles.listings import receive_listing
from gcsync.transfer.session import LARGE_RUN_BYTES, Session

BATCH_BYTES = 1 << 30  # old and new versions of a batch are on the disk at the same time


@dataclass(frozen=True)
class Order:
    """What the receiver is to do."""

    tops: Sequence[bytes]
    policy: Policy
    dry_run: bool
    bits: bool


def receive(session: Session, landing: Landing, order: Order) -> None:
    """Make the landing's entries equal to the sender's, and tell it when they are on disk."""
    exclude = order.policy.exclude
    scan = landing.scan(order.tops, exclude, session.on_entries)
    with receive_listing(session, scan.listing) as theirs:
        session.on_listing(theirs)
        rules = theirs.rules()
        if rules != scan.listing.rules() or (scan.failures and scan.listing is not theirs):
            # The sender's ignore files are the ones that count, and our own folders may be locked.
            scan = landing.scan(order.tops, exclude, session.on_entries, rules, not order.dry_run)
        plan = Plan(theirs, scan, order.policy, landing.guard)
        session.ledger.add_all(Outcome.FAILED, plan.refusals)
        plan.rewrite_shared(landing.has_other_names)
        if order.bits:
            _leave_out_too_large(session, plan)
        if order.dry_run:
            _preview(session, landing, plan)
        else:
            _carry_out(session, landing, plan, order.bits)
    counts = session.ledger.counts
    session.send_notes()
    session.link.send(
        Done(
            updated=counts[Outcome.UPDATED],
            created=counts[Outcome.CREATED],
            attributes=counts[Outcome.ATTRIBUTES],
            deleted=counts[Outcome.DELETED],
        )
    )


def _carry_out(session: Session, landing: Landing, plan: Plan, bits: bool) -> None:
    tree, theirs = landing.make(), plan.theirs
    with partials.ownership() as token:
        check = session.link.check_strictly
        destination = Destination(tree, plan, landing.locks, session.ledger, token, check)
        earlier = Leftovers(tree, plan)
        destination.sweep(earlier.useless)
        destination.make_folders()
        files = [index for index in plan.files if destination.admit(index)]
        # A server may learn about any file that it helps to rebuild, so a client offers none
        # that lies outside what it pulls.
        nearby = Neighbours(tree, landing.names if session.is_server and not bits else (), plan)
        bases = Bases(plan, earlier.resumed, nearby)
        filled = [index for index in files if theirs.data_size(index)]
        later_bytes = sum(map(theirs.data_size, filled))
        for entries in _batches(plan, filled, MAX_BIT_UNIT_BYTES if bits else BATCH_BYTES):
            old = bases.in_place(entries) if bits else bases.widely(entries)
            with Batch(destination, earlier, entries, old) as batch:
                later_bytes -= sum(batch.sizes)
                dropped = _fetch(session, batch, old, Want.of(entries, later_bytes), bits)
                if not later_bytes:
                    session.enter("finishing")
                batch.install(dropped)
        session.enter("finishing")
        empty = [index for index in files if not theirs.data_size(index)]
        for entries in _batches(plan, empty, BATCH_BYTES):
            with Batch(destination, earlier, entries, bases.in_place(entries)) as batch:
                batch.install({})
        destination.sweep(earlier.latecomers(tree, sorted(destination.entered)))
        destination.finish()


def _leave_out_too_large(session: Session, plan: Plan) -> None:
    large = {index for index in plan.files if _weight(plan, index) > MAX_BIT_UNIT_BYTES}
    for index in sorted(large):
        session.ledger.add(Outcome.FAILED, plan.theirs.path(index), TOO_LARGE_FOR_BITS)
    plan.files = [index for index in plan.files if index not in large]


def _weight(plan: Plan, index: int) -> int:
    """The larger of a file's two versions."""
    old = plan.mine.data_size(plan.twins[index]) if plan.twin_kind(index) == FILE else 0
    return max(old, plan.theirs.data_size(index))


def _batches(plan: Plan, files: Sequence[int], most_bytes: int) -> Iterator[list[int]]:
    batch, room = list[int](), most_bytes
    for index in files:
        weight = _weight(plan, index)
        if batch and (weight > room or len(batch) == MAX_FILES):
            yield batch
            batch, room = [], most_bytes
        batch.append(index)
        room -= weight
    if batch:
        yield batch


def _fetch(
    session: Session, batch: Batch, old: OldString, want: Want, bits: bool
) -> dict[int, str]:
    """Run the engine on a batch, and return the files that the sender dropped."""
    size, dropped = sum(batch.sizes), dict[int, str]()
    with session.engine_turn(size + old.size):
        session.link.send(want)
        if size >= LARGE_RUN_BYTES:
            session.link.flush()
        seed = session.next_seed()
        receiver = Receiver(
            batch.old,
            batch.sizes,
            old.bases,
            batch.target,
            seed,
            "bit" if bits else "byte",
            capabilities=session.link.channel.capabilities,
            tick=session.tick,
        )
        session.on_batch(receiver.stats, size, want.later_bytes)
        count = len(batch.sizes)
        session.drive(receiver, size, before_receive=lambda: _take_drops(session, count, dropped))
    return dropped


def _take_drops(session: Session, count: int, dropped: dict[int, str]) -> None:
    while isinstance(session.link.peek(), Dropped):
        drop = session.expect(Dropped)
        require(drop.number < count and drop.number not in dropped, "a drop of no standing file")
        dropped[drop.number] = escape(drop.reason)


def _preview(session: Session, landing: Landing, plan: Plan) -> None:
    """Record what `_carry_out` would do. Only files that look the same are compared."""
    theirs, ledger = plan.theirs, session.ledger
    alike = [
        index
        for index in plan.files
        if plan.same_layout(index) and theirs.times[index] == plan.mine.times[plan.twins[index]]
    ]
    equal: set[int] = set()
    for entries in _batches(plan, alike, BATCH_BYTES):
        equal.update(_compare(session, landing, plan, entries))
    retouched = equal.union(plan.attributes) - plan.rewritten
    for index in sorted([*plan.new_folders, *plan.files, *plan.links, *plan.attributes]):
        if index in equal and plan.same_attributes(index):
            continue
        outcome = Outcome.CREATED if plan.twin_kind(index) == ABSENT else Outcome.UPDATED
        ledger.add(Outcome.ATTRIBUTES if index in retouched else outcome, theirs.label(index))
    for index in sorted(plan.doomed, reverse=True):
        ledger.add(Outcome.DELETED, plan.mine.label(index))


def _compare(session: Session, landing: Landing, plan: Plan, entries: list[int]) -> list[int]:
    """Those of the files whose contents are equal on both sides."""
    session.link.send(Want.of(entries, 0, digests_only=True))
    session.link.flush()
    pieces = [Piece.of(plan.mine, plan.twins[index]) for index in entries]
    with Reader(landing.make(), pieces) as old:
        mine = session.digests(old, (piece.data_size for piece in pieces))
    dropped: dict[int, str] = {}
    _take_drops(session, len(entries), dropped)
    theirs = session.expect(FileDigests).digests
    require(len(theirs) == DIGEST_BYTES * len(entries), "the wrong number of digests")
    for number, why in dropped.items():
        session.ledger.add(Outcome.FAILED, plan.theirs.path(entries[number]), why)
    return [
        index
        for number, index in enumerate(entries)
        if number in dropped or theirs.startswith(mine[number], number * DIGEST_BYTES)
    ]
