"""How a command line is read: what is taken, what is pointed out, and what is refused."""

import shlex

import pytest

from gcsync import UsageError
from gcsync.cli.app import read, whole_program


def values(line):
    return read(shlex.split(line)).keywords


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("push a b --delte", "did you mean --delete?"),
        ("push a b --inplace", "replaced in one step"),
        ("push a b -vi", "no option -i: write -v"),
        ("push a b -delete", "two dashes"),
        ("push a b \u2014delete", "typographic dash"),
        ("push a b --exclude --dry-run", "write --exclude=--dry-run"),
        ("push a b --as --max-delete=3", "is a variable unset"),
        ("push a b --key-file ''", "'--key-file'"),
        ("push a b --delta two", "'--delta'"),
        ("push a b --unit word", "'byte', 'bit'"),
        ("push a b --delete=yes", "does not take a value"),
        ("push a b --exclude", "'--exclude' requires"),
        ("pull a b c", "extra argument"),
        ("sync a", "ADDRESS"),
    ],
)
def test_a_refusal_is_one_sentence_that_helps(line, words):
    with pytest.raises(UsageError) as refusal:
        values(line)
    assert words in str(refusal.value)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("words", "exclude"),
    [("--exclude ''", ""), ("--exclude=", ""), ("--exclude --verbose", "--verbose")],
)
def test_what_looks_like_an_unset_variable_is_taken_with_a_notice(words, exclude, capsys):
    assert values(f"push a b {words}")["options"].patterns.exclude == [exclude]
    assert "is a variable unset?" in capsys.readouterr().err


def test_what_is_spelled_out_draws_no_notice(capsys):
    found = values("push -avh --exclude=--dry-run --suffix '' -- --help -delete caf\udce9 b")
    assert found["sources"] == ["--help", "-delete", "caf\udce9"]
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("words", ["--help", "-h", "--exclude --help", "--no-such --help"])
def test_help_never_runs_the_command(words, capsys):
    with pytest.raises(SystemExit, match="0"):
        values(f"push a b --delete {words}")
    shown = capsys.readouterr().out
    assert shown.startswith("Usage: gcsync push [OPTIONS] SOURCE... DESTINATION")
    assert shown.index("Which files:") < shown.index("--exclude") < shown.index("Connection:")


def test_no_flag_has_a_negation_that_the_help_would_hide():
    """typer makes one for a flag that is declared without its name."""
    commands = whole_program().commands.values()
    assert [each.name for c in commands for each in c.params if each.secondary_opts] == []
