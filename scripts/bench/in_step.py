"""Measure the delay from saving a file to its arrival, and the bytes, beside unison.

Everything runs in a network namespace of its own, through a relay that counts TCP payload.
"""

import argparse
import contextlib
import os
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from bench import process
from bench.errors import BenchmarkError
from bench.relay import HOST, Link, Traffic, relay

GCSYNC = [sys.executable, "-m", "gcsync"]
TOOLS = "push", "pull", "sync", "unison"
_FILES_A_FOLDER = 100
_DOCUMENT_BYTES = 100_000
_IDLE_SECONDS = 10
_PATIENCE_SECONDS = 1200


class Pair:
    """Two equal trees, and a server for the one in `served`."""

    def __init__(self, home: Path, files: int) -> None:
        self.home, self.rng = home, random.Random(files)
        self.local, self.served = home / "local" / "tree", home / "served" / "tree"
        for number in range(files):
            folder, name = divmod(number, _FILES_A_FOLDER)
            path = self.local / f"{folder // 20}/{folder}/{name}.txt"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(self._text(200))
        self.document = self._text(_DOCUMENT_BYTES)
        (self.local / "0/0/document.txt").write_bytes(self.document)
        shutil.copytree(self.local, self.served)
        os.sync()
        for variable in "HOME", "UNISON", "XDG_CONFIG_HOME", "XDG_STATE_HOME":
            os.environ[variable] = str(home / variable.lower())
            os.mkdir(os.environ[variable])
        os.environ["GCSYNC_KEY"] = process.run([*GCSYNC, "key"]).output.split()[0]

    def save(self, tree: Path) -> None:
        """Insert a line, and save as an editor does: beside the file, and then by renaming."""
        at = self.rng.randrange(len(self.document))
        self.document = self.document[:at] + self._text(40) + self.document[at:]
        (draft := tree / "0/0/.document.txt.new").write_bytes(self.document)
        draft.rename(tree / "0/0/document.txt")

    def wait_for_the_start(self, source: Path, target: Path) -> None:
        """A save before the first sync would be a conflict."""
        (source / (name := f"started-{self.rng.random()}")).touch()
        _wait((target / name).exists)

    def has_arrived(self, tree: Path) -> bool:
        with contextlib.suppress(FileNotFoundError):
            return (tree / "0/0/document.txt").stat().st_size == len(self.document)
        return False

    def _text(self, size: int) -> bytes:
        return self.rng.randbytes(size // 2).hex().encode()

    @contextlib.contextmanager
    def serving(self, tool: str) -> Iterator[tuple[int, int]]:
        """Yield the port and the process id."""
        port = process.free_port()
        command = [*GCSYNC, "serve", str(self.served.parent), "--bind", HOST, "--port", str(port)]
        command.append("--allow-delete")
        if tool == "unison":
            command = ["unison", "-socket", str(port), "-listen", HOST]
        with _running(command) as server:
            _wait(lambda: f":{port:04X} " in Path("/proc/net/tcp").read_text())
            yield port, server.pid

    def command(self, tool: str, port: int) -> list[str]:
        local, remote = str(self.local), f"{HOST}:{port}"
        return {
            "pull": [*GCSYNC, "pull", f"{remote}/tree", str(self.local.parent)],
            "unison": ["unison", local, f"socket://{remote}/{self.served}", "-batch", "-times"],
        }.get(tool, [*GCSYNC, tool, local, remote])


@contextlib.contextmanager
def _running(command: list[str]) -> Iterator[subprocess.Popen[bytes]]:
    nothing = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing) as running:
        try:
            yield running
        finally:
            running.kill()


