"""Compare `gcsync rsync` with rsync on seeded random trees and command lines."""

import argparse
import concurrent.futures
import contextlib
import sys
import tempfile
from pathlib import Path

from tests.rsync.cases import random_case
from tests.rsync.oracle import WAYS, differences, is_rsync_3
from tests.support.sshd import private_sshd


def main():
    parser = argparse.ArgumentParser(prog="scripts/differential", description=__doc__)
    parser.add_argument("--cases", type=int, default=2000, help="how many (default: 2000)")
    parser.add_argument("--seed", type=int, default=0, help="of the first case (default: 0)")
    parser.add_argument("--way", choices=WAYS, help="default: half local, the rest through ssh")
    parser.add_argument("--jobs", type=int, default=2, help="cases at a time (default: 2)")
    chosen = parser.parse_args()
    if not is_rsync_3():
        sys.exit("This needs rsync 3.2 or later.")
    with (
        tempfile.TemporaryDirectory() as scratch,
        private_sshd(Path(scratch)) as rsh,
        contextlib.ExitStack() as stack,
    ):
        pool = concurrent.futures.ThreadPoolExecutor(chosen.jobs)
        stack.callback(pool.shutdown, cancel_futures=True)

        def run(seed):
            way = chosen.way or ("local", *WAYS)[seed % 4]
            return differences(random_case(seed), Path(scratch, f"case{seed}"), way, rsh)

        differing = unjudged = 0
        for found in pool.map(run, range(chosen.seed, chosen.seed + chosen.cases)):
            differing, unjudged = differing + bool(found), unjudged + (found is None)
            if found:
                print("\n    ".join(found), flush=True)
    print(f"{differing:,} of {chosen.cases:,} cases differ. rsync is no judge of {unjudged:,}.")
    sys.exit(bool(differing))


main()
