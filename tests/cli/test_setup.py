"""The far end of ssh: a stand-in for ssh runs its command here, with a home of its own."""

import importlib.metadata
import io
import json
import os
import shlex
import sys
import zipfile

import pytest

from gcsync.errors import FileError
from gcsync.net.address import parse_address
from gcsync.net.setup import remote
from gcsync.net.setup.bundle import bundle, wheel
from tests.support.processes import GCSYNC
from tests.support.trees import write

FAR = "me@127.0.0.1"
RUN_GCSYNC = f'exec {shlex.join(GCSYNC)} "$@"'


@pytest.fixture
def home(user, tmp_path):
    """The far end's, in which `tools` is the whole PATH."""
    (user.home / "file").write_text("x")
    for folder in ".local/bin", "tools":
        (tmp_path / "far home" / folder).mkdir(parents=True)
    for tool in "sh", "cat", "rm", "mktemp":
        found = next(path for top in os.get_exec_path() if os.path.exists(path := f"{top}/{tool}"))
        (tmp_path / "far home/tools" / tool).symlink_to(found)
    return tmp_path / "far home"


def rsh(home, shell='cd && exec sh -c "$4"', **variables):
    variables |= {"HOME": home, "PATH": home / "tools"}
    settings = (f"{name}={value}" for name, value in variables.items())
    return "-e", shlex.join(["env", "-i", *settings, "sh", "-c", shell, "ssh"])


def script(path, text=RUN_GCSYNC):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def test_gcsync_is_found_in_local_bin_before_the_path(user, home):
    script(home / ".local/bin/gcsync")
    script(home / "tools/gcsync", "exit 1")
    user.run("push", "file", f"{FAR}:in", *rsh(home))
    assert (home / "in/file").read_text() == "x"


def test_an_account_that_allows_only_the_plain_command_still_works(user, home):
    script(home / "tools/gcsync")
    strict = rsh(home, 'cd && test "$4" = "gcsync serve --stdio" && exec $4')
    user.run("push", "file", f"{FAR}:in", *strict)
    assert (home / "in/file").read_text() == "x"


def test_a_colon_means_ssh_where_there_is_no_key(user, home, server):
    script(home / ".local/bin/gcsync")
    script(home / "ssh", rsh(home, 'cd && exec sh -c "$2"')[1] + ' "$@"')
    (user.home / ".config/gcsync/key").unlink()
    user.run("push", "file", "127.0.0.1:in", env={"PATH": f"{home}:{os.environ['PATH']}"})
    assert (home / "in/file").read_text() == "x"


def test_the_error_for_a_missing_gcsync_names_setup(user, home):
    assert f"`gcsync setup {FAR}`" in user.run("push", "file", f"{FAR}:", *rsh(home), code=3).stderr


def test_the_wheel_asks_for_all_but_galois():
    with zipfile.ZipFile(io.BytesIO(wheel())) as archive:
        [name] = (name for name in archive.namelist() if name.endswith("/METADATA"))
        asked = [line[15:] for line in archive.read(name).decode().splitlines()[3:]]
    [left_out] = {r for r in importlib.metadata.requires("gcsync") if "extra" not in r} - set(asked)
    assert left_out.startswith("galois")


def test_setup_installs_a_gcsync_that_serves_and_keeps_the_one_that_was_there(user, home, tmp_path):
    pytest.importorskip("pip")
    script(home / ".local/bin/gcsync", "exit 1")
    (home / "tools/python3").symlink_to(os.path.realpath(sys.executable))
    script(tmp_path / "ensurepip.py", "raise SystemExit(1)")  # as on Debian
    libraries = [str(tmp_path), *(path for path in sys.path if path.endswith("-packages"))]
    offline = {"PYTHONPATH": ":".join(libraries), "PIP_CONFIG_FILE": os.devnull, "PIP_NO_INDEX": 1}
    offline |= {"PIP_IGNORE_INSTALLED": 1, "PIP_NO_COMPILE": 0}

    failing = 'import sys\nif "--dry-run" not in sys.argv: sys.exit("No matching distribution")'
    write(tmp_path, {"pip.py": failing})  # the real one takes seconds to fail
    assert "no package index" in user.run("setup", FAR, *rsh(home, **offline), code=6).stdout
    (tmp_path / "pip.py").unlink()
    assert not list(home.glob(".local/share/gcsync/installs/*"))
    assert "exit 1" in (home / ".local/bin/gcsync").read_text()

    (home / "pip.conf").write_text("[global]\nuser = true\n[install]\ntarget = /nowhere\n")
    offline |= {"PIP_CONFIG_FILE": home / "pip.conf", "PIP_PREFIX": "/nowhere"}
    installs = home / ".local/share/gcsync/installs"
    launch = json.dumps({"python": f"{installs}/0.1-used/bin/python"})
    write(installs, {"0.1-used": None, "0.1-idle": None})
    write(home, {".local/state/gcsync/jobs/web/launch": launch})
    write(home, {"venv.py": "raise SystemExit('a script of the user has run')"})
    user.run("setup", FAR, *rsh(home, **offline, PIP_NO_DEPS=1))
    assert [path.name for path in installs.glob("0.1-*")] == ["0.1-used"]
    user.run("push", "file", f"{FAR}:in", *rsh(home, **offline))
    assert (home / "in/file").read_text() == "x"
    assert "exit 1" in (home / ".local/bin/gcsync.old1").read_text()


def test_a_later_pip_is_sent_if_none_runs_there(home, monkeypatch):
    script(home / "tools/python3", 'test "$1" = -c && exit; echo runs on Python 3.99; exit 114')
    asked = []
    monkeypatch.setattr(remote, "bundle", lambda pip_for=None: asked.append(pip_for) or b"")
    with pytest.raises(FileError, match="python3-venv"):
        remote.install(parse_address(f"{FAR}:"), rsh(home)[1], print)
    assert asked == [None, "3.99"]


def test_fetching_pip_runs_nothing_from_the_current_folder(tmp_path, monkeypatch):
    """A peer may have written there."""
    harmful = f"open({str(tmp_path / 'ran')!r}, 'w')"
    write(tmp_path, {"pip.py": harmful, "venv.py": harmful, "quick/pip.py": ""})
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "quick"))
    monkeypatch.delenv("PYTHONSAFEPATH", raising=False)
    bundle(pip_for="3.11")
    assert not (tmp_path / "ran").exists()
