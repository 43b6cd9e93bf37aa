import signal

import pytest

import gcsync
from gcsync.cli.amounts import parse_rate
from gcsync.cli.app import COMMANDS, run
from gcsync.cli.output import size
from tests.support.processes import User, running


def printed(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        run(list(arguments))
    assert stop.value.code == 0
    return capsys.readouterr().out


def test_version(capsys):
    assert printed(capsys, "--version") == f"gcsync {gcsync.__version__}\n"


def test_the_version_says_which_kernel_is_in_use(capsys, kernel_level):
    kernel = printed(capsys, "--version", "-v").splitlines()[1]
    assert kernel.startswith("Kernel: ") and kernel_level in kernel


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example(capsys, command):
    assert f"  gcsync {command}" in printed(capsys, command, "--help")


def test_completion(user):
    typed = {
        "_GCSYNC_COMPLETE": "complete_bash",
        "COMP_WORDS": "gcsync push --delt",
        "COMP_CWORD": "2",
    }
    assert user.run(env=typed).stdout.split() == ["--delta"]


def test_push_imports_nothing_slow_that_it_can_do_without(user, server):
    (user.home / "file").write_text("x")
    trace = user.run("push", "file", server.address, env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    imported = {line.split("|")[-1].strip() for line in trace.splitlines()}
    assert "asyncio" in imported
    assert not imported & {
        "pydantic",
        "rich",
        "galois",
        "numba",
        "matplotlib",
        "gcsync.experiments",
        "gcsync.files.plan.operations",
    }


@pytest.mark.parametrize("line", ["push . me@127.0.0.1:", "pull me@127.0.0.1:file"])
def test_ssh_is_started_before_numpy_is_loaded(user, line):
    """numpy's stand-in is found first, and ends the command when it is imported."""
    waiting = "import os, time\nwhile not os.path.exists('started'): time.sleep(0.01)\n"
    (user.home / "numpy.py").write_text(f"{waiting}os._exit(42)")
    user.run(*line.split(), "-e", "sh -c 'touch started'", code=42)
    assert (user.home / "started").exists()


@pytest.mark.parametrize("line", ["rsync --version", "serve --stdio"])
def test_rsync_and_the_far_end_of_ssh_do_without_typer(user, line):
    with running(user.start(*line.split(), env={"PYTHONPROFILEIMPORTTIME": "1"})) as process:
        imported = {row.split("|")[-1].strip() for row in process.communicate("")[1].splitlines()}
    assert "asyncio" in imported
    assert "typer" not in imported


def test_pairing(user, server, tmp_path):
    guest = User(tmp_path / "guest")
    (server.root / "file").write_text("x")
    key = user.run("key").stdout
    assert "gcsync pair" in guest.run("pull", f"{server.address}/file", code=4).stderr
    assert key.strip() not in guest.run("pair", key.strip(), code=2).stderr
    guest.run("pair", server.address, stdin="a password\n", code=4)
    guest.run("pair", server.address, stdin=key)
    guest.run("pull", f"{server.address}/file")
    assert (guest.home / "file").read_text() == "x"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_serve_stops_cleanly(server, number):
    server.send_signal(number)
    assert server.communicate()[1] == ""
    assert server.returncode == 0


def test_a_ctrl_c_inside_a_finalizer_is_not_lost(user):
    (user.home / "inspect.py").write_text(  # it is imported in place of the real one
        "import signal, weakref\nweakref.finalize(set(), signal.raise_signal, signal.SIGINT)\n"
    )
    assert user.run("--help", code=130).stderr == ""


def test_demo(user):
    shown = user.run("demo").stdout
    assert "Pushed 1 file" in shown
    assert "equal, byte for byte" in shown
    assert list(user.home.iterdir()) == []


@pytest.mark.parametrize(
    ("typed", "rate"), [("0", None), ("100", 102_400), ("1.5m", 1_572_864), ("2KiB", 2048)]
)
def test_rates_are_read_as_rsync_reads_them(typed, rate):
    assert parse_rate(typed) == rate


def test_sizes():
    sizes = [size(number) for number in (1, 99_999, 100_000, 999_999, 5 * 10**18)]
    assert sizes == ["1 byte", "99,999 bytes", "100.0 kB", "1.0 MB", "5000.0 PB"]
