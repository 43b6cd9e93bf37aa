"""Files that are one file under several names at the sender, so that the content travels once.

Of each such group one name, its *leader*, gets the content. The others *follow*: as hard links to
it if the user asks for those, and else as copies of it.
"""

import collections
from collections.abc import Iterable, Mapping

from gcsync.files.listing.entries import FILE
from gcsync.files.listing.scan import Scan
from gcsync.files.plan.changes import ChangePlan

_WORTH_ASKING_BYTES = 16 << 10


def first_names(scan: Scan) -> dict[int, int]:
    """For each file of the sender's scan that an earlier entry names too, the first such entry."""
    first: dict[tuple[int, int], int] = {}
    files = (pair for pair in scan.linked.items() if scan.listing.kind(pair[0]) == FILE)
    found = {index: first.setdefault(identity, index) for index, identity in files}
    return {index: other for index, other in found.items() if index != other}


def worth_asking(plan: ChangePlan) -> bool:
    """Names of one file have one size and one time."""
    theirs = plan.theirs
    if plan.settings.hard_links:
        return True
    stamps = collections.Counter((theirs.sizes[i], theirs.times[i]) for i in plan.files)
    return sum(size * (count - 1) for (size, _), count in stamps.items()) >= _WORTH_ASKING_BYTES


def take_followers(plan: ChangePlan, first: Mapping[int, int]) -> dict[int, int]:
    """Take the followers out of the plan's lists, and return the leader of each."""
    groups = collections.defaultdict[int, list[int]](list)
    for index, other in first.items():
        groups[other].append(index)
    wanted, leaders = set(plan.files), dict[int, int]()
    for other, rest in groups.items():
        names = [index for index in (other, *rest) if _is_synced(plan, index)]
        if not plan.settings.hard_links:
            names = [index for index in names if index in wanted]  # the others are not verified
        if names:
            leader = next((index for index in names if index not in wanted), names[0])
            leaders.update((index, leader) for index in _followers(plan, names, leader, wanted))
    plan.files = [index for index in plan.files if index not in leaders]
    plan.attributes = [index for index in plan.attributes if index not in leaders]
    return dict(sorted(leaders.items()))


def _is_synced(plan: ChangePlan, index: int) -> bool:
    return not (index in plan.refused or index in plan.passed_over or plan.leaves_alone(index))


def _followers(plan: ChangePlan, names: list[int], leader: int, wanted: set[int]) -> Iterable[int]:
    comparison, linked = plan.comparison, plan.scan.linked
    others = [index for index in names if index != leader]
    if not plan.settings.hard_links:  # a file that may be right already is only compared
        return (index for index in others if not comparison.same_size(index))
    identity = linked.get(comparison.counterparts[leader])
    if leader in wanted or identity is None:
        return others
    return (index for index in others if linked.get(comparison.counterparts[index]) != identity)
