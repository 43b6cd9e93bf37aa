"""Strike real gcsync processes with seeded faults, and report every file that is lost or wrong.

Exits with 1 if any part of the promise in docs/guarantees.md was broken.
"""

import argparse
import collections
import functools
import itertools
import math
import multiprocessing
import os
import random
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from tests.soak import in_step, on_exfat, promise
from tests.soak.commands import warm_up
from tests.soak.faults import FAULTS
from tests.soak.scenarios import KEEPING, WAYS, describe, scenario
from tests.soak.trial import Trial, moments
from tests.support.apart import can_mount
from tests.support.loop_disks import unavailable

TRIALS_A_SCENARIO = 10
SCENARIOS_A_HISTORY = 6
MOST_BARREN_SCENARIOS = 50
# An ordinary user, whom permissions bind, but who may mount a disk to fill.
_NAMESPACE = [
    *("unshare", "--map-user=1000", "--map-group=1000", "--keep-caps", "--mount"),
    *("setpriv", "--inh-caps=-all,+sys_admin", "--ambient-caps=-all,+sys_admin"),
]
_HISTORIES = *in_step.WAYS, on_exfat.WAY
_INSIDE = "GCSYNC_SOAK_NAMESPACE"


def arguments():
    parser = argparse.ArgumentParser("scripts/soak", description=__doc__)
    add = parser.add_argument
    add("--faults", type=int, default=1000, metavar="N", help="how many must strike (%(default)s)")
    add("--minutes", type=float, default=math.inf, metavar="N", help="or stop after so long")
    add("--seed", type=int, default=0)
    add("--first", type=int, default=0, metavar="N", help="start at this scenario, to repeat it")
    add("--jobs", type=int, default=os.cpu_count(), metavar="N", help="scenarios at a time")
    add("--only", choices=FAULTS, action="append", help="only this kind of fault (repeatable)")
    add("--way", choices=[*WAYS, *_HISTORIES], action="append", help="only this (repeatable)")
    add("--keep", choices=[*KEEPING, "nothing"], action="append", help="only with this option")
    add("--explain", action="store_true", help="show the trees and the output of a failed trial")
    return parser.parse_args()


def enter_namespace(as_root):
    """Start again inside it, or return whether this is inside."""
    prefix = ["unshare", "--mount"] if as_root else _NAMESPACE
    if _INSIDE not in os.environ and can_mount(prefix):
        os.execvpe(prefix[0], [*prefix, *sys.orig_argv], os.environ | {_INSIDE: "1"})
    return _INSIDE in os.environ


@dataclass
class Outcome:
    way: str
    strikes: list
    """The name of each fault that struck."""
    breaches: list
    """The kind of each, and its story."""
    cut_moments: int = 0


def run_scenario(home, names, options, number):
    """One job with each of several faults, or one history of `sync` or `--watch`."""
    rng, folder = random.Random(f"{options.seed} {number}"), Path(home, str(number))
    ways = options.way or [*WAYS, *(() if options.only or options.keep else in_step.WAYS)]
    once, lasting = ([way for way in ways if way in sort] for sort in (WAYS, _HISTORIES))
    if lasting and (not once or number % SCENARIOS_A_HISTORY == 1):
        is_exfat = (way := rng.choice(lasting)) == on_exfat.WAY
        history = (
            on_exfat.ExfatHistory(folder, rng) if is_exfat else in_step.History(folder, way, rng)
        )
        history.run()
        stories = [(kind, f"{way}: {kind}: {detail}") for kind, detail in history.breaches]
        outcome = Outcome(way, history.strikes, stories, history.cut_moments)
    else:
        job = scenario(rng, once, options.keep or (*KEEPING, *["nothing"] * 5))
        outcome = run_trials(folder, job, names, options, number, rng)
    outcome.breaches = [(kind, f"Scenario {number}, {story}") for kind, story in outcome.breaches]
    return outcome


def run_trials(folder, job, names, options, number, rng):
    with Trial(folder, job, None, random.Random(0)) as trial:
        counts = trial.rehearse()
    trials, outcome = [("with no fault", trial)], Outcome(job.way, [], [])
    fitting = [name for name in names if not trial.hung and moments(FAULTS[name], job, counts)]
    rng.shuffle(fitting)
    for turn, name in zip(range(TRIALS_A_SCENARIO), itertools.cycle(fitting), strict=False):
        rng = random.Random(f"{options.seed} {number} {turn}")
        with Trial(folder, job, FAULTS[name], rng) as trial:
            trial.run(counts)
        trials.append((f"{name} at {trial.moment}", trial))
        outcome.strikes += [name] * trial.struck
    for story, trial in trials:
        outcome.cut_moments += trial.cut_moments
        for kind, detail in dict.fromkeys(trial.breaches):
            outcome.breaches.append((kind, f"{job}, {story}: {kind}: {detail.strip()}"))
        if options.explain and trial.breaches:
            trees = f"Old:\n{describe(job.old | job.bystanders)}New:\n{describe(job.new)}"
            print(f"--- {number}, {story}\n{trees}{trial.transcript}", flush=True)
    return outcome


def outcomes(options, names):
    """Go on until enough have struck: a fault misses if its transfer ends before its moment."""
    numbers, struck = itertools.count(options.first), 0
    deadline = time.monotonic() + 60 * options.minutes
    with (
        tempfile.TemporaryDirectory(prefix="gcsync-soak-") as home,
        ProcessPoolExecutor(options.jobs, multiprocessing.get_context("fork")) as pool,
    ):
        os.environ["XDG_CONFIG_HOME"] = home
        os.environ.pop("GCSYNC_KEY", None)
        warm_up()
        work = functools.partial(run_scenario, home, names, options)
        while struck < options.faults:
            wave = list(
                itertools.islice(numbers, -((struck - options.faults) // TRIALS_A_SCENARIO))
            )
            for outcome in pool.map(work, wave):
                struck += len(outcome.strikes)
                yield outcome
                if time.monotonic() > deadline:
                    pool.shutdown(cancel_futures=True)
                    return
                if sys.stderr.isatty():
                    print(f"{struck:,} of {options.faults:,}", end="\r", file=sys.stderr)
            if not struck and wave[-1] > options.first + MOST_BARREN_SCENARIOS:
                sys.exit("None of the chosen faults can strike in the chosen ways.")


def main():
    options = arguments()
    names = options.only or list(FAULTS)
    if (as_root := on_exfat.WAY in (options.way or ())) and (why := unavailable("exfat")):
        sys.exit(f"No exFAT disk can be made. {why}")
    if not enter_namespace(as_root):
        print("No disk is filled, since a mount namespace cannot be made here.")
        names = [name for name in names if not FAULTS[name].small_disk]
    faults, ways, breaches = (collections.Counter() for _ in range(3))
    cut_moments = 0
    for outcome in outcomes(options, names):
        faults.update(outcome.strikes)
        ways[outcome.way] += len(outcome.strikes)
        cut_moments += outcome.cut_moments
        for kind, story in outcome.breaches:
            breaches[kind] += 1
            print(story, flush=True)
    for title, counts in ("By fault", faults), ("By way", ways):
        print(f"{title}: " + ", ".join(f"{name} {count:,}" for name, count in counts.most_common()))
    print(f"Every state after a power cut was checked at {cut_moments:,} moments.")
    tally = ", ".join(f"{breaches[kind]} {kind}" for kind in promise.KINDS)
    print(f"{faults.total():,} faults: {tally}")
    sys.exit(bool(breaches))


if __name__ == "__main__":
    main()
