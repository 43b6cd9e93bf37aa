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

from tests.soak import in_step, promise
from tests.soak.commands import warm_up
from tests.soak.faults import FAULTS
from tests.soak.scenarios import KEEPING, WAYS, describe, scenario
from tests.soak.trial import Trial, moments
from tests.support.apart import can_mount

TRIALS_A_SCENARIO = 10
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
    add("--way", choices=WAYS, action="append", help="only this way of syncing (repeatable)")
    add("--keep", choices=[*KEEPING, "nothing"], action="append", help="only with this option")
    add("--explain", action="store_true", help="show the trees and the output of a failed trial")
    add(
        "--histories",
        type=int,
        default=0,
        metavar="N",
        help="of sync and --watch, in place of faults",
    )
    return parser.parse_args()


def enter_namespace():
    """Start again inside it, or return whether this is inside."""
    if _INSIDE not in os.environ and can_mount(_NAMESPACE):
        os.execvpe(_NAMESPACE[0], [*_NAMESPACE, *sys.orig_argv], os.environ | {_INSIDE: "1"})
    return _INSIDE in os.environ


def run_scenario(home, names, options, number):
    """Return the faults that struck, how many moments had their power cut, and the breaches."""
    rng, folder = random.Random(f"{options.seed} {number}"), Path(home, str(number))
    job = scenario(rng, options.way or WAYS, options.keep or (*KEEPING, *["nothing"] * 5))
    with Trial(folder, job, None, random.Random(0)) as trial:
        counts = trial.rehearse()
    trials, strikes = {"with no fault": trial}, []
    fitting = [name for name in names if not trial.hung and moments(FAULTS[name], job, counts)]
    rng.shuffle(fitting)
    for turn, name in zip(range(TRIALS_A_SCENARIO), itertools.cycle(fitting), strict=False):
        rng = random.Random(f"{options.seed} {number} {turn}")
        with Trial(folder, job, FAULTS[name], rng) as trial:
            trial.run(counts)
        trials[f"{name} at {trial.moment}"] = trial
        strikes += [(name, trial.client.code)] * trial.struck
    for story, trial in trials.items():
        if options.explain and trial.breaches:
            trees = f"Old:\n{describe(job.old | job.bystanders)}New:\n{describe(job.new)}"
            print(f"--- {number}, {story}\n{trees}{trial.transcript}", flush=True)
    breaches = [
        (kind, f"Scenario {number}, {job}, {story}: {kind}: {detail.strip()}")
        for story, trial in trials.items()
        for kind, detail in dict.fromkeys(trial.breaches)
    ]
    return strikes, sum(trial.cut_moments for trial in trials.values()), breaches


def run_history(home, options, number):
    """As `run_scenario` does."""
    way, rng = in_step.WAYS[number % len(in_step.WAYS)], random.Random(f"{options.seed} {number}")
    history = in_step.History(Path(home, str(number)), way, rng)
    history.run()
    breaches = [(kind, f"History {number}, {way}: {kind}: {why}") for kind, why in history.breaches]
    return [(way, fault) for fault in history.strikes], 0, breaches


def outcomes(options, names):
    """Go on until enough have struck: a fault misses if its transfer ends before its moment."""
    numbers, struck = itertools.count(options.first), 0
    with (
        tempfile.TemporaryDirectory(prefix="gcsync-soak-") as home,
        ProcessPoolExecutor(options.jobs, multiprocessing.get_context("fork")) as pool,
    ):
        os.environ["XDG_CONFIG_HOME"] = home
        os.environ.pop("GCSYNC_KEY", None)
        warm_up()
        if options.histories:
            chosen = itertools.islice(numbers, options.histories)
            yield from pool.map(functools.partial(run_history, home, options), chosen)
            return
        work = functools.partial(run_scenario, home, names, options)
        while struck < options.faults:
            wave = itertools.islice(numbers, -((struck - options.faults) // TRIALS_A_SCENARIO))
            for outcome in pool.map(work, wave):
                struck += len(outcome[0])
                yield outcome
                if sys.stderr.isatty():
                    print(f"{struck:,} of {options.faults:,}", end="\r", file=sys.stderr)


def main():
    options = arguments()
    names = options.only or list(FAULTS)
    if not enter_namespace():
        print("No disk is filled, since a mount namespace cannot be made here.")
        if not (names := [name for name in names if not FAULTS[name].small_disk]):
            sys.exit(2)
    names = in_step.WAYS if options.histories else names
    codes, breaches = {name: collections.Counter() for name in names}, collections.Counter()
    cut_moments = 0
    for strikes, covered, found in outcomes(options, names):
        cut_moments += covered
        for name, code in strikes:
            codes[name][code] += 1
        for kind, story in found:
            breaches[kind] += 1
            print(story, flush=True)
    struck = sum(seen.total() for seen in codes.values())
    first, last = ("way", "faults") if options.histories else ("fault", "the client's exit codes")
    print(f"{first:<18}{'struck':>6}  {last}")
    for name, seen in codes.items():
        tally = ", ".join(f"{code} ({count})" for code, count in seen.most_common())
        print(f"{name:<18}{seen.total():>6}  {tally}")
    if cut_moments:
        print(f"Every state after a power cut was checked at {cut_moments:,} moments.")
    print(f"{struck:,} faults: " + ", ".join(f"{breaches[kind]} {kind}" for kind in promise.KINDS))
    sys.exit(bool(breaches))


if __name__ == "__main__":
    main()
