"""Compare the CPU time and memory of `sync` with those of `push`, between two local folders."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FILES_A_FOLDER = 100


def plant(root: Path, files: int) -> None:
    for number in range(files):
        folder = root / f"all/{number // FILES_A_FOLDER**2}/{number // FILES_A_FOLDER}"
        if number % FILES_A_FOLDER == 0:
            folder.mkdir(parents=True)
        (folder / f"file-{number}.txt").write_bytes(b"%d\n" % number)


def measure(title: str, home: Path, *words: str) -> None:
    environment = os.environ | {
        "XDG_STATE_HOME": f"{home}/state",
        "XDG_CONFIG_HOME": f"{home}/keys",
    }
    started, command = time.monotonic(), [sys.executable, "-m", "gcsync", *words, "-q"]
    process = subprocess.Popen(command, cwd=home, env=environment)
    _, status, used = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{title} ended with exit code {process.returncode}.")
    cpu, megabytes = used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6
    print(
        f"| {title} | {cpu:.1f} s | {time.monotonic() - started:.1f} s | {megabytes:.0f} MB |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/sync-scale", description=__doc__)
    parser.add_argument("--files", type=int, default=300_000)
    parser.add_argument("--folder", help="in which to make the trees")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
        plant((home := Path(scratch)) / "top", options.files)
        print("| Run | CPU | Time | Memory |\n|---|--:|--:|--:|")
        for title in (
            "First `sync`",
            "Second `sync`, which reads the new copies",
            "Unchanged `sync`",
        ):
            measure(title, home, "sync", "top", "./far")
        measure("Unchanged `push`", home, "push", "top", "./far")
        (home / "top/all/0/0/file-0.txt").write_text("edited")
        measure("`sync` after one edit", home, "sync", "top", "./far")
        (home / "top/all").rename(home / "top/moved")
        measure("`sync` after all was moved", home, "sync", "top", "./far")


if __name__ == "__main__":
    main()
