"""Listing and settling conflicts, long after the sync that made them."""

import asyncio
import io
import json
import os
from pathlib import Path

import pytest

import gcsync
from gcsync.cli.app import run
from gcsync.conflicts import resolving
from gcsync.conflicts.finding import conflict_of_copy, conflicts_about
from gcsync.files.twoway.conflicts import conflict_path, this_host
from tests.support.trees import LONG_AGO, write


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs gcsync in this process, beside two synced folders with a conflict in `plan.md`."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.chdir(tmp_path)
    write(tmp_path, {"notes/plan.md": "same\nhere\n"}, LONG_AGO)
    write(tmp_path, {"far/notes/plan.md": "same\nthere\x1b[2J\n"})
    asyncio.run(gcsync.sync("notes", "./far"))

    def command(*line, code=0):
        with pytest.raises(SystemExit) as ending:
            run(list(line))
        assert ending.value.code == code
        return capsys.readouterr().out

    return command


@pytest.mark.parametrize("folder", ["notes", "far/notes"])
@pytest.mark.parametrize("keep", ["local", "remote"])
def test_the_chosen_version_stays_and_the_other_is_a_backup(command, folder, keep):
    [conflict] = json.loads(command("conflicts", folder, "--json"))["conflicts"]
    assert conflict["path"] == os.path.abspath(f"{folder}/plan.md")
    assert "2 open conflicts" in command("conflicts")
    shown = command("resolve", f"{folder}/plan.md", "--keep", keep)
    assert "\n same\n" in shown and "there\\x1b[2J" in shown
    texts = ["same\nhere\n", "same\nthere\x1b[2J\n"]
    kept, other = texts if (folder == "notes") == (keep == "local") else reversed(texts)
    assert Path(shown.split("The other is kept as ")[1].strip()).read_text() == other
    asyncio.run(gcsync.sync("notes", "./far"))
    for side in "notes", "far/notes":
        assert os.listdir(side) == ["plan.md"] and Path(side, "plan.md").read_text() == kept
    assert command("conflicts") == "No open conflicts.\n"
    command("resolve", f"{folder}/plan.md", "--keep", keep, code=6)


@pytest.mark.parametrize(("typed", "left"), [("yes\n2\n", 1), ("\n", 2), ("", 2)])
def test_the_prompt(command, monkeypatch, typed, left):
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    command("resolve", "notes/plan.md", code=2)
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    command("resolve", "notes/plan.md")
    assert len(os.listdir("notes")) == left


@pytest.mark.parametrize("keep_copy", [False, True])
@pytest.mark.parametrize("during_the_backup", [False, True])
def test_a_version_that_was_edited_meanwhile_stays(
    command, monkeypatch, keep_copy, during_the_backup
):
    [conflict] = conflicts_about("notes/plan.md")
    stamps, loser = resolving.stamps_of(conflict), conflict.path if keep_copy else conflict.copy
    if during_the_backup:
        monkeypatch.setattr(resolving, "_force_to_disk", lambda _: Path(loser).write_text("new"))
    else:
        Path(loser).write_text("new")
    with pytest.raises(gcsync.FileError, match="changed meanwhile"):
        resolving.resolve_conflict(conflict, stamps, keep_copy=keep_copy)
    assert Path(loser).read_text() == "new" and len(os.listdir("notes")) == 2


def test_a_file_takes_its_name_back_from_a_folder(command, tmp_path):
    write(tmp_path, {"notes/x": "file", "far/notes/x/inner": "deep"})
    asyncio.run(gcsync.sync("notes", "./far"))
    backup = command("resolve", "notes/x/", "--keep", "local").split("kept as ")[1].strip()
    assert Path("notes/x").read_text() == "file" and Path(backup, "inner").read_text() == "deep"


@pytest.mark.parametrize(
    "name", ["a", "a.tar.gz", ".env", "a.", "a\n.b", "a.conflict-x-20260101-000000.txt"]
)
@pytest.mark.parametrize(("host", "number"), [("nas", 1), ("127.0.0.1", 2), ("my-pc-2", 11)])
def test_a_copy_is_known_by_its_name_alone(name, host, number):
    copy = conflict_path(os.fsencode(f"/d/{name}"), host, 1_700_000_000, number)
    conflict = conflict_of_copy(os.fsdecode(copy))
    assert (conflict.path, conflict.host, conflict.time) == (f"/d/{name}", host, 1_700_000_000)


def test_without_a_note_no_side_is_guessed_and_a_shortened_name_is_found(command, tmp_path):
    write(tmp_path, {f"served/{'n' * 240}.txt": "current"})
    [file] = (tmp_path / "served").iterdir()
    Path(os.fsdecode(conflict_path(bytes(file), this_host(), 1e9))).write_text("copy")
    command("resolve", str(file), "--keep", "local", code=2)
    command("resolve", str(file), "--keep", "copy")
    assert os.listdir("served") == [file.name] and file.read_text() == "copy"


def test_a_copy_that_is_a_hard_link_to_the_file_goes(command):
    [conflict] = conflicts_about("notes/plan.md")
    os.unlink(conflict.path)
    os.link(conflict.copy, conflict.path)
    command("resolve", "notes/plan.md", "--keep", "copy")
    assert os.listdir("notes") == ["plan.md"]
    assert Path("notes/plan.md").read_text() == "same\nhere\n"
