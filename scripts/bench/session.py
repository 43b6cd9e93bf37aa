"""One run of the benchmark: the chosen cases, their files, and all that was measured."""

import fnmatch
import shutil
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from bench import shaped
from bench.cases import CASES
from bench.cases.case import MIB
from bench.errors import BenchmarkError
from bench.measure import Result, measure
from bench.pair import Pair
from bench.relay import Link
from bench.tools import Gcsync, Tool

T = TypeVar("T")

_KEEP_UP_TO = 32 * MIB  # a smaller file stays on disk, for the next suite that wants it


class Session:
    def __init__(
        self,
        gcsync: Gcsync,
        scratch: Path,
        patterns: Sequence[str],
        links: Sequence[str],
        runs: int,
        earlier: str | None = None,
    ) -> None:
        self.gcsync, self.earlier = gcsync, earlier
        # The default sends more where the link is fast, and the relay that counts bytes is fast.
        self.balanced = gcsync.using("--optimize", "balanced")
        self.links = links
        self.results: list[Result] = []
        self.failures: list[str] = []
        self._scratch = scratch
        self._patterns = patterns
        self._runs = runs
        self._pairs: dict[str, Pair] = {}
        self._counted: dict[tuple[str, Tool], Result] = {}

    def each(self, names: Iterable[str], work: Callable[[Pair], T]) -> dict[str, T]:
        """Do the work on those cases that the user chose. One that fails is noted and left out."""
        found = {}
        for name in filter(self._chosen, names):
            print(f"  {name}", file=sys.stderr)
            try:
                if name not in self._pairs:
                    self._pairs[name] = Pair(CASES[name], self._scratch / name)
                found[name] = work(self._pairs[name])
            except BenchmarkError as error:
                print(f"    failed: {error}", file=sys.stderr)
                self.failures.append(f"{name}: {error}")
            pair = self._pairs.get(name)
            if name not in found or not pair or pair.size > _KEEP_UP_TO or pair.new.is_dir():
                self._pairs.pop(name, None)
                shutil.rmtree(self._scratch / name, ignore_errors=True)
        return found

    def count(self, pair: Pair, tool: Tool) -> Result:
        """One push through the relay, which adds no delay. Suites share the result."""
        key = pair.name, tool
        if key not in self._counted:
            (self._counted[key],) = self._keep(measure(pair, [tool], Link()))
        return self._counted[key]

    def time(
        self,
        pair: Pair,
        *tools: Tool,
        link: Link | None = None,
        runs: int = 0,
        between: Callable[[], None] | None = None,
    ) -> list[Result]:
        """Pushes straight to the servers or through a slow `link`, the tools taking turns."""
        return self._keep(measure(pair, tools, link, runs or self._runs, between))

    def time_on(self, link: str, pair: Pair, *tools: Tool, runs: int = 0) -> list[Result]:
        """The same, on one of `shaped.RATES`."""
        print(f"    at {link}:", file=sys.stderr)
        return self._keep(shaped.measure_at(shaped.RATES[link], pair, tools, runs or self._runs))

    def _keep(self, results: list[Result]) -> list[Result]:
        for result in results:
            figures = f"{result.bytes:,} bytes, {result.seconds:.2f} s"
            print(f"    {result.tool}: {figures}", file=sys.stderr)
        self.results += results
        return results

    def _chosen(self, name: str) -> bool:
        return not self._patterns or any(fnmatch.fnmatch(name, glob) for glob in self._patterns)
