"""A release as client and as server, over TCP and ssh, in each kind of transfer."""

import gzip
import os
import random
import shlex

import pytest

from tests.compat.users import RELEASE, Route, python_of, since_0_2, wire
from tests.support.engine import some_text, with_byte_edits
from tests.support.processes import running, wait_until
from tests.support.trees import LONG_AGO, Link, noise, snapshot, write

MOST_ADDED_BYTES = 20


@pytest.fixture(params=["push", "pull"])
def direction(request):
    return request.param


@pytest.fixture(params=["tcp", "ssh"])
def way(request):
    return request.getfixturevalue("rsh") if request.param == "ssh" else None


@pytest.fixture(params=["old-client", "old-server"])
def route(request, released, present, direction, way, tmp_path):
    client, server = (released, present)[:: 1 if request.param == "old-client" else -1]
    with Route(client, direction, tmp_path).to(server, way) as route:
        yield route


def test_a_tree_is_copied_changed_and_mirrored(route):
    rng, tree = random.Random(1), route.source / "tree"
    text, array = some_text(rng, 400_000), bytearray(noise(1_000_000))
    first = {"text": text, "array": bytes(array), "dump.gz": gzip.compress(text[:20_000])}
    first |= {"moves/away": noise(300_000, 1), "goes": "soon", "turns": "into a folder"}
    write(tree, first | {"empty": None, "link": Link("text"), b"caf\xe9": "no UTF-8"}, LONG_AGO)
    with open(tree / "holes", "wb") as file:
        file.seek(1 << 20)
        file.write(b"end")
    os.link(tree / "goes", tree / "second name")
    route.sync("tree")
    assert snapshot(route.target) == snapshot(route.source)

    array[::5000] = noise(len(array[::5000]), 2)  # which two peers of version 2 would mend
    (tree / "moves").rename(tree / "moved")
    for name in "goes", "turns":
        (tree / name).unlink()
    second = {"text": with_byte_edits(rng, text, 40), "array": bytes(array), "turns/inner": "x"}
    write(tree, second | {"dump.gz": gzip.compress(text[9:20_000])}, LONG_AGO + 10**10)
    (tree / "holes").chmod(0o600)
    before = snapshot(route.target)
    planned = route.sync("tree", "--delete", "--dry-run")
    assert {"path": "tree/goes", "action": "deleted"} in planned["changes"]
    assert snapshot(route.target) == before

    result = route.sync("tree", "--delete", "--optimize", "balanced")
    assert snapshot(route.target) == snapshot(route.source)
    assert wire(result) < 60_000
    assert result["repairs"]["vt"] + result["repairs"]["gc"] > 0


def test_each_option_of_the_engine(route):
    rng = random.Random(2)
    old = noise(200_000)
    choices = [], ["--optimize", "bytes"], ["--delta", "0"], ["--unit", "bit"], ["--checksum"]
    for options in choices:
        write(route.target, {"file": old})
        write(route.source, {"file": with_byte_edits(rng, old, 10)})
        result = route.sync("file", *options)
        assert snapshot(route.target) == snapshot(route.source), options
        assert wire(result) < len(old) // 2, options


def test_excludes_limits_and_errors(route):
    write(route.source, {"tree/kept": "a", "tree/x.log": "b", "tree/.gcsyncignore": "*.tmp"})
    write(route.target, {"tree/old.log": "c", "tree/old.tmp": "d", "tree/1": "", "tree/2": ""})
    options = "--delete", "--exclude", "*.log"
    assert route.sync("tree", *options, "--max-delete", "1", code=8)["deleted"] == 0
    assert route.sync("tree", *options)["deleted"] == 2
    left = sorted(os.listdir(route.target / "tree"))
    assert left == [".gcsyncignore", "kept", "old.log", "old.tmp"]
    assert "absent" in route.sync("absent", code=6)["error"]


@pytest.mark.skipif(RELEASE != "0.1", reason="later servers have this option")
def test_an_option_that_the_old_server_lacks_changes_nothing(released, present, way, tmp_path):
    with Route(present, "push", tmp_path).to(released, way) as route:
        write(route.source, {"file": "new"})
        write(route.target, {"file": "the old one"})
        before = snapshot(route.target)
        error = route.sync("file", "--backup", code=5)["error"]
    assert "--backup" in error and "upgrade gcsync on 127.0.0.1" in error
    assert snapshot(route.target) == before


