import csv
import io
import json
import os
import signal
import statistics
import subprocess
import sys

import numpy as np
import pytest

from gcsync.codes import GCCode
from gcsync.errors import GcsyncError
from gcsync.experiments.failure_rate import Edits, damage, measure
from gcsync.experiments.parallel import run_all
from gcsync.experiments.statistics import mean_interval, proportion_interval


def gcsync(arguments):
    command = [sys.executable, "-m", "gcsync", "failure-rate", *arguments.split()]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    ("hits", "trials", "interval"),
    [
        (0, 10_000, (0, 1 - 0.025 ** (1 / 10_000))),
        (1, 1, (0.025, 1)),
        (1, 2, (1 - 0.975**0.5, 0.975**0.5)),
        (5, 10, (0.187086, 0.812914)),
        (9, 10, (0.554984, 0.975**0.1)),
    ],
)
def test_the_exact_interval(hits, trials, interval):
    assert proportion_interval(hits, trials) == pytest.approx(interval, rel=1e-5)


def test_the_interval_of_a_mean():
    assert mean_interval([1, 3]) == pytest.approx((2, 12.706205))
    for count, t in (3, 4.302653), (4, 3.182446), (31, 2.042272), (1001, 1.962339):
        error = statistics.stdev(range(count)) / count**0.5
        assert mean_interval(range(count))[1] == pytest.approx(t * error)
    assert mean_interval([5]) == (5, None)


def test_the_channel_makes_each_kind_of_edit():
    rng, zeros = np.random.default_rng(0), np.zeros(10, np.uint8)

    def outcomes(edits):
        return {(len(y), y.sum()) for y in (damage(zeros, 1, edits, rng) for _ in range(50))}

    assert outcomes(Edits.DELETIONS) == {(9, 0)}
    assert outcomes(Edits.INSERTIONS) == {(11, 0), (11, 1)}
    assert outcomes(Edits.MIXED) == {(9, 0), (10, 1), (11, 0), (11, 1)}


@pytest.mark.parametrize("edits", list(Edits))
def test_a_weak_code_fails_at_times_and_more_parities_cure_it(edits):
    weak, strong = measure([GCCode(60, 1, ell=4), GCCode(60, 1, c=6, ell=4)], edits, runs=200)
    assert 0 < weak.failure_rate_low < weak.failures / 200 < weak.failure_rate_high < 0.5
    assert weak.longest_list > 1
    assert (strong.failures, strong.longest_list) == (0, 1)
    assert weak.wrong == strong.wrong == 0


def test_counts_depend_on_the_seed_and_not_on_the_jobs():
    codes, shares = [GCCode(60, 1, ell=4), GCCode(28, 1, ell=4)], []

    def failures(**options):
        return [row.failures for row in measure(codes, Edits.DELETIONS, 200, **options)]

    assert failures(jobs=2, progress=shares.append) == failures() != failures(seed=1)
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_workers_end_when_their_parent_is_killed():
    program = (
        "import os, signal, time; from gcsync.experiments.parallel import run_all;"
        "results = run_all(time.sleep, [0, 90, 90], 2); next(results);"
        "os.kill(os.getpid(), signal.SIGKILL)"
    )
    # The workers share the pipe, so it closes only when the last of them has gone.
    result = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, timeout=60, check=False
    )
    assert result.returncode == -signal.SIGKILL


def test_ctrl_c_is_left_to_the_parent():
    assert list(run_all(signal.raise_signal, [signal.SIGINT] * 2, 2)) == [None, None]
    assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, [])


def test_a_dead_worker_is_reported():
    with pytest.raises(GcsyncError, match="worker process died"):
        list(run_all(os._exit, [1], 2))


def test_the_default_rows_are_the_papers():
    result = gcsync("--runs 2 --jobs 2 --json")
    rows = json.loads(result.stdout)
    assert result.stderr == ""
    assert [(row["k"], row["delta"]) for row in rows] == [
        (k, delta) for k in (256, 512, 1024) for delta in (2, 3, 4)
    ]
    assert all(round(row["rate"], 2) == row["paper_rate"] for row in rows)
    assert all(row["wrong"] == 0 < row["decode_ms"] for row in rows)


def test_csv_has_no_paper_figures_for_another_experiment():
    result = gcsync("--k 256 --delta 2 --c 4 --ell 9 --insertions --runs 3 --jobs 1 --csv")
    (row,) = csv.DictReader(io.StringIO(result.stdout))
    assert (row["c"], row["ell"], row["edits"], row["runs"]) == ("4", "9", "insertions", "3")
    assert row["paper_failure_rate"] == ""


def test_the_table_shows_the_paper_beside_the_measurement():
    lines = gcsync("--k 256 --delta 2 --runs 10 --jobs 1").stdout.splitlines()
    assert " ".join(lines[1].split()[:-1]) == "256 2 3 8 0.78 0 0 0 to 3.1e-1 1.3e-3"


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("--c 2", "c must be from 3"),
        ("--runs 0", "runs must be at least 1"),
        ("--k 4000 --delta 4 --mixed", "past the bound"),
        ("--json --csv", "Choose one"),
    ],
)
def test_an_impossible_request_is_one_sentence(arguments, reason):
    result = gcsync(arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert reason in result.stderr
    assert result.stderr.count("\n") == 1


def test_a_plot_shows_each_length(tmp_path):
    command = f"--k 64 --k 256 --delta 2 --runs 20 --jobs 1 --plot {tmp_path}/f.svg"
    assert gcsync(command).returncode == 0
    drawn = (tmp_path / "f.svg").read_text()
    assert all(label in drawn for label in ("k = 64", "k = 256", "20 runs a point", "paper"))
