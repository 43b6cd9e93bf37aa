"""Strike real gcsync processes with seeded faults, and report every file that is lost or wrong.

Exits with 1 if any part of the promise in docs/guarantees.md was broken.
"""

import argparse
import collections
import itertools
import os
import random
import sys
import tempfile
from pathlib import Path

from tests.soak import promise
from tests.soak.faults import FAULTS
from tests.soak.scenarios import scenario
from tests.soak.trial import Trial
from tests.support.apart import UNSHARE, can_mount

TRIALS_A_SCENARIO = 6
_INSIDE = "GCSYNC_SOAK_NAMESPACE"


def arguments():
    parser = argparse.ArgumentParser("scripts/soak", description=__doc__)
    add = parser.add_argument
    add("--faults", type=int, default=1000, metavar="N", help="how many must strike (%(default)s)")
    add("--seed", type=int, default=0)
    add("--first", type=int, default=0, metavar="N", help="start at this trial, to repeat it")
    add("--only", choices=FAULTS, action="append", help="only this kind of fault (repeatable)")
    return parser.parse_args()


def possible(names):
    """A disk to fill takes a mount namespace, so start again inside one."""
    if _INSIDE in os.environ or not any(FAULTS[name].small_disk for name in names):
        return names
    if can_mount():
        os.execvpe(UNSHARE[0], [*UNSHARE, *sys.orig_argv], os.environ | {_INSIDE: "1"})
    print("No disk is filled, since a mount namespace cannot be made here.")
    return [name for name in names if not FAULTS[name].small_disk]


def trials(folder, names, seed, first):
    """Yield a label, the name of the fault (None in a rehearsal) and the finished trial."""
    order, counts = list(FAULTS), None
    for number in itertools.count(first):
        group, place = divmod(number, TRIALS_A_SCENARIO)
        counts = counts if place else None
        if (name := order[number % len(order)]) not in names:
            continue
        rng = random.Random(f"{seed} trial {number}")
        if counts is None:
            job = scenario(random.Random(f"{seed} scenario {group}"))
            with Trial(folder, job, None, rng) as trial:
                counts = trial.rehearse()
            yield f"Trial {number}, {job}, with no fault", None, trial
        with Trial(folder, job, FAULTS[name], rng) as trial:
            trial.run(counts)
        yield f"Trial {number}, {job}, {name} at {trial.moment}", name, trial


def main():
    options = arguments()
    names = possible(options.only or list(FAULTS))
    codes, breaches = {name: collections.Counter() for name in names}, collections.Counter()
    struck = 0
    with tempfile.TemporaryDirectory(prefix="gcsync-soak-") as home:
        os.environ["XDG_CONFIG_HOME"] = home
        os.environ.pop("GCSYNC_KEY", None)
        for label, name, trial in trials(Path(home, "trial"), names, options.seed, options.first):
            for kind, detail in trial.breaches:
                breaches[kind] += 1
                print(f"{label}: {kind}: {detail.strip()}", flush=True)
            if trial.struck:
                codes[name][trial.client.code] += 1
                struck += 1
                if sys.stderr.isatty():
                    print(f"{struck:,} of {options.faults:,}", end="\r", file=sys.stderr)
            if struck >= options.faults:
                break
    print(f"{'fault':<18}{'struck':>6}  the client's exit codes")
    for name, seen in codes.items():
        tally = ", ".join(f"{code} ({count})" for code, count in seen.most_common())
        print(f"{name:<18}{seen.total():>6}  {tally}")
    print(f"{struck:,} faults: " + ", ".join(f"{breaches[kind]} {kind}" for kind in promise.KINDS))
    sys.exit(bool(breaches))


if __name__ == "__main__":
    main()
