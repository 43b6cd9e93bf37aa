import contextlib
import io
import os
import random
import signal

import pytest
from rich.cells import cell_len
from rich.console import Console

from gcsync import Progress
from gcsync.cli.bar import Bar
from gcsync.cli.tables import print_columns
from tests.support.processes import running
from tests.support.trees import names, write


def shown_on(terminal, until=None):
    shown = b""
    with contextlib.suppress(OSError):  # Linux ends a terminal's output with EIO
        while not (until and until in shown) and (more := os.read(terminal, 4096)):
            shown += more
    return shown.decode()


def test_progress_goes_to_the_terminal_and_the_summary_to_the_pipe(user, server):
    (user.home / "file").write_bytes(random.Random(0).randbytes(300_000))
    terminal, device = os.openpty()
    arguments = ["push", "file", server.address, "--bwlimit", "400"]
    with running(user.start(*arguments, stderr=device, env={"TERM": "xterm"})) as push:
        os.close(device)
        assert "on the wire" in shown_on(terminal)
        assert push.stdout.read().startswith("Pushed 1 file")
    os.close(terminal)


def test_pair_does_not_echo_the_key(user, server):
    key, host = user.run("key").stdout.strip(), server.address
    terminal, device = os.openpty()
    options = {"stdin": device, "stderr": device, "start_new_session": True}
    with running(user.start("pair", host, **options)) as pair:
        os.close(device)
        assert f"Key of {host}" in shown_on(terminal, until=b": ")
        os.write(terminal, key.encode() + b"\n")
        assert key not in shown_on(terminal)
        assert pair.wait() == 0
    os.close(terminal)
    assert (user.home / ".config/gcsync/hosts" / host.replace(":", "@")).read_text() == key + "\n"


@pytest.mark.parametrize(
    ("width", "figures"),
    [
        (18, "40%"),
        (40, "40%  0:18 left"),
        (60, "40% of 3.0 GB  100.0 MB/s  0:18 left"),
        (120, "40% of 3.0 GB  100.0 MB/s  0:18 left  12.3 kB on the wire"),
    ],
)
def test_progress_shows_the_speed_the_time_left_and_the_file_at_any_width(width, figures):
    path = "写真/" * 30 + "[red]\x1b.jpg"
    bar = Bar(None, clock=iter([0, 2]).__next__)
    for done in 10**9, 12 * 10**8:
        console = Console(file=io.StringIO(), width=width)
        bar.progress = Progress("comparing", 1, done, 3 * 10**9, 12_345, 17, path)
        console.print(bar)
    first, second = console.file.getvalue().splitlines()
    assert max(cell_len(first), cell_len(second)) <= width
    assert first.rstrip().endswith(figures)
    assert second.endswith(r"/[red]\x1b.jpg")


@pytest.mark.parametrize(
    ("local", "answer", "code"),
    [(False, b"\n", 7), (False, b"y\n", 0), (True, b"no\n", 7), (True, None, 130)],
)
def test_a_large_deletion_is_shown_and_asked_about(user, server, local, answer, code):
    write(user.home / "site", {"new": ""})
    write(server.root / "site", {"a\x1b": "", "old/b": ""})
    terminal, device = os.openpty()
    arguments = ["push", "site", server.root if local else server.address, "--delete"]
    with running(user.start(*arguments, stdin=device, stderr=device)) as push:
        os.close(device)
        question = shown_on(terminal, until=b"[y/N]")
        assert "3 of the 3 entries there:\r\n  site/a\\x1b\r\n  site/old/\r\n" in question
        if answer is None:
            push.send_signal(signal.SIGINT)
        else:
            os.write(terminal, answer)
        shown_on(terminal)
        assert push.wait() == code
    os.close(terminal)
    assert names(server.root / "site") == (["a\x1b", "old", "old/b"] if code else ["new"])


@pytest.mark.parametrize(
    ("on_terminal", "lines"),
    [
        (True, ["k  first", "1      2", "", "k  second  z", "1       3  4"]),
        (False, ["k  first  second  z", "1      2       3  4"]),
    ],
)
def test_a_narrow_terminal_gets_a_table_in_parts(capsys, monkeypatch, on_terminal, lines):
    monkeypatch.setenv("COLUMNS", "12")
    monkeypatch.setattr("sys.stdout.isatty", lambda: on_terminal)
    print_columns({"k": ["1"], "first": ["2"], "second": ["3"], "z": ["4"]}, keys=1)
    assert capsys.readouterr().out.splitlines() == lines


def test_an_invitation_and_the_clients_fit_sixty_columns(user):
    shown = user.run("invite", "anns-laptop").stdout + user.run("clients").stdout
    assert max(map(len, shown.splitlines())) <= 60
