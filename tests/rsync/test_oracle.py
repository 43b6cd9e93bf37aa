"""A few of the cases that `scripts/differential` runs by the thousand."""

import pytest

from tests.rsync.cases import random_case
from tests.rsync.oracle import is_rsync_3, judge

pytestmark = pytest.mark.skipif(not is_rsync_3(), reason="This needs rsync 3.2 or later.")


def check(seed, root, *way):
    verdict = judge(random_case(seed), root, *way)
    if verdict is None:
        pytest.skip("rsync is no judge of this case.")
    assert not verdict.report, "\n".join(verdict.report)


@pytest.mark.parametrize("seed", range(12))
def test_a_local_copy(seed, tmp_path):
    check(seed, tmp_path / "case")


@pytest.mark.parametrize("seed", range(22, 26))
def test_through_ssh(seed, tmp_path, rsh):
    check(seed, tmp_path / "case", ("push", "pull")[seed % 2], rsh)
