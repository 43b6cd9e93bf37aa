"""Each failure is one sentence on standard error, and its documented exit code."""

import json
import os
import socket

import pytest

from gcsync.net.keys import format_key
from tests.support.processes import User, running

OTHER_KEY = {"GCSYNC_KEY": format_key(bytes(32))}


@pytest.fixture(scope="module")
def read_only(tmp_path_factory):
    user = User(tmp_path_factory.mktemp("home"))
    (user.home / "file").write_text("new")
    with user.serving(user.home / "served", "--read-only") as server:
        yield user, server


@pytest.mark.parametrize(
    ("command", "env", "code", "cause"),
    [
        ("push file", {}, 2, "gcsync push FILE HOST"),
        ("push file {} --delta 9", {}, 2, "afford"),
        ("push file {} --bwlimit fast", {}, 2, "500K"),
        ("push file {} --exclude-from gone", {}, 6, "patterns in"),
        ("push file {} -e ssh", {}, 2, "USER@HOST:PATH"),
        ("pull {}", {}, 2, "HOST/PATH"),
        ("pull {}/x", OTHER_KEY, 4, "holds another key"),
        ("push file {} --key-file gone", {}, 4, "gone: No such file"),
        ("push gone {}", {}, 6, "gone"),
        ("pull {}/gone", {}, 6, "gone"),
        ("push file {}", {}, 7, "read-only"),
        ("serve gone/inbox --port 0 --bind 127.0.0.1", {}, 6, "no such folder"),
    ],
)
def test_a_failure(read_only, command, env, code, cause):
    user, server = read_only
    done = user.run(*command.format(server.address).split(), env=env, code=code)
    [sentence] = done.stderr.splitlines()
    assert cause in sentence
    assert done.stdout == ""
    assert list(server.root.iterdir()) == []


def test_no_server_with_json(user):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        remote = f"127.0.0.1:{unused.getsockname()[1]}/x"
        done = user.run("pull", remote, "--json", "--timeout", "2", env=OTHER_KEY, code=3)
    sentence = done.stderr.removeprefix("gcsync: ").strip()
    assert "gcsync serve" in sentence
    assert json.loads(done.stdout) == {"error": sentence, "exit_code": 3}


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_output_that_cannot_be_written(user):
    with open("/dev/full", "w") as full, running(user.start("key", stdout=full)) as process:
        [sentence] = process.stderr.read().splitlines()
        assert process.wait() == 1
    assert "No space left" in sentence
