"""Looks for cliffs in the policy: links on which `auto` chooses far worse than on others.

The engine syncs each pair in memory, once for each link that it is told to assume. That gives one
way of doing the job for each link: so many bytes, round trips and seconds of work. Any of these
ways can then be timed on any link, by arithmetic. Where another link's way is far quicker than the
one that was chosen, the policy has a cliff.
"""

import itertools
import time
from collections.abc import Iterator
from typing import NamedTuple

from bench.errors import BenchmarkError
from bench.pair import Pair
from bench.report import Row, Table, at_most, seconds, size, times
from bench.session import Session
from bench.suites.common import SEVEN_PAIRS
from gcsync.engine import (
    Economy,
    LinkSpeed,
    Machine,
    MemorySource,
    MemoryTarget,
    Options,
    Receiver,
    Sender,
)
from gcsync.engine.economy import ALLOWANCE_MICROSECONDS
from gcsync.protocol.codec import Message, encode
from gcsync.protocol.versions import ALL

_CASES = (
    *SEVEN_PAIRS,
    *("plotly-min-js", "bokeh-min-js", "mermaid-min-js", "endpoints-json"),
    *("pydantic-so", "lxml-so", "esbuild", "rollup", "grpc-so", "numpy-arm64-so"),
    *("weights-2pc", "float32-sparse", "csv-column", "csv-cells", "trimmed-log", "rotated-log"),
    *("sqlite-updates", "sqlite-appended", "sqlite-vacuumed", "acgt-indels", "shuffled"),
)
_MEGABITS = 1, 3, 10, 30, 100, 1000
_ROUND_TRIPS = 0.0005, 0.05, 0.2
_LINKS = [LinkSpeed(10**6 * rate, trip) for rate in _MEGABITS for trip in _ROUND_TRIPS]
_MOST_REGRET = 1.5


class Way(NamedTuple):
    """What one run took. `work` is the CPU time of both sides."""

    bytes: int
    round_trips: int
    work: float

    def seconds_on(self, link: LinkSpeed) -> float:
        waiting = self.round_trips * link.round_trip_seconds
        return self.work + waiting + 8 * self.bytes / link.bits_per_second


def sweep(session: Session) -> Iterator[Table]:
    """auto's worst choice over 18 rates and round trips (only when named)"""

    def work(pair: Pair) -> Row:
        old, new = pair.old.read_bytes(), pair.new.read_bytes()
        ways = {link: way_on(link, old, new, seed) for seed, link in enumerate(_LINKS)}
        return [pair.name, *worst_choice(ways)]

    yield Table(
        "The worst choices of auto",
        f"In memory, at {', '.join(map(str, _MEGABITS))} Mbit/s with round trips from "
        f"{1e3 * _ROUND_TRIPS[0]:g} to {1e3 * _ROUND_TRIPS[-1]:g} ms. Time is CPU time plus the "
        "link's. The ratio leaves out the allowance, which `auto` spends on purpose.",
        ["case", "worst link", "chosen", "best of all links' ways", "ratio", "target"],
        list(session.each(_CASES, work).values()),
    )


def worst_choice(ways: dict[LinkSpeed, Way]) -> Row:
    def best_on(link: LinkSpeed) -> Way:
        return min(ways.values(), key=lambda way: way.seconds_on(link))

    def regret(link: LinkSpeed) -> float:
        least = best_on(link).seconds_on(link)
        return max(ways[link].seconds_on(link) - ALLOWANCE_MICROSECONDS / 1e6, least) / least

    link = max(ways, key=regret)
    name = f"{link.bits_per_second // 10**6} Mbit/s, {1e3 * link.round_trip_seconds:g} ms"
    costs = [
        f"{seconds(way.seconds_on(link))}: {size(way.bytes)} in {way.round_trips} round trips"
        for way in (ways[link], best_on(link))
    ]
    return [name, *costs, times(regret(link)), at_most(regret(link), _MOST_REGRET)]


def way_on(link: LinkSpeed, old: bytes, new: bytes, seed: int) -> Way:
    options = Options(optimize="auto", capabilities=ALL, economy=Economy(lambda: link))
    sizes, target = [len(new)], MemoryTarget([len(new)])
    sender = Sender(MemorySource(new), sizes, options, seed)
    receiver = Receiver(MemorySource(old), sizes, [(0, len(old))], target, seed, capabilities=ALL)
    # Each message arrives at a time, and each side has a clock, both counted in one-way delays.
    inboxes: dict[Machine, list[tuple[int, Message]]] = {sender: [], receiver: []}
    clocks = dict.fromkeys(inboxes, 0)
    sent, began = 0, time.process_time()
    for machine, peer in itertools.cycle(itertools.permutations(inboxes)):
        if sender.done and receiver.done:
            break
        if (message := machine.poll()) is not None:
            sent += len(encode(message))
            inboxes[peer].append((clocks[machine] + 1, message))
        elif inboxes[machine] and not machine.done:
            arrival, message = inboxes[machine].pop(0)
            clocks[machine] = max(clocks[machine], arrival)
            machine.receive(message)
    work = time.process_time() - began
    if target.files != [new]:
        raise BenchmarkError("The engine reported success, but its copy differs.")
    return Way(sent, clocks[sender] // 2, work)
