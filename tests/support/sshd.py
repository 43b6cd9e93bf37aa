"""A private sshd on loopback, which lets the current user in."""

import contextlib
import os
import shlex
import shutil
import socket
import subprocess

from tests.support.processes import running, wait_until

SSHD = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin:/sbin")


@contextlib.contextmanager
def private_sshd(folder, path=None):
    """Yield the `--rsh` that reaches it as 127.0.0.1. `folder` and `path` are its HOME and PATH."""
    variables = f"HOME={folder}" + f" PATH={path}" * bool(path)
    for name in ("host", "user"):
        subprocess.run(["ssh-keygen", "-q", "-ted25519", "-N", "", "-f", folder / name], check=True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (folder / "known_hosts").write_text(f"[127.0.0.1]:{port} {(folder / 'host.pub').read_text()}")
    (folder / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nPidFile none\nStrictModes no\n"
        f"AuthorizedKeysFile {folder}/user.pub\nPasswordAuthentication no\nPermitUserRC no\n"
        f"SetEnv {variables}\n"  # so that the user's own start-up files stay out of it
    )
    (folder / "ssh_config").write_text(
        f"Port {port}\nIdentityFile {folder}/user\nIdentitiesOnly yes\nIdentityAgent none\n"
        f"UserKnownHostsFile {folder}/known_hosts\nBatchMode yes\n"
    )
    if os.geteuid() == 0 and os.path.isdir("/run"):
        os.makedirs("/run/sshd", exist_ok=True)  # root's sshd needs it; Debian's service makes it
    log = folder / "log"
    log.touch()
    with running(subprocess.Popen([SSHD, "-D", "-f", folder / "sshd_config", "-E", log])) as sshd:
        wait_until(lambda: "listening" in log.read_text() or sshd.poll() is not None)
        assert sshd.poll() is None, log.read_text()
        yield shlex.join(["ssh", "-F", str(folder / "ssh_config")])