def _wait(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise BenchmarkError("A server did not start, or a saved file never arrived.")
        time.sleep(0.001)


def _bytes(traffic: Traffic) -> int:
    return traffic.up.bytes + traffic.down.bytes


def _cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def measure(pair: Pair, tool: str, saves: int) -> str:
    """A row of the table."""
    source, target = (pair.served, pair.local) if tool == "pull" else (pair.local, pair.served)
    with pair.serving(tool) as (port, _):
        unchanged = min(process.run(pair.command(tool, port)).seconds for _ in range(4))
        watch = ["-repeat", "watch" if shutil.which("unison-fsmonitor") else "1"]
        watch = watch if tool == "unison" else ["--watch"]
        with (
            relay(port, Link()) as (relayed, traffic),
            _running([*pair.command(tool, relayed), *watch]) as client,
        ):
            pair.wait_for_the_start(source, target)
            delays, costs = [], []
            for number in range(-2, saves):  # the first two warm up
                before, began = _bytes(traffic), time.perf_counter()
                pair.save(source)
                _wait(lambda: pair.has_arrived(target))
                delay = time.perf_counter() - began
                time.sleep(0.5 + pair.rng.random() + 3 * unchanged * (number < 0))
                if number >= 0:
                    delays.append(delay)
                    costs.append(_bytes(traffic) - before)
            time.sleep(_IDLE_SECONDS)
            before, cpu = _bytes(traffic), _cpu_seconds(client.pid)
            time.sleep(_IDLE_SECONDS)
            idle = (_cpu_seconds(client.pid) - cpu) / _IDLE_SECONDS
            idle_bytes = (_bytes(traffic) - before) / _IDLE_SECONDS
    name = f"unison {' '.join(watch)}" if tool == "unison" else f"gcsync {tool} --watch"
    return (
        f"`{name}` | {unchanged:.2f} s | {statistics.median(delays):.3f} s | {max(delays):.3f} s | "
        f"{statistics.median(costs):,.0f} | {idle:.1%} | {idle_bytes:,.0f}"
    )


def measure_memory(pair: Pair, tool: str, changes: int) -> str:
    """Of client and server, after each fifth of the changes. Every file has a new name."""
    source, target = (pair.served, pair.local) if tool == "pull" else (pair.local, pair.served)
    options, samples = ["--watch", *([] if tool == "sync" else ["--delete"])], []
    with (
        pair.serving(tool) as (port, server),
        _running([*pair.command(tool, port), *options]) as client,
    ):
        pair.wait_for_the_start(source, target)
        bursts = max(5, changes // (2 * _FILES_A_FOLDER))
        for burst in range(1, bursts + 1):
            shutil.rmtree(source / f"burst-{tool}-{burst - 1}", ignore_errors=True)
            (folder := source / f"burst-{tool}-{burst}").mkdir()
            for number in range(_FILES_A_FOLDER):
                (folder / f"{burst}-{number}").write_bytes(pair.rng.randbytes(100))
            pair.save(source)
            _wait(lambda: pair.has_arrived(target))
            if burst % (bursts // 5) == 0:
                time.sleep(1)  # until the exchange is over
                samples.append(
                    "/".join(f"{_resident(pid) / 1e6:.0f}" for pid in (client.pid, server))
                )
    return f"gcsync {tool} --watch, MB of client/server: {', '.join(samples)}"


def _resident(pid: int) -> int:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE")


def main() -> None:
    parser = argparse.ArgumentParser("scripts/watch-delay", description=__doc__)
    parser.add_argument("--files", type=int, nargs="+", default=[20_000, 200_000])
    parser.add_argument("--tools", choices=TOOLS, nargs="+", default=TOOLS)
    parser.add_argument("--saves", type=int, default=15)
    parser.add_argument(
        "--memory", type=int, metavar="N", help="show memory over N changes instead"
    )
    options = parser.parse_args()
    if "unison" in options.tools and not shutil.which("unison"):
        raise BenchmarkError("unison is not installed: run `apt-get install unison`.")
    if "GCSYNC_INSIDE" not in os.environ:
        rights = ["--map-current-user", "--keep-caps"] if os.geteuid() else []
        command = ["unshare", *rights, "--net", *sys.orig_argv]
        os.execvpe(command[0], command, os.environ | {"GCSYNC_INSIDE": "1"})
    process.run(["ip", "link", "set", "lo", "up"], {"PATH": process.ADMIN_PATH})
    if not options.memory:
        print(
            "| Files | Tool | Unchanged run | Median delay | Longest | Bytes a save | Idle CPU "
            "| Idle bytes a second |\n|--:|---|--:|--:|--:|--:|--:|--:|"
        )
    for files in options.files:
        with tempfile.TemporaryDirectory(prefix="gcsync-watch-") as home:
            os.environ.pop("GCSYNC_KEY", None)
            pair = Pair(Path(home), files)
            for tool in options.tools:
                if not options.memory:
                    print(f"| {files:,} | {measure(pair, tool, options.saves)} |", flush=True)
                elif tool != "unison":
                    print(measure_memory(pair, tool, options.memory), flush=True)


if __name__ == "__main__":
    try:
        main()
    except BenchmarkError as error:
        sys.exit(f"watch-delay: {error}")
