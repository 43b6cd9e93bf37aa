"""Runs tools on one pair, in turn, and checks every copy."""

import os
import statistics
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from bench.pair import Pair
from bench.relay import Link, relay
from bench.tools import Account, Target, Tool

_ENOUGH_SECONDS = 6  # a case that has run this long is not repeated: noise is a small part of it


@dataclass(frozen=True)
class Run:
    bytes: int
    """TCP payload in both directions by the relay's count; without a relay, by the tool's."""
    round_trips: int | None
    """By the relay's count, the TCP connect apart; without a relay, by the tool's."""
    seconds: float
    client_memory: int
    account: Account


@dataclass(frozen=True)
class Result:
    """The runs of one tool on one case."""

    case: str
    size: int
    tool: str
    link: Link | None
    runs: list[Run]
    server_memory: int
    shaped_to: int | None = None
    """The rate of loopback in bits a second, if it was limited."""

    @property
    def typical(self) -> Run:
        """The run with the median number of bytes."""
        return sorted(self.runs, key=lambda run: run.bytes)[len(self.runs) // 2]

    @property
    def bytes(self) -> int:
        return self.typical.bytes

    @property
    def round_trips(self) -> int | None:
        return self.typical.round_trips

    @property
    def seconds(self) -> float:
        return statistics.median(run.seconds for run in self.runs)

    @property
    def client_memory(self) -> int:
        return max(run.client_memory for run in self.runs)


def measure(
    pair: Pair,
    tools: Sequence[Tool],
    link: Link | None,
    runs: int = 1,
    between: Callable[[], None] | None = None,
) -> list[Result]:
    """Push with each tool, up to `runs` times, to a server of its own.

    With no link the client talks straight to the server, which is the way to time loopback.
    `between` is called after each turn of all tools, to interleave another measurement.
    """
    done: list[list[Run]] = [[] for _ in tools]
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=pair.folder)))
        servers = [stack.enter_context(tool.serve(pair.root, home)) for tool in tools]
        for _ in range(runs):
            for tool, server, its_runs in zip(tools, servers, done, strict=True):
                pair.reset()
                its_runs.append(_push(pair, tool, Target(pair.root, server.port, home), link))
                pair.check_copy(tool.label)
            if between:
                between()
            if sum(run.seconds for its_runs in done for run in its_runs) > _ENOUGH_SECONDS:
                break
    pair.check_old()
    return [
        Result(pair.name, pair.size, tool.label, link, its_runs, server.peak_memory)
        for tool, server, its_runs in zip(tools, servers, done, strict=True)
    ]


def _push(pair: Pair, tool: Tool, to: Target, link: Link | None) -> Run:
    if link != Link():  # a timed run must not pay for what was written before it
        os.sync()
    if link is None:
        client = tool.push(pair.new, to)
        account = tool.account(client.output)
        return Run(account.bytes, account.round_trips, client.seconds, client.peak_memory, account)
    with relay(to.port, link) as (relay_port, traffic):
        client = tool.push(pair.new, replace(to, port=relay_port))
    return Run(
        traffic.up.bytes + traffic.down.bytes,
        traffic.round_trips,
        client.seconds + link.round_trip,  # the TCP connect
        client.peak_memory,
        tool.account(client.output),
    )
