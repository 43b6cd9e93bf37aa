"""No public name, parameter, flag, JSON field or exit code of a release is gone."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from tests.compat.users import RELEASE, Route, python_of, since_0_2
from tests.support.trees import noise, write

COMMANDS = "push", "pull", "serve", "key", "pair", "demo", "compare", "failure-rate"
if RELEASE != "0.1":
    COMMANDS += "sync", "rsync", "ls", "invite", "clients", "revoke", "setup"
NEW_DEFAULTS = {("gcsync.Settings", "optimize"): "'auto'"}


def surface(user):
    script = Path(__file__).with_name("surface.py")
    return json.loads(subprocess.check_output([python_of(user), "-P", script], cwd=user.home))


def broken_calls(name, old, new):
    """Yield each way in which a call that fitted the `old` parameters misses the `new` ones."""
    by_name = {parameter["name"]: parameter for parameter in new}
    for place, was in enumerate(old):
        now = by_name.get(was["name"])
        if was["kind"].startswith("VAR_"):
            if was["kind"] not in [parameter["kind"] for parameter in new]:
                yield f"{name} no longer takes *{was['name']}"
        elif now is None:
            yield f"{name} has lost {was['name']}"
        elif was["kind"] != "KEYWORD_ONLY" and (now["kind"], new.index(now)) != (
            was["kind"],
            place,
        ):
            yield f"{name} has moved {was['name']}"
        elif was["default"] and now["default"] not in (
            was["default"],
            NEW_DEFAULTS.get((name, was["name"]), was["default"]),
        ):
            yield f"{name} has another default for {was['name']}: {now['default']}"
    known = {parameter["name"] for parameter in old}
    for now in new:
        if not (now["name"] in known or now["default"] or now["kind"].startswith("VAR_")):
            yield f"{name} now needs {now['name']}"


def test_python_names_and_parameters(released, present):
    old, new = surface(released), surface(present)
    assert "gcsync.Settings.max_delete" in old
    assert old.keys() - new.keys() == set()
    assert [fault for name in old for fault in broken_calls(name, old[name], new[name])] == []


def test_the_comparison_of_parameters_can_fail():
    a, b = ({"name": name, "kind": "POSITIONAL_OR_KEYWORD", "default": None} for name in "ab")
    assert list(broken_calls("f", [a], [a, b | {"default": "1"}])) == []
    for old, new in ([a, b], [b, a]), ([a], []), ([a], [a, b]), ([a | {"default": "1"}], [a]):
        assert list(broken_calls("f", old, new))


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_flags(released, present, command):
    helps = (user.run(*command.split(), "--help").stdout for user in (released, present))
    without_examples = (re.sub(r"(?m)^ +gcsync .*", "", text) for text in helps)
    old, new = (set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", text)) for text in without_examples)
    assert old or command in ("key", "pair", "revoke", "demo"), "the help lists no option"
    assert old - new <= {"-h", "--help"}, "which need not be listed"
    assert command in present.run(*command.split(), "-h").stdout


def shape(value, path=""):
    """Each field at any depth, with its type. A whole number may stand for any number."""
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in shape(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {f"{path}: list"}.union(*(shape(item, f"{path}[]") for item in value))
    return {f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"}


@pytest.mark.parametrize("direction", ["push", "pull"])
def test_the_json_of_a_transfer(released, present, tmp_path, direction):
    def results(user, folder):
        folder.mkdir()
        with Route(user, direction, folder).to(user) as route:
            write(route.source, {"tree/new": "a", "tree/changed": "b"})
            write(route.target, {"tree/changed": "other", "tree/1": "", "tree/2": ""})
            partial = route.sync("tree", "-v", "--delete", "--max-delete", "1", code=8)
            return {"partial": partial, "failed": route.sync("absent", code=6)}

    old, new = results(released, tmp_path / "old"), results(present, tmp_path / "new")
    assert shape(old) - shape(new) == set()
    for field in "direction", "files", "size", "created", "updated", "deleted", "changes":
        assert new["partial"][field] == old["partial"][field], field


@pytest.mark.parametrize(
    "line",
    [
        "compare --bits 20000 --deletions 5 --runs 2 --jobs 1",
        "compare old new",
        "failure-rate --k 256 --delta 2 --runs 20 --jobs 1",
    ],
)
def test_the_json_and_csv_of_experiments(released, present, line):
    write(present.home, {"old": noise(5000), "new": noise(5000)[1:]})
    old, new = (user.json(*line.split()) for user in (released, present))
    assert shape(old) - shape(new) == set()
    old, new = (user.run(*line.split(), "--csv").stdout.split()[0] for user in (released, present))
    assert new.startswith(old), "a column has gone or moved"


@since_0_2
def test_the_json_of_the_later_commands(released, present, tmp_path):
    def results(user, folder):
        write(folder, {"a/tree/file": "one", "b/tree/file": "other"})
        return {
            "sync": user.json("sync", folder / "a/tree", folder / "b", "-v"),
            "ls": user.json("ls", folder / "b", "-r"),
            "invite": user.json("invite", folder.name),
            "clients": user.json("clients"),
        }

    old, new = results(released, tmp_path / "old"), results(present, tmp_path / "new")
    assert ".sync.conflicts[].copy: str" in shape(old)
    assert shape(old) - shape(new) == set()


def test_exit_codes(released, present, tmp_path):
    write(present.home, {"file": "x", "wrong.key": "gcsync1-" + "a" * 52})
    with present.serving(tmp_path / "closed") as closed:
        pass
    with present.serving(tmp_path / "served", "--read-only") as server:
        lines = {
            "push --no-such-flag": 2,
            f"push file {closed.address}": 3,
            f"pull {server.address}/x --key-file wrong.key": 4,
            f"pull {server.address}/absent": 6,
            f"push file {server.address}": 7,
        }
        for user in released, present:
            for line, code in lines.items():
                user.run(*line.split(), code=code)


def test_a_program_written_for_the_release(released, present, tmp_path):
    program = Path(__file__).with_name("program.py")
    old, new = (
        subprocess.check_output([python_of(user), "-P", program], cwd=user.home, env=user.env)
        for user in (released, present)
    )
    assert old and new == old
