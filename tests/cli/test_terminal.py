import contextlib
import io
import os
import random
import time

import pytest
from rich.console import Console

from gcsync import Progress
from gcsync.cli.bar import Bar
from gcsync.net.keys import format_key
from tests.support.processes import running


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


def test_pair_does_not_echo_the_key(user):
    key = format_key(bytes(32))
    terminal, device = os.openpty()
    options = {"stdin": device, "stderr": device, "start_new_session": True}
    with running(user.start("pair", "nas", **options)) as pair:
        os.close(device)
        assert "Key of nas" in shown_on(terminal, until=b": ")
        os.write(terminal, key.encode() + b"\n")
        assert key not in shown_on(terminal)
        assert pair.wait() == 0
    os.close(terminal)
    assert (user.home / ".config/gcsync/hosts/nas").read_text() == key + "\n"


@pytest.mark.parametrize(("width", "last"), [(18, "33%"), (40, "3.0 GB"), (120, "17 round trips")])
def test_the_progress_line_is_one_line_at_any_width(width, last):
    console = Console(file=io.StringIO(), width=width)
    console.print(Bar(Progress("comparing", 1, 10**9, 3 * 10**9, 12_345, 17), time.monotonic()))
    [line] = console.file.getvalue().splitlines()
    assert len(line) <= width
    assert line.rstrip().endswith(last)
