"""`push -` and `pull --stdout`, as real processes."""

import os

from tests.support.processes import running
from tests.support.trees import LONG_AGO, noise, write

DUMP = noise(1_500_000).hex()


def test_standard_input_lands_as_a_delta_and_only_when_it_has_ended(user, server, tmp_path):
    write(server.root, {"db.sql": DUMP}, LONG_AGO)
    write(tmp_path, {"scratch": None})
    (server.root / "db.sql").chmod(0o640)
    push, env = ("push", "-", server.address, "--as", "db.sql"), {"TMPDIR": f"{tmp_path}/scratch"}
    with running(user.start(*push, env=env)) as process:
        process.stdin.write(DUMP[::-1])  # more than a pipe holds, so it is being read
        process.stdin.flush()
        assert os.listdir(server.root) == ["db.sql"]
        process.kill()
    assert not os.listdir(tmp_path / "scratch")
    assert "input was empty" in user.run(*push, code=6).stderr
    assert (server.root / "db.sql").read_text() == DUMP

    result = user.json(*push, stdin="edit" + DUMP)
    assert result["bytes_sent"] < 20_000
    assert (server.root / "db.sql").read_text() == "edit" + DUMP
    assert (server.root / "db.sql").stat().st_mode & 0o777 == 0o640


def test_a_file_that_is_named_by_a_dash_is_still_a_file(user):
    assert "--as NAME" in user.run("push", "-", "./far", code=2).stderr
    write(user.home, {"-": "file"})
    user.run("push", "-", "./far")
    user.run("push", "-", "./far", "--as", "x", "--exclude-from", "/dev/stdin", stdin="s", code=2)
    user.run("push", "-", "./far", "--as", "piped", stdin="stream")
    assert [(user.home / "far" / name).read_text() for name in ("-", "piped")] == ["file", "stream"]


def test_a_stream_does_not_pass_for_a_snapshot(user):
    push = "push", "-", "./far", "--as", "live.db", "--sqlite"
    assert "name the database" in user.run(*push, stdin="SQLite format 3", code=2).stderr
    assert not (user.home / "far").exists()


def test_a_pull_writes_one_file_to_standard_output(user, server):
    write(server.root, {"folder/f": "start"})
    with open(server.root / "folder/f", "r+") as file:
        file.seek(1 << 20)
        file.write(DUMP)
        file.truncate(5 << 20)
    write(user.home, {"old": DUMP})
    pulled = user.run("pull", f"{server.address}/folder/f", "--stdout", "--basis", "old")
    assert pulled.stdout == (server.root / "folder/f").read_text() and not pulled.stderr
    refused = user.run("pull", f"{server.address}/folder", "--stdout", code=2)
    assert "not a file" in refused.stderr and not refused.stdout
    assert "--stdout" in user.run("pull", f"{server.address}/folder/f", "-", code=2).stderr


def test_a_quiet_push_reports_a_snapshot_that_it_cannot_use(user, server):
    write(user.home, {"f": "new"})
    quiet = user.run("push", "-q", "f", f"{server.address}/tue", "--link-dest", "../latest")
    assert "Nothing is linked from '../latest'" in quiet.stderr and not quiet.stdout


def test_a_short_write_to_unbuffered_output_is_an_error(user, server):
    write(server.root, {"f": DUMP[:5000]})
    user.prefix = "sh", "-c", 'ulimit -f 2; exec "$@" >cut', "sh"
    env = {"PYTHONUNBUFFERED": "1", "PYTHONDONTWRITEBYTECODE": "1"}
    pulled = user.run("pull", f"{server.address}/f", "--stdout", env=env, code=6)
    assert "Cannot write to standard output" in pulled.stderr
