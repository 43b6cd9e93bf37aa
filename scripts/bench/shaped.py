"""Measures in a network namespace of its own, whose loopback the kernel holds to a rate.

A process cannot leave a namespace again, and downloads need the real network. So each
measurement is handed to a new process, which is this module run as a program.
"""

import dataclasses
import os
import pickle
import shutil
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from bench import process
from bench.errors import BenchmarkError
from bench.measure import Result, measure
from bench.pair import Pair
from bench.tools import Tool

RATES = {"1gbit": 10**9, "100mbit": 10**8, "unshaped": None}
_BURST = 128 << 10  # loopback's packets hold 64 KiB, and the bucket must be larger than one
_QUEUE = "20ms"


def measure_at(rate: int | None, pair: Pair, tools: Sequence[Tool], runs: int) -> list[Result]:
    if not (shutil.which("unshare") and shutil.which("tc", path=process.ADMIN_PATH)):
        raise BenchmarkError("A shaped link needs Linux, with `unshare` and `tc` (iproute2).")
    rights = ["--map-current-user", "--keep-caps"] if os.geteuid() else []
    command = ["unshare", *rights, "--net", sys.executable, "-P", "-m", __name__]
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[1])}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment) as inner:
        try:
            answer, complaint = inner.communicate(pickle.dumps((rate, pair, tools, runs)))
        finally:
            inner.terminate()
    if inner.returncode:
        raise BenchmarkError(complaint.decode(errors="replace").strip())
    return [dataclasses.replace(result, shaped_to=rate) for result in pickle.loads(answer)]


def _inside() -> None:
    rate, pair, tools, runs = pickle.load(sys.stdin.buffer)
    del os.environ["PYTHONPATH"]
    path = {"PATH": process.ADMIN_PATH}
    process.run(["ip", "link", "set", "lo", "up"], path)
    if rate:
        bucket = ["rate", f"{rate}bit", "burst", str(_BURST), "latency", _QUEUE]
        process.run(["tc", "qdisc", "add", "dev", "lo", "root", "tbf", *bucket], path)
    pickle.dump(measure(pair, tools, None, runs), sys.stdout.buffer)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwind, so that no server is left
    try:
        _inside()
    except BenchmarkError as error:
        sys.exit(str(error))
