"""Each kind of fault, and proof that the soak's checks can fail."""

import stat
import subprocess
import sys
from pathlib import Path

from tests.soak import promise
from tests.soak.promise import Promise

PARTIAL = ".gcsync-0123456789abcdef-0123456789abcdef"


def test_a_short_soak():
    command = [sys.executable, "-m", "tests.soak", "--faults", "18"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert " faults: 0 files lost, 0 files wrong" in done.stdout


def files(**contents):
    return {name: (stat.S_IFREG | 0o644, 1, content) for name, content in contents.items()}


def test_breaches_are_noticed():
    old, new = files(a=b"old", b=b"old", c=b"old", spare=b"old"), files(a=b"1", b=b"2", c=b"3")
    found = files(a=b"ol1", b=b"old", **{PARTIAL: b""})
    checks = Promise(old, [new], delete=False)
    assert set(checks.after_a_fault(found)) == {
        (promise.WRONG, "a"),
        (promise.LOST, "c"),
        (promise.LOST, "spare"),
    }
    assert {path for _, path in checks.after_exit_0(found)} == {"a", "b", "c"}
    assert set(checks.after_the_rerun(found | files(a=b"1", c=b"3"), new)) == {
        (promise.UNFINISHED, "b"),
        (promise.LEFT_OVER, PARTIAL),
        (promise.LOST, "spare"),
    }
