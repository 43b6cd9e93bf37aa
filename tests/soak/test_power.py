"""The model of a power cut, on programs whose faults are well known."""

import os
import random
import types

import pytest

from gcsync.files.disk import system
from tests.soak import journal, promise
from tests.soak.cuts import Cuts
from tests.soak.power import Disk
from tests.soak.promise import Promise
from tests.soak.scenarios import Scenario
from tests.support.trees import LONG_AGO, snapshot, write


def save(path):
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    os.write(descriptor, b"new")
    os.fchmod(descriptor, 0o600)
    os.utime(descriptor, ns=(LONG_AGO, LONG_AGO))
    os.close(descriptor)


def sync(path):
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs lines such as "rename a b" on a folder with the file `a`, and returns their `Cuts`."""
    root, failing = tmp_path / "root", []
    write(root, {"a": "old"})
    monkeypatch.chdir(root)

    def before(_):
        if failing:
            raise failing.pop()

    def failing_sync(path):
        descriptor = os.open(path, os.O_RDONLY)
        failing.append(OSError())
        with pytest.raises(OSError):
            os.fsync(descriptor)
        os.close(descriptor)

    def run(program):
        old, disk = snapshot(root), Disk(root)
        with monkeypatch.context() as patches:
            for name in filter(vars(os).__contains__, sum(journal.GROUPS.values(), ())):
                patches.setattr(os, name, getattr(os, name))  # to be put back
            recorder = journal.Recorder(tmp_path / "journal", root, before, [0])
            recorder.install(types.SimpleNamespace(**vars(system)))
            verbs = vars(os) | {"save": save, "sync": sync, "failing-sync": failing_sync}
            for verb, *paths in map(str.split, program.replace("TMP", PARTIAL).split(";")):
                verbs[verb](*paths)
            recorder.note("success")
        new = snapshot(root)
        checks = Promise(Scenario("local", old, new, ("--delete",)), [new])
        return {kind for kind, _ in Cuts(disk, tmp_path / "journal", checks).check(new)}, disk

    return run


PARTIAL = ".gcsync-0123456789abcdef-0123456789abcdef"


@pytest.mark.parametrize(
    ("program", "breaches"),
    [
        ("save TMP; sync TMP; rename TMP a; sync .", set()),
        ("save TMP; rename TMP a; sync a; sync .", {promise.WRONG}),
        ("save TMP; failing-sync TMP; sync TMP; rename TMP a; sync .", {promise.WRONG}),
        ("save TMP; sync TMP; rename TMP a", {promise.FALSE_SUCCESS}),
        ("save TMP; sync TMP; unlink a; rename TMP a; sync .", {promise.LOST}),
        ("save a; sync a", {promise.WRONG}),
        ("rename a b; sync .", set()),
        ("link a b; sync .; unlink a; sync .", set()),
        ("link a b; unlink a; sync .", {promise.LOST}),
        ("mkdir d; sync .; rename a d/b; sync d; sync .", set()),
        ("mkdir d; rename a d/b; sync d; sync .", {promise.LOST}),
    ],
)
def test_known_faults_are_found_and_sound_programs_pass(run, program, breaches):
    assert run(program)[0] == breaches


def test_a_change_behind_the_journals_back_is_noticed(run, monkeypatch):
    monkeypatch.setattr(os, "secretly", os.rename, raising=False)
    assert run("secretly a b")[0] == {promise.UNRECORDED}


def test_a_cut_gives_every_state_and_no_other(run):
    disk, rng = run("link a b; unlink a")[1], random.Random(0)
    assert {"".join(disk.cut(rng)[0]) for _ in range(200)} == {"", "a", "b", "ab"}
