"""Push and pull through the system's ssh, to a real sshd on loopback."""

import getpass
import os
import shlex
import shutil
import socket
import subprocess

import pytest

from tests.support.processes import GCSYNC, running, wait_until

SSHD = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
REMOTE_GCSYNC = shlex.join(GCSYNC)

pytestmark = pytest.mark.skipif(not SSHD, reason="needs sshd (Debian: openssh-server)")


@pytest.fixture(scope="module")
def rsh(tmp_path_factory):
    """The `--rsh` that reaches a private sshd, as the current user."""
    folder = tmp_path_factory.mktemp("sshd")
    for name in ("host", "user"):
        subprocess.run(["ssh-keygen", "-q", "-ted25519", "-N", "", "-f", folder / name], check=True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (folder / "known_hosts").write_text(f"[127.0.0.1]:{port} {(folder / 'host.pub').read_text()}")
    (folder / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nPidFile none\nStrictModes no\n"
        f"AuthorizedKeysFile {folder}/user.pub\nPasswordAuthentication no\nPermitUserRC no\n"
        f"SetEnv HOME={folder}\n"  # so that the user's own start-up files stay out of it
    )
    (folder / "ssh_config").write_text(
        f"Port {port}\nIdentityFile {folder}/user\nIdentitiesOnly yes\nIdentityAgent none\n"
        f"UserKnownHostsFile {folder}/known_hosts\nBatchMode yes\n"
    )
    if os.geteuid() == 0 and os.path.isdir("/run"):
        os.makedirs(
            "/run/sshd", exist_ok=True
        )  # Debian's service makes it, and root's sshd needs it
    log = folder / "log"
    log.touch()
    with running(subprocess.Popen([SSHD, "-D", "-f", folder / "sshd_config", "-E", log])) as sshd:
        wait_until(lambda: "listening" in log.read_text() or sshd.poll() is not None)
        assert sshd.poll() is None, log.read_text()
        yield shlex.join(["ssh", "-F", str(folder / "ssh_config")])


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
