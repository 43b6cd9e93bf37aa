"""Lets the content of a file that has several names at the source travel only once.

One of the names gets the content. The others are then made from it: as hard links if the user asks
for those, and otherwise as copies.
"""

import collections
import dataclasses
from collections.abc import Iterable, Mapping

from gcsync.files.plan.changes import Plan, leaves_alone

_WORTH_ASKING_BYTES = 16 << 10


def worth_asking(plan: Plan) -> bool:
    """Return whether to ask the sender for its hard links, which share a size and a time."""
    source = plan.source
    if plan.settings.hard_links:
        return True
    stamps = collections.Counter((source.sizes[i], source.times[i]) for i in plan.files)
    return sum(size * (count - 1) for (size, _), count in stamps.items()) >= _WORTH_ASKING_BYTES


def with_hard_links(plan: Plan, first: Mapping[int, int]) -> Plan:
    """Return the same plan, in which only one name of each file is fetched.

    `first` maps each further name of a source file to the file's first name.
    """
    groups = collections.defaultdict[int, list[int]](list)
    for index, other in first.items():
        groups[other].append(index)
    wanted, links = set(plan.files), dict[int, int]()
    for other, rest in groups.items():
        names = [
            i for i in (other, *rest) if plan.is_synced(i) and not leaves_alone(plan.comparison, i)
        ]
        if not plan.settings.hard_links:
            names = [index for index in names if index in wanted]  # the others are not verified
        if names:
            original = next((index for index in names if index not in wanted), names[0])
            links.update((index, original) for index in _to_make(plan, names, original, wanted))
    return dataclasses.replace(
        plan,
        files=tuple(index for index in plan.files if index not in links),
        attributes=tuple(index for index in plan.attributes if index not in links),
        hard_links=dict(sorted(links.items())),
    )


def are_linked_already(plan: Plan, index: int, other: int) -> bool:
    """Return whether the counterparts of two files are hard links to each other."""
    found = {plan.scan.linked_file(plan.comparison.counterparts[one]) for one in (index, other)}
    return len(found) == 1 and None not in found


def _to_make(plan: Plan, names: list[int], original: int, wanted: set[int]) -> Iterable[int]:
    others = [index for index in names if index != original]
    if not plan.settings.hard_links:  # a file that may be right already is only compared
        return (index for index in others if not plan.comparison.same_size(index))
    if original in wanted:
        return others
    return (index for index in others if not are_linked_already(plan, index, original))
