import functools

import pytest
import typer
from typer.testing import CliRunner

from gcsync.cli.quick import QuickCommand
from gcsync.cli.serve import serve
from gcsync.cli.sync import pull, push


def outcome(command, kind, line):
    """What a command would be called with, or else what is printed."""
    values = {}
    app = typer.Typer(rich_markup_mode=None)
    app.command(cls=kind)(functools.wraps(command)(lambda **given: values.update(given)))
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    values = {name: None if value == [] else value for name, value in values.items()}
    return result.exit_code, result.output, repr(sorted(values.items()))


@pytest.mark.parametrize(
    ("command", "line"),
    [
        (push, "a host"),
        (push, "-nvc a b --exclude x --exclude=y --exclude-from f host --unit bit -essh -- -c"),
        (push, "a host --delta 1 --delta 0 --timeout 0.5 --key-file k --max-delete 0 --json"),
        (push, "a host --delta x"),
        (push, "a host --optimize speed"),
        (push, "a host --delta"),
        (push, "a host --nonsense"),
        (push, "a host --help"),
        (push, ""),
        (pull, "host/a"),
        (pull, "host/a b --as caf\udce9"),
        (pull, "host/a b c"),
        (serve, ""),
        (serve, "d --port 0 --bind ::1 --read-only --timeout 3"),
    ],
)
def test_the_quick_way_agrees_with_typer(command, line):
    assert outcome(command, QuickCommand, line) == outcome(command, None, line)
