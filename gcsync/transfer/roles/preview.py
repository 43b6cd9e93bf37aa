"""A dry run: records what carrying out a plan would do."""

from gcsync.engine import MAX_FILES
from gcsync.files.disk.tree import Tree
from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import ABSENT
from gcsync.files.listing.reader import FileReader, Piece
from gcsync.files.plan.changes import ChangePlan
from gcsync.files.plan.details import describe_change, describe_deletion
from gcsync.files.reuse.holes import comparable
from gcsync.transfer.roles.suppliers import Supplier
from gcsync.transfer.session import Session


def preview(session: Session, tree: Tree, plan: ChangePlan, supplier: Supplier) -> None:
    """Only files that look the same are compared."""
    theirs, comparison, ledger = plan.theirs, plan.comparison, session.ledger
    timely = filter(comparison.same_time, plan.files)
    alike = [(i, old) for i in timely if (old := comparable(tree, comparison, session.tick, i))]
    equal: set[int] = set()
    for start in range(0, len(alike), MAX_FILES):
        equal.update(_equal(session, tree, plan, supplier, alike[start : start + MAX_FILES]))
    retouched = equal.union(plan.attributes) - plan.rewritten
    anew = *plan.new_folders, *plan.files, *plan.followers, *plan.links
    for index in sorted([*anew, *plan.attributes]):
        if index in equal and index not in plan.rewritten and not comparison.differences(index):
            continue
        leader = plan.followers.get(index, index)
        if leader != index and leader in retouched and _are_one(plan, index, leader):
            continue
        outcome = (
            Outcome.CREATED if comparison.counterpart_kind(index) == ABSENT else Outcome.UPDATED
        )
        outcome = Outcome.ATTRIBUTES if index in retouched else outcome
        linked = index in plan.followers and plan.settings.hard_links
        same_file = theirs.path(plan.followers[index]) if linked else b""
        ledger.add(outcome, theirs.label(index), describe_change(plan, outcome, index, same_file))
    for index in sorted(plan.doomed, reverse=True):
        ledger.add(Outcome.DELETED, plan.mine.label(index), describe_deletion(plan, index))


def _are_one(plan: ChangePlan, index: int, other: int) -> bool:
    """Whether the counterparts of two files are hard links to each other."""
    found = {plan.scan.linked.get(plan.comparison.counterparts[one]) for one in (index, other)}
    return len(found) == 1 and None not in found


def _equal(
    session: Session,
    tree: Tree,
    plan: ChangePlan,
    supplier: Supplier,
    alike: list[tuple[int, Piece]],
) -> list[int]:
    """Those of the files whose contents are equal on both sides, or that have failed."""
    entries, pieces = [index for index, _ in alike], [piece for _, piece in alike]
    theirs, dropped = supplier.digests(entries)
    with FileReader(tree, pieces) as old:
        mine = session.digests(old, (piece.data_size for piece in pieces))
    for number, why in dropped.items():
        session.ledger.add(Outcome.FAILED, plan.theirs.path(entries[number]), why)
    return [index for n, index in enumerate(entries) if n in dropped or theirs[n] == mine[n]]
