"""The first five minutes, through the commands."""

import contextlib
import os
import re

import pytest

from gcsync.net.keys import format_key
from tests.support.processes import User, running

CODE = r"[0-9]+(?:-[a-z]+){3}"


@pytest.fixture
def guest(tmp_path):
    someone = User(tmp_path / "guest")
    (someone.home / "file").write_text("x")
    return someone


@contextlib.contextmanager
def on_terminal(user, *arguments):
    """Yield a process, with `type(line)`, and `shows(pattern)`, which waits for a match."""
    terminal, device = os.openpty()
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], device)
    unread = ""

    def shows(pattern):
        nonlocal unread
        while not (match := re.search(pattern, unread)):
            unread += os.read(terminal, 4096).decode(errors="replace")
        unread = unread[match.end() :]
        return match[match.re.groups]

    with running(user.start(*arguments, start_new_session=True, **streams)) as process:
        os.close(device)
        process.shows, process.type = shows, lambda line: os.write(terminal, f"{line}\n".encode())
        yield process
    os.close(terminal)


def test_two_commands_and_a_code_make_the_first_transfer(user, guest):
    with on_terminal(user, "serve", "inbox", "--bind", "127.0.0.1", "--port", "0") as server:
        address, code = server.shows(r" on (\S+)\s"), server.shows(rf"({CODE})\s")
        for typed, exit_code in (code + "q", 4), (code.upper().replace("-", " "), 0):
            with on_terminal(guest, "push", "file", address) as push:
                push.shows(r"not shown\): ")
                push.type(typed)
                push.shows("misspelled" if exit_code else "Pushed")
                assert push.wait() == exit_code
        server.shows(r"paired as client1[\s\S]*\(client1\) push file")
    assert (user.home / "inbox/file").read_text() == "x"


def test_the_code_on_the_screen_is_renewed_and_ends_with_the_server(user, guest):
    with on_terminal(user, "serve", "inbox", "--bind", "127.0.0.1", "--port", "0") as server:
        address, code = server.shows(r" on (\S+)\s"), server.shows(rf"({CODE})\s")
        assert "wrong" in guest.run("pair", address, stdin=code + "s", code=4).stderr
        assert server.shows(rf"New code: +({CODE})\s") != code
        server.terminate()
        assert server.wait() == 0
    assert user.json("clients") == {"clients": []}


def test_invite_list_and_revoke_while_the_server_runs(user, guest, server):
    assert user.json("clients") == {"clients": []}  # off a terminal, no code is made unasked
    code = user.json("invite", "Ann", "--folder", "./a//b/")["code"]
    guest.run("pair", server.address, stdin=code)
    guest.run("push", "file", server.address)
    assert (server.root / "a/b/file").exists()
    assert re.fullmatch(
        r"Ann +paired on \S+ +reads and writes in a/b/\n", user.run("clients").stdout
    )
    assert "paired already" in user.run("invite", "ann", code=2).stderr
    user.run("revoke", "ann")
    assert "revoked" in guest.run("push", "file", server.address, code=4).stderr
    user.run("revoke", "ann", code=2)


@pytest.mark.parametrize("arguments", [["a/b"], ["a", "--folder", "/x"], ["a", "--folder", "."]])
def test_an_invitation_that_could_be_misread_is_refused(user, arguments):
    user.run("invite", *arguments, code=2)


def test_a_key_is_checked_if_the_server_can_be_reached(guest, server):
    wrong = format_key(bytes(32))
    assert "not stored" in guest.run("pair", server.address, stdin=wrong, code=4).stderr
    assert not list(guest.home.glob(".config/gcsync/hosts/*"))
    server.kill()
    server.wait()
    assert "unchecked" in guest.run("pair", server.address, stdin=wrong).stderr


def test_serve_makes_no_parent(user):
    user.run("serve", "absent/inbox", "--bind", "127.0.0.1", "--port", "0", code=6)
    assert not (user.home / "absent").exists()
