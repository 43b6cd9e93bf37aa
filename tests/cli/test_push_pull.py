import os
import random
import signal

import pytest

from gcsync import Settings
from gcsync.cli.app import read
from tests.support.processes import running, wait_until
from tests.support.trees import write


def names(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))


def test_push_prints_a_summary_and_the_server_logs_a_line(user, server):
    (user.home / "notes").write_text("hello")
    done = user.run("push", "notes", f"{server.address}/in", "--as", "copy")
    assert (server.root / "in/copy").read_text() == "hello"
    assert done.stdout.startswith(f"Pushed 1 file (5 bytes) to {server.address}/in/copy\n")
    assert all(word in done.stdout for word in ("1 created", "on the wire", "round trips"))
    assert "repair" not in done.stdout
    assert done.stderr == ""
    assert f"gcsync push FILE {server.address}" in server.stdout.readline()
    assert " 127.0.0.1 push in" in server.stdout.readline()


def test_json_and_the_choice_of_codes(user, server):
    old = random.Random(0).randbytes(200_000)
    new = old[:50_000] + old[50_001:]
    (user.home / "data").write_bytes(new)
    results = []
    for options in [], ["--delta", "0", "--optimize", "bytes"]:
        (server.root / "data").write_bytes(old)
        results.append(user.json("push", "data", server.address, *options))
        assert (server.root / "data").read_bytes() == new
    assert " ".join(results[0]) == (
        "direction destination dry_run files size created updated attributes deleted bytes_sent "
        "bytes_received round_trips literal_bytes repairs seconds changes failures skipped "
        "notices link bases partial"
    )
    assert results[0]["repairs"]["vt"] == 1
    assert results[1]["repairs"] == {
        "vt": 0,
        "gc": 0,
        "extra_parities": 0,
        "mended": 0,
        "numbers": 0,
    }
    again = user.json("push", "data", server.address)
    assert again["bytes_sent"] + again["bytes_received"] <= 500


def test_dry_run_delete_and_excludes(user, server):
    for path in (user.home / "site", server.root / "site"):
        path.mkdir()
    for name in ("page", "a.log", "keep.log", "b.tmp"):
        (user.home / "site" / name).write_text(name)
    (server.root / "site/stale").write_text("")
    (user.home / "ignore").write_text("*.log\r\n\r\n*.tmp\r\n", encoding="utf-16")
    push = ["push", "site/", server.address, "--delete"]
    push += ["--exclude-from", "ignore", "--exclude", "!keep.log"]

    plan = user.run(*push, "-n").stdout
    assert {"created    site/page", "deleted    site/stale"} < set(plan.splitlines())
    assert "Would push" in plan
    assert names(server.root / "site") == ["stale"]

    assert user.json(*push, "--max-delete", "0", code=8)["partial"]
    assert names(server.root / "site") == ["keep.log", "page", "stale"]

    assert user.run(*push, "-q").stdout == ""
    assert names(server.root / "site") == ["keep.log", "page"]


def test_pull_shows_names_as_text(user, server):
    name = "[red]a\x1b[2J\nb"
    (server.root / "odd").mkdir()
    (server.root / "odd" / name).write_text("x")
    os.mkfifo(server.root / "odd/pipe\x1b")
    done = user.run("pull", f"{server.address}/odd", "-v")
    assert names(user.home / "odd") == [name]
    assert r"created    odd/[red]a\x1b[2J\nb" in done.stdout.splitlines()
    assert r"Skipped odd/pipe\x1b" in done.stderr


def test_checksum_finds_what_size_and_time_hide(user, server):
    for root, text in (user.home, "old"), (server.root, "new"):
        (root / "d").mkdir()
        (root / "d/f").write_text(text)
        os.utime(root / "d/f", (1_600_000_000, 1_600_000_000))
    assert user.json("pull", f"{server.address}/d")["updated"] == 0
    assert user.json("pull", f"{server.address}/d", ".", "-c")["updated"] == 1
    assert (user.home / "d/f").read_text() == "new"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_push_and_spares_the_old_file(user, server, number):
    (server.root / "big").write_text("old")
    (user.home / "big").write_bytes(random.Random(0).randbytes(32 << 20))
    with running(user.start("push", "big", server.address, "--bwlimit", "4M")) as push:
        wait_until(lambda: len(names(server.root)) > 1)
        push.send_signal(number)
        out, err = push.communicate()
    assert (push.returncode, out) == (128 + number, "")
    assert err.startswith(f"gcsync: Stopped by {number.name}")
    assert (server.root / "big").read_text() == "old"


def test_a_local_copy_with_rsyncs_habits(user):
    write(user.home, {"site/cache/x": "", "site/page": "new", "usb/site/page": "older"})
    arguments = ["site/", "~/usb", "--exclude=site/cache", "--backup-dir=~/old", "--max-size=1k"]
    done = user.run("push", "-avzhP", *arguments)
    assert names(user.home / "usb") == ["site", "site/page"]
    assert (user.home / "old/site/page").read_text() == "older"
    assert "Copied 1 file" in done.stdout
    assert "was read as '/cache'" in done.stderr
    assert "--as 'usb'" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["usb"], 4, "write ./usb"),
        (["./usb", "--chmod=644"], 2, "`gcsync rsync` takes it"),
        (["./usb", "--min-size=2M", "--max-size=1M"], 2, "no file could be synced"),
        (["./usb", "--link-dest", ""], 2, "is a variable unset"),
    ],
)
def test_what_would_be_misread_gets_the_right_spelling(user, arguments, code, words):
    write(user.home, {"file": "", "usb": None})
    assert words in user.run("push", "file", *arguments, code=code).stderr
    assert names(user.home / "usb") == []


def test_every_setting_has_a_flag(tmp_path):
    (tmp_path / "list").write_text("a")
    line = (
        "a b -nvcubLxogHXAD --delta=1 --unit=bit --optimize=bytes --delete-before --max-delete=1 "
        "--exclude=x --no-times --no-perms --numeric-ids --setuid --backup-dir=old --suffix=1 "
        "--link-dest=prev --existing --ignore-existing --size-only --min-size=1 --max-size=2 "
        f"--files-from={tmp_path}/list --gitignore --basis=old"
    )
    unset = set(usual := vars(Settings()))
    for words in line.split(), ["a", "b", "--sqlite"]:  # which does not go with -u
        chosen = vars(read(["push", *words]).keywords["options"].settings(lands_here=True))
        unset &= {name for name in usual if chosen[name] == usual[name]}
    assert not unset
