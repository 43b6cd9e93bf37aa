"""An sshd on loopback with keys and settings of its own, which lets the current user in."""

import os
import shlex
import shutil
from contextlib import AbstractContextManager
from pathlib import Path

from bench import process
from bench.errors import BenchmarkError
from bench.relay import HOST


def serving(home: Path) -> AbstractContextManager[process.Server]:
    sshd = shutil.which("sshd", path=process.ADMIN_PATH)
    if not sshd:
        raise BenchmarkError("rsync through ssh needs sshd (Debian: openssh-server).")
    for name in "host", "user":
        process.run(["ssh-keygen", "-q", "-ted25519", "-N", "", "-f", str(home / name)])
    port = process.free_port()
    (home / "known_hosts").write_text(f"[{HOST}]:{port} {(home / 'host.pub').read_text()}")
    (home / "sshd_config").write_text(
        f"ListenAddress {HOST}:{port}\nHostKey {home}/host\nPidFile none\nStrictModes no\n"
        f"AuthorizedKeysFile {home}/user.pub\nPasswordAuthentication no\nPermitUserRC no\n"
        f"SetEnv HOME={home}\n"  # so that the user's own start-up files stay out of it
    )
    (home / "ssh_config").write_text(
        f"Port {port}\nIdentityFile {home}/user\nIdentitiesOnly yes\nIdentityAgent none\n"
        f"UserKnownHostsFile {home}/known_hosts\nBatchMode yes\n"
    )
    if os.geteuid() == 0:
        os.makedirs("/run/sshd", exist_ok=True)  # root's sshd needs it; Debian's service makes it
    return process.serving([sshd, "-D", "-e", "-f", str(home / "sshd_config")], {}, port)


def client(home: Path) -> str:
    return shlex.join(["ssh", "-F", str(home / "ssh_config")])
