"""Strike real gcsync processes with seeded faults, and report every file that is lost or wrong.

Exits with 1 if any part of the promise in docs/guarantees.md was broken.
"""

import argparse
import collections
import functools
import itertools
import multiprocessing
import os
import random
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.soak import promise
from tests.soak.faults import FAULTS
from tests.soak.scenarios import scenario
from tests.soak.trial import Trial
from tests.support.apart import can_mount

TRIALS_A_SCENARIO = 6
# An ordinary user, whom permissions bind, but who may mount a disk to fill.
_NAMESPACE = [
    *("unshare", "--map-user=1000", "--map-group=1000", "--keep-caps", "--mount"),
    *("setpriv", "--inh-caps=-all,+sys_admin", "--ambient-caps=-all,+sys_admin"),
]
_INSIDE = "GCSYNC_SOAK_NAMESPACE"


def arguments():
    parser = argparse.ArgumentParser("scripts/soak", description=__doc__)
    add = parser.add_argument
    add("--faults", type=int, default=1000, metavar="N", help="how many must strike (%(default)s)")
    add("--seed", type=int, default=0)
    add("--first", type=int, default=0, metavar="N", help="start at this scenario, to repeat it")
    add("--jobs", type=int, default=os.cpu_count(), metavar="N", help="scenarios at a time")
    add("--only", choices=FAULTS, action="append", help="only this kind of fault (repeatable)")
    return parser.parse_args()


def enter_namespace():
    """Start again inside it, or return whether this is inside."""
    if _INSIDE not in os.environ and can_mount(_NAMESPACE):
        os.execvpe(_NAMESPACE[0], [*_NAMESPACE, *sys.orig_argv], os.environ | {_INSIDE: "1"})
    return _INSIDE in os.environ


def run_scenario(home, names, seed, number):
    """Return each breach with its story, and the name and exit code of each fault that struck."""
    job, folder = scenario(random.Random(f"{seed} {number}")), Path(home, str(number))
    with Trial(folder, job, None, random.Random(0)) as trial:
        counts = trial.rehearse()
    stories, strikes = {"with no fault": trial.breaches}, []
    for turn in range(number * TRIALS_A_SCENARIO, (number + 1) * TRIALS_A_SCENARIO):
        name = names[turn % len(names)]
        with Trial(folder, job, FAULTS[name], random.Random(f"{seed} trial {turn}")) as trial:
            trial.run(counts)
        stories[f"{name} at {trial.moment}"] = trial.breaches
        strikes += [(name, trial.client.code)] * trial.struck
    return strikes, [
        (kind, f"Scenario {number}, {job}, {story}: {kind}: {detail.strip()}")
        for story, breaches in stories.items()
        for kind, detail in breaches
    ]


def outcomes(options, names):
    """Go on until enough have struck: a fault misses if its transfer ends before its moment."""
    numbers, struck = itertools.count(options.first), 0
    with (
        tempfile.TemporaryDirectory(prefix="gcsync-soak-") as home,
        ProcessPoolExecutor(options.jobs, multiprocessing.get_context("fork")) as pool,
    ):
        os.environ["XDG_CONFIG_HOME"] = home
        os.environ.pop("GCSYNC_KEY", None)
        work = functools.partial(run_scenario, home, names, options.seed)
        while struck < options.faults:
            wave = itertools.islice(numbers, -((struck - options.faults) // TRIALS_A_SCENARIO))
            for strikes, breaches in pool.map(work, wave):
                struck += len(strikes)
                yield strikes, breaches
                if sys.stderr.isatty():
                    print(f"{struck:,} of {options.faults:,}", end="\r", file=sys.stderr)


def main():
    options = arguments()
    names = options.only or list(FAULTS)
    if not enter_namespace():
        print("No disk is filled, since a mount namespace cannot be made here.")
        if not (names := [name for name in names if not FAULTS[name].small_disk]):
            sys.exit(2)
    codes, breaches = {name: collections.Counter() for name in names}, collections.Counter()
    for strikes, found in outcomes(options, names):
        for name, code in strikes:
            codes[name][code] += 1
        for kind, story in found:
            breaches[kind] += 1
            print(story, flush=True)
    struck = sum(seen.total() for seen in codes.values())
    print(f"{'fault':<18}{'struck':>6}  the client's exit codes")
    for name, seen in codes.items():
        tally = ", ".join(f"{code} ({count})" for code, count in seen.most_common())
        print(f"{name:<18}{seen.total():>6}  {tally}")
    print(f"{struck:,} faults: " + ", ".join(f"{breaches[kind]} {kind}" for kind in promise.KINDS))
    sys.exit(bool(breaches))


if __name__ == "__main__":
    main()
