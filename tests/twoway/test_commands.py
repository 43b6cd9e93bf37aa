"""`gcsync sync` and `--watch`, as real processes."""

import asyncio
import io
import json
import shlex
import signal
import subprocess

import pytest
from rich.console import Console

import gcsync
from gcsync.cli.watch_screen import Screen
from tests.support.apart import without_privileges
from tests.support.processes import GCSYNC, User, running, wait_until
from tests.support.sshd import SSHD, private_sshd
from tests.support.trees import write
from tests.twoway.peers import texts, tree


@pytest.fixture
def user(tmp_path):
    return User(tmp_path / "home")


def test_a_conflict_is_told_and_a_lost_side_stops_it(user, tmp_path):
    write(tmp_path, {"home/notes/f\x1b": "mine", "disk/notes/f\x1b": "theirs"})
    assert "would be kept" in user.run("sync", "-n", "notes", tmp_path / "disk").stderr
    told = user.run("sync", "notes", tmp_path / "disk")
    assert "Conflict in notes/f\\x1b: the local version is kept as notes/f\\x1b.conf" in told.stderr
    result = user.json("sync", "notes", tmp_path / "disk")
    assert (result["direction"], result["files"], result["conflicts"]) == ("sync", 2, [])
    (tmp_path / "disk").rename(tmp_path / "unmounted")
    assert "--merge" in user.run("sync", "notes", tmp_path / "disk", code=6).stderr


def test_delete_is_explained(user):
    assert "always carries deletions" in user.run("sync", "t", "./disk", "--delete", code=2).stderr


def test_an_ordinary_user_with_locked_folders(tmp_path):
    user, here, there = User(tmp_path, without_privileges()), tmp_path / "t", tmp_path / "disk/t"
    write(here, {"read-only/f": "0", "closed/f": "0"})
    (here / "read-only").chmod(0o555)
    user.run("sync", "t", "./disk")
    write(here, {"read-only/f": "mine"}), write(there, {"read-only/f": "theirs"})
    (here / "closed").chmod(0)
    result = user.json("sync", "t", "./disk", code=8)
    assert [failure["path"] for failure in result["failures"]] == ["t/closed"]
    (here / "closed").chmod(0o755)
    assert tree(here) == tree(there) and (here / "read-only").stat().st_mode & 0o777 == 0o555
    assert sorted(texts(there).values()) == ["0", "mine", "theirs"]


@pytest.mark.skipif(not SSHD, reason="needs sshd")
def test_watching_through_ssh_in_json_lines(user, tmp_path):
    write(tmp_path, {"home/notes/a": "1", "far/notes": None})
    with private_sshd(tmp_path / "far") as rsh:
        options = "-e", rsh, "--remote-command", shlex.join(GCSYNC), "--watch", "--json"
        with running(user.start("sync", "notes", f"127.0.0.1:{tmp_path}/far", *options)) as client:
            events = map(json.loads, client.stdout)
            assert next(events).items() >= {"event": "change", "side": "remote"}.items()
            assert next(events).items() >= {"event": "status", "state": "in step"}.items()
            write(tmp_path, {"far/notes/b": "2"})
            assert next(events).items() >= {"path": "notes/b", "side": "local"}.items()
            client.send_signal(signal.SIGINT)
            assert (client.wait(), client.stderr.read()) == (0, "")


def test_at_the_limit_of_watches_it_polls(tmp_path):
    limited = 'echo 3 > /proc/sys/user/max_inotify_watches && exec "$@"'
    prefix = ["unshare", "--map-root-user", "sh", "-c", limited, "sh"]
    if subprocess.run(shlex.join([*prefix, "true"]), shell=True, capture_output=True).returncode:
        pytest.skip("A user namespace cannot be made here.")
    write(tmp_path, {"t/a": ""})
    with running(User(tmp_path, prefix).start("push", "t", "./out", "--watch")) as client:
        next(line for line in client.stdout if "In step" in line)
        write(tmp_path, {"t/1/2/3/4/f": "1"})
        assert "max_user_watches" in next(line for line in client.stdout if "polling" in line)
        write(tmp_path, {"t/1/2/3/4/f": "22"})
        wait_until(lambda: texts(tmp_path / "out/t").get("1/2/3/4/f") == "22")


def test_the_live_status(tmp_path):
    async def sync():
        return await gcsync.sync(tmp_path / "t", tmp_path / "out", gcsync.Settings(itemize=True))

    write(tmp_path, {"t/[red]\x1b": "1", "out/t/[red]\x1b": "2"})
    console = Console(file=io.StringIO(), width=200)
    screen = Screen(console)
    problems = (gcsync.Problem("t/x", "it is locked"),)
    screen.on_status(gcsync.WatchStatus("behind", asyncio.run(sync()), None, problems, 5000, 300))
    screen.close()
    shown = console.file.getvalue()
    for part in "Behind", "local  created    t/[red]\\x1b", "Conflict in", "t/x: it is locked":
        assert part in shown
    assert "2 changes, 1 conflict; 300 bytes on the wire, 4,700 bytes saved" in shown
