import shlex

import pytest

from gcsync.cli.app import run
from tests.support.processes import GCSYNC, User
from tests.support.sshd import SSHD, private_sshd

# These stand in for ssh. The first drops the host, and runs the command here.
FAR_END = ["-e", "sh -c 'exec sh -c \"$1\"'", f"--rsync-path={shlex.join(GCSYNC)}"]
_SERVE = [*GCSYNC, "serve", "--stdio", "served"]
HELD_FAR_END = ["-e", f"sh -c {shlex.quote(shlex.join(_SERVE))}"]
HELD_DELETING_FAR_END = ["-e", f"sh -c {shlex.quote(shlex.join([*_SERVE, '--allow-delete']))}"]


@pytest.fixture
def rsync(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def call(line, *more, code=0):
        with pytest.raises(SystemExit) as end:
            run(["rsync", *shlex.split(line), *more])
        output = capfd.readouterr()
        assert end.value.code == code, output.err
        return output

    return call


@pytest.fixture
def user(tmp_path):
    return User(tmp_path / "home")


@pytest.fixture(scope="session")
def rsh(tmp_path_factory):
    if SSHD is None:
        pytest.skip("This needs sshd.")
    with private_sshd(tmp_path_factory.mktemp("sshd")) as command:
        yield command
