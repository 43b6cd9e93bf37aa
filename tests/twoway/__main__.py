"""Run many seeded histories of two-way sync through the model."""

import argparse
import collections
import multiprocessing
import sys

from tests.twoway.model import run_history


def _tally(seed):
    try:
        return run_history(seed)
    except Exception as error:
        print(f"seed {seed}: {type(error).__name__}: {error}", flush=True)
        return {"failed": 1}


def main():
    parser = argparse.ArgumentParser(prog="scripts/histories", description=__doc__)
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0, help="of the first history")
    parser.add_argument("--jobs", type=int, default=multiprocessing.cpu_count())
    options = parser.parse_args()
    seeds, total = range(options.seed, options.seed + options.count), collections.Counter()
    with multiprocessing.Pool(options.jobs) as pool:
        for tally in pool.imap_unordered(_tally, seeds, chunksize=100):
            total.update(tally, done=1)
            if total["done"] % 10_000 == 0:
                print(f"{total['done']:,} so far, {total['failed']:,} failed", file=sys.stderr)
    events = (f"{total[name]:,} {name}" for name in sorted(total.keys() - {"done", "failed"}))
    print(f"{len(seeds):,} histories, with {', '.join(events)}: {total['failed']:,} failed")
    return bool(total["failed"])


if __name__ == "__main__":
    sys.exit(main())
