"""Push and pull through the system's ssh, to a real sshd on loopback."""

import getpass
import shlex

import pytest

from tests.support.processes import GCSYNC
from tests.support.sshd import SSHD, private_sshd

REMOTE_GCSYNC = shlex.join(GCSYNC)

pytestmark = pytest.mark.skipif(not SSHD, reason="needs sshd (Debian: openssh-server)")


@pytest.fixture(scope="module")
def rsh(tmp_path_factory):
    """The `--rsh` that reaches a private sshd, as the current user."""
    with private_sshd(tmp_path_factory.mktemp("sshd")) as command:
        yield command


def test_push_and_pull_with_names_that_a_shell_would_mangle(user, rsh, tmp_path):
    name = "-a b; $HOME 'c\n*"
    far = tmp_path / "far away $x"
    (user.home / name).mkdir()
    (user.home / name / "file").write_text("hello")
    through = ["-e", rsh, "--remote-command", REMOTE_GCSYNC]
    user.run("push", *through, "--", name, f"{getpass.getuser()}@127.0.0.1:{far}")
    assert (far / name / "file").read_text() == "hello"
    user.run("pull", *through, f"ssh://127.0.0.1{far}/{name}", "--as", "back")
    assert (user.home / "back/file").read_text() == "hello"
    assert not (user.home / ".config").exists()


@pytest.mark.parametrize(
    ("command", "code", "cause"),
    [
        ("no-such-gcsync", 3, "gcsync was not found on 127.0.0.1"),
        (f"echo Welcome!; {REMOTE_GCSYNC}", 5, "prints a greeting ('Welcome!')"),
    ],
    ids=["missing", "greeting"],
)
def test_a_far_end_that_cannot_serve(user, rsh, command, code, cause):
    done = user.run("pull", "ssh://127.0.0.1/x", "-e", rsh, "--remote-command", command, code=code)
    assert cause in done.stderr.splitlines()[-1]


def test_what_the_configuration_asks_for_a_persons_login_is_overridden(user, rsh, tmp_path):
    (user.home / "file").write_text("hello")
    config = tmp_path / "config"
    config.write_text(f"RequestTTY force\nRemoteCommand tmux\nInclude {shlex.split(rsh)[-1]}\n")
    line = "push", "file", f"ssh://127.0.0.1{tmp_path}/far", "--remote-command", REMOTE_GCSYNC
    user.run(*line, "-e", f"ssh -F {config}")
    assert (tmp_path / "far/file").read_text() == "hello"
    assert "forces a terminal" in user.run(*line, "-e", f"{rsh} -tt", code=3).stderr