def test_what_the_newer_protocol_costs_an_unchanged_tree(
    released, present, direction, way, tmp_path
):
    costs = []
    for user in released, present:
        with Route(user, direction, tmp_path).to(user, way) as route:
            write(route.source, {f"tree/{n % 7}/{n}": str(n) for n in range(200)}, LONG_AGO)
            route.sync("tree")
            costs.append(min(wire(route.sync("tree")) for _ in range(2)))
    assert costs[1] <= costs[0] + MOST_ADDED_BYTES


@since_0_2
def test_the_options_that_travel(route):
    write(route.source, {"tree/a": "new", "tree/big": noise(5000), "tree/.gitignore": "*.o"})
    write(route.source, {"tree/x.o": ""})
    os.link(route.source / "tree/a", route.source / "tree/b")
    write(route.target, {"tree/a": "older", "tree/gone": "kept"}, LONG_AGO)
    route.sync("tree", "-H", "--delete-before", "--backup-dir=old", "--gitignore", "--max-size=1k")
    tree, old = route.target / "tree", route.target / "old/tree"
    assert sorted(os.listdir(tree)) == [".gitignore", "a", "b"]
    assert (tree / "a").samefile(tree / "b")
    assert [(old / name).read_text() for name in ("a", "gone")] == ["older", "kept"]


@since_0_2
@pytest.mark.parametrize("direction", ["push"])
def test_a_sync_carries_both_ways_and_keeps_a_conflict(route):
    here, there = route.source / "tree", route.target / "tree"
    line = "sync", here, route.address, *route.options
    write(here, {"both": "1", "goes": "2", "moves": noise(100_000)}, LONG_AGO)
    route.client.run(*line)
    write(here, {"both": "here", "new here": ""})
    write(there, {"both": "and there", "new there": ""})
    (here / "goes").unlink()
    (there / "moves").rename(there / "moved")
    [conflict] = route.client.json(*line)["conflicts"]
    copy = os.path.basename(conflict["copy"])
    for side in here, there:
        assert set(os.listdir(side)) == {"both", copy, "moved", "new here", "new there"}
        assert {(side / name).read_text() for name in ("both", copy)} == {"here", "and there"}


@since_0_2
@pytest.mark.parametrize("way", [None])
@pytest.mark.parametrize("two_way", [False, True])
def test_watching(route, two_way):
    write(route.source, {"tree/first": "1"})
    write(route.target, {"tree": None})
    line = route.arguments("tree")
    if two_way:
        here = route.source if route.direction == "push" else route.target
        line = ["sync", here / "tree", route.address]
    with running(route.client.start(*line, "--watch", "-q")):
        wait_until((route.target / "tree/first").exists)
        write(route.source, {"tree/second": "2"})
        wait_until((route.target / "tree/second").exists)
    assert (route.target / "tree/second").read_text() == "2"


@since_0_2
@pytest.mark.parametrize("old_client", [False, True])
def test_rsyncs_command_line(released, present, rsh, direction, old_client, tmp_path):
    client, server = (released, present) if old_client else (present, released)
    source, target = tmp_path / "source", tmp_path / "target"
    write(source, {"a/file": "new", "a/x.o": "", "link": Link("a")}, LONG_AGO)
    write(target, {"gone": "", "kept.o": ""})
    far = f"--rsync-path={shlex.join([python_of(server), '-P', '-m', 'gcsync'])}"
    paths = [f"{source}/", str(target)]
    paths[direction == "push"] = f"127.0.0.1:{paths[direction == 'push']}"
    shown = client.run("rsync", "-ai", "--delete", "--exclude=*.o", "-e", rsh, far, *paths).stdout
    assert {">f+++++++++ a/file", "<f+++++++++ a/file"} & set(shown.splitlines())
    assert sorted(os.listdir(target)) == ["a", "kept.o", "link"]
    assert os.listdir(target / "a") == ["file"]
