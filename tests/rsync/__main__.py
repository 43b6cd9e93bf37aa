"""Compare `gcsync rsync` with rsync on seeded random trees and command lines.

It fails on any difference that tests/rsync/known.py does not list.
"""

import argparse
import collections
import functools
import multiprocessing
import sys
import tempfile
from pathlib import Path

from tests.rsync.cases import random_case
from tests.rsync.oracle import WAYS, is_rsync_3, judge
from tests.support.sshd import private_sshd


def run_case(scratch, way, rsh, seed):
    way = way or ("local", *WAYS)[seed % 4]
    return judge(random_case(seed), Path(scratch, f"case{seed}"), way, rsh, fork=True)


def main():
    parser = argparse.ArgumentParser(prog="scripts/differential", description=__doc__)
    parser.add_argument("--cases", type=int, default=2000, help="how many (default: 2000)")
    parser.add_argument("--seed", type=int, default=0, help="of the first case (default: 0)")
    parser.add_argument("--way", choices=WAYS, help="default: half local, the rest through ssh")
    parser.add_argument("--jobs", type=int, default=2, help="cases at a time (default: 2)")
    chosen = parser.parse_args()
    if not is_rsync_3():
        sys.exit("This needs rsync 3.2 or later.")
    failed, unjudged, known = 0, 0, collections.Counter()
    with (
        tempfile.TemporaryDirectory() as scratch,
        private_sshd(Path(scratch)) as rsh,
        multiprocessing.get_context("fork").Pool(chosen.jobs) as pool,
    ):
        run = functools.partial(run_case, scratch, chosen.way, rsh)
        for verdict in pool.imap(run, range(chosen.seed, chosen.seed + chosen.cases)):
            if verdict is None:
                unjudged += 1
                continue
            known.update(verdict.known)
            if verdict.report:
                failed += 1
                print("\n    ".join(verdict.report), flush=True)
    for summary, count in known.most_common():
        print(f"Known, in {count:,}: {summary}.")
    print(
        f"{failed:,} of {chosen.cases:,} cases differ in a way that is not known. "
        f"rsync is no judge of {unjudged:,}."
    )
    sys.exit(bool(failed))


main()
