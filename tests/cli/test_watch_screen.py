"""The live status of `--watch`, in windows that are small or that shrink."""

import io
import re
import sys
import time
import types
from types import SimpleNamespace

from rich.cells import cell_len
from rich.console import Console

import gcsync
from gcsync.cli import watching
from gcsync.cli.options import OutputOptions
from gcsync.cli.watch_screen import Screen

ERASE_LINE, HOME = "\x1b[2K", "\x1b[H"


def window(width, height):
    options = {"force_terminal": True, "color_system": None, "_environ": {"TERM": "xterm"}}
    return Console(file=io.StringIO(), width=width, height=height, **options)


def status(*paths, problems=()):
    changes = [gcsync.Change(path, "updated") for path in paths]
    result = SimpleNamespace(destination="nas/notes", changes=changes)
    return gcsync.WatchStatus("behind" if problems else "in step", result, None, problems, 900, 300)


def last_frame(console, *statuses):
    screen = Screen(console)
    try:
        for each in statuses:
            screen.on_status(each)
        frame = console.file.getvalue().rpartition(ERASE_LINE)[2]
    finally:
        screen.close()
    return re.sub(r"\x1b\[[?\d]*\w", "", frame).splitlines()


def test_a_long_path_keeps_its_name():
    paths = "deep/" * 30 + "report.txt", "日本語" * 30 + ".txt", "deep/" * 30 + "a\nb"
    lines = last_frame(window(60, 24), status(), status(*paths))
    assert [line[-6:] for line in lines[1:4]] == ["rt.txt", "本語.txt", "p/a\\nb"]
    assert max(map(cell_len, lines)) <= 60


def test_a_low_window_drops_old_changes_and_keeps_problems_and_figures():
    problems = (gcsync.Problem("notes/x", "it is locked"),)
    lines = last_frame(window(80, 6), status(), status(*"abcdefgh", problems=problems))
    assert [line.split()[-1] for line in lines] == ["nas/notes", "g", "h", "locked", "stops."]


def test_only_a_window_that_shrinks_is_scrolled_clear_of_the_old_frame():
    console, homes = window(80, 24), []
    screen = Screen(console)
    for console.width in 80, 100, 60, 60:
        screen.on_status(status("a"))
        homes.append(console.file.getvalue().count("\n" * 24 + HOME))
    screen.close()
    assert homes == [0, 0, 1, 1]


def test_the_traffic_of_a_running_exchange_counts():
    console = window(80, 24)
    screen = Screen(console)
    screen.on_status(status("a"))
    time.sleep(0.11)
    screen.on_progress(gcsync.Progress("sending", 1, 50, 100, 4000, 1))
    screen.close()
    assert "4,300 bytes on the wire, 600 bytes saved" in console.file.getvalue()


def test_a_terminal_that_cannot_redraw_gets_a_line_a_change(monkeypatch, capsys):
    async def run(on_progress, watch):
        watch(status("a"))

    monkeypatch.setenv("TERM", "dumb")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setattr(watching, "make_no_more_heaps", lambda: None)
    transfer = types.SimpleNamespace(run=run, local_places=dict, destination="nas", address="nas")
    watching.watch(transfer, OutputOptions(), None)
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[2:] for line in lines] == [["updated", "a"], ["In", "step"]]
