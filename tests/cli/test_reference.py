"""docs/reference.md and the man page say what the product does."""

import dataclasses
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gcsync
from gcsync.cli.app import COMMANDS, whole_program

ROOT = Path(__file__).parents[2]
REFERENCE = (ROOT / "docs/reference.md").read_text()
MAN_PAGE = ROOT / "man/gcsync.1"
PROGRAM = whole_program()
_TABLE = REFERENCE.split("## Commands\n")[1].split("\n#")[0]
ROWS = dict(re.findall(r"^\| `([a-z-]+).*? \| .*? \|(.*)\|$", _TABLE, re.MULTILINE))
"""The cell of options for each command."""


def flags(text):
    return set(re.findall(r"(?<![\w-])--?[a-zA-Z0][a-z0-9-]*", " ".join(re.findall("`.*?`", text))))


def first_cells(page, title):
    section = page.split(f"## {title}\n")[1].split("\n#")[0]
    return " ".join(re.findall(r"^\| .*? \|", section, re.MULTILINE))


def real_flags(*commands):
    options = (each for name in commands for each in PROGRAM.commands[name].params)
    return {flag for each in options if not each.hidden for flag in each.opts if flag[0] == "-"}


def test_the_commands_are_the_real_ones():
    assert list(ROWS) == list(COMMANDS)


@pytest.mark.parametrize("title", ["push and pull", "serve", "sync"])
def test_a_table_of_options_has_the_real_ones(title):
    documented = flags(first_cells(REFERENCE, f"Options of {title}"))
    assert documented == real_flags(*title.split(" and "))


@pytest.mark.parametrize("command", [name for name, cell in ROWS.items() if "](" not in cell])
def test_a_row_of_the_commands_has_the_real_options(command):
    assert flags(ROWS[command]) == real_flags(command)


def test_the_options_of_the_experiments_are_with_the_paper():
    section = (ROOT / "docs/paper.md").read_text().split("## Options\n")[1].split("\n## ")[0]
    assert flags(section) == real_flags("compare", "failure-rate")


def test_the_man_page_is_up_to_date():
    generated = runpy.run_path(ROOT / "scripts/man-page")["page"]()
    assert MAN_PAGE.read_text() == generated, "Run .venv/bin/python scripts/man-page."


@pytest.mark.skipif(not shutil.which("groff"), reason="needs groff (Debian: groff-base)")
def test_the_man_page_shows_every_option():
    line = "groff", "-man", "-Tascii", "-P-cbou", "-rLL=100n", "-wall", MAN_PAGE
    shown = subprocess.run(line, capture_output=True, text=True, check=True)
    assert shown.stderr == ""
    assert real_flags(*COMMANDS) <= set(re.split(r"[\s,]+", shown.stdout))


def test_every_public_name_and_field_is_there():
    values = [getattr(gcsync, name) for name in gcsync.__all__]
    fields = [f.name for v in values if dataclasses.is_dataclass(v) for f in dataclasses.fields(v)]
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", REFERENCE))))
    assert {*gcsync.__all__, *fields} - quoted == set()


def test_the_example_runs(user):
    example = REFERENCE.split("```python\n")[1].split("```")[0]
    subprocess.run([sys.executable, "-c", example], cwd=user.home, env=user.env, check=True)
    assert (user.home / "inbox/notes.txt").read_text() == "hello"
