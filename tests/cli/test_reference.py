"""docs/reference.md says what the product does."""

import dataclasses
import re
import subprocess
import sys
from pathlib import Path

import pytest

import gcsync
from gcsync.cli.app import run

REFERENCE = (Path(__file__).parents[2] / "docs/reference.md").read_text()


def flags(text):
    return set(re.findall(r"(?<![\w-])--[a-z-]+", text)) - {"--help"}


@pytest.mark.parametrize(
    ("command", "title"), [("push", "push and pull"), ("serve", "serve"), ("sync", "sync")]
)
def test_the_options_are_those_of_the_help(capsys, command, title):
    with pytest.raises(SystemExit):
        run([command, "--help"])
    helped = re.findall(r"^  -.*?(?:  |$)", capsys.readouterr().out, re.MULTILINE)
    table = REFERENCE.split(f"### Options of {title}\n")[1].split("\n#")[0]
    assert flags(" ".join(re.findall(r"^\| .*? \|", table, re.MULTILINE))) == flags("".join(helped))


def test_every_public_name_and_field_is_there():
    values = [getattr(gcsync, name) for name in gcsync.__all__]
    fields = [f.name for v in values if dataclasses.is_dataclass(v) for f in dataclasses.fields(v)]
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", REFERENCE))))
    assert {*gcsync.__all__, *fields} - quoted == set()


def test_the_example_runs(user):
    example = REFERENCE.split("```python\n")[1].split("```")[0]
    subprocess.run([sys.executable, "-c", example], cwd=user.home, env=user.env, check=True)
    assert (user.home / "inbox/notes.txt").read_text() == "hello"
