"""Many clients at one real server on loopback: are all served, and in how much memory?

    scripts/crowd                        500 paired clients at once
    scripts/crowd --clients 100 --descriptors 256
    scripts/crowd --clients 1 --slow 32 --megabytes 32    one client beside slow ones

Each pushes an edited file of its own. It needs Linux.
"""

import argparse
import asyncio
import contextlib
import filecmp
import os
import random
import re
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import gcsync
from gcsync.net import clients, keys
from gcsync.net.pairing_codes import number_of

SLOW_RATE = 100 << 10
EDITS = 20


def prepare(top: Path, name: str, size: int, *, new_bytes: int = 0) -> None:
    """Make a client's key, its file, and the server's older copy."""
    chance, server_key = random.Random(name), keys.server_key()
    old = chance.randbytes(size)
    new = bytearray(old)
    for _ in range(EDITS):
        place = chance.randrange(len(new))
        new[place : place + 10] = chance.randbytes(5 + new_bytes // EDITS)
    (top / "served" / name).write_bytes(old)
    (top / name).write_bytes(new)
    roster, invitation = clients.Roster(server_key), clients.invite(name, server_key)
    roster.spend(number_of(invitation.code))
    (top / f"{name}.key").write_text(keys.format_key(roster.enrol(invitation) or b""))


@contextlib.contextmanager
def server(top: Path, descriptors: int) -> Iterator[tuple[str, int]]:
    def limit() -> None:
        if descriptors:
            resource.setrlimit(resource.RLIMIT_NOFILE, (descriptors, descriptors))

    command = [sys.executable, "-m", "gcsync", "serve", "served", "--bind=127.0.0.1", "--port=0"]
    with (top / "log").open("w") as log:
        process = subprocess.Popen(command, cwd=top, stdout=log, preexec_fn=limit)
    try:
        while not (announced := re.match(r"Serving .* on (\S+)\n", (top / "log").read_text())):
            if process.poll() is not None:
                sys.exit("The server did not start.")
            time.sleep(0.05)
        yield announced[1], process.pid
    finally:
        process.terminate()
        process.wait()


async def crowd(top: Path, remote: str, names: list[str], slow_names: list[str]) -> bool:
    def push(name: str, bwlimit: int | None = None) -> asyncio.Task[gcsync.Result]:
        key = top / f"{name}.key"
        return asyncio.create_task(gcsync.push(top / name, remote, key_file=key, bwlimit=bwlimit))

    slow = [push(name, SLOW_RATE) for name in slow_names]
    await asyncio.sleep(len(slow))  # until they are under way
    started = time.monotonic()
    outcomes = await asyncio.gather(*map(push, names), return_exceptions=True)
    seconds, busy = time.monotonic() - started, sum(not task.done() for task in slow)
    for task in slow:
        task.cancel()
    await asyncio.gather(*slow, return_exceptions=True)
    for error in {str(outcome) for outcome in outcomes if isinstance(outcome, BaseException)}:
        print(error)
    results = [outcome for outcome in outcomes if isinstance(outcome, gcsync.Result)]
    exact = sum(filecmp.cmp(top / name, top / "served" / name, shallow=False) for name in names)
    told = sum(any("waiting" in notice for notice in result.notices) for result in results)
    print(f"{exact} of {len(names)} are exact after {seconds:.2f} s, beside {busy} slow ones")
    print(f"{told} clients were told that they waited")
    return exact == len(results) == len(names)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/crowd",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--clients", type=int, default=500)
    parser.add_argument("--slow", type=int, default=0, help="further clients, at 100 KiB/s")
    parser.add_argument("--megabytes", type=float, default=0.25, help="of each client's file")
    parser.add_argument("--descriptors", type=int, default=0, help="the server's hard limit")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the server is stopped too
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    with tempfile.TemporaryDirectory() as folder:
        top, size = Path(folder), int(options.megabytes * 1e6)
        os.environ["XDG_CONFIG_HOME"] = str(top / "config")
        os.environ.pop(keys.KEY_VARIABLE, None)
        (top / "served").mkdir()
        names = [f"client{number}" for number in range(options.clients)]
        slow_names = [f"slow{number}" for number in range(options.slow)]
        for name in names:
            prepare(top, name, size)
        for name in slow_names:
            prepare(top, name, size, new_bytes=100 * SLOW_RATE)
        with server(top, options.descriptors) as (remote, pid):
            all_served = asyncio.run(crowd(top, remote, names, slow_names))
            peak = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]
        print(f"The server's peak memory was {int(peak) * 1024 / 1e6:.0f} MB")
    sys.exit(not all_served)


if __name__ == "__main__":
    main()
