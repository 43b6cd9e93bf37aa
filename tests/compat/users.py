"""Users of the released version, and routes between a client and a server of either version."""

import contextlib
import os
import shlex
import subprocess
import sys

import pytest

from tests.support.processes import User

RELEASE = os.environ.get("GCSYNC_RELEASE")
RELEASED = os.environ.get("GCSYNC_RELEASED")
"""The virtual environment that holds that release."""

since_0_2 = pytest.mark.skipif(RELEASE == "0.1", reason="0.1 lacks this")


class ReleasedUser(User):
    def start(self, *arguments, env=None, **options):
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        command = [python_of(self), "-I", "-m", "gcsync", *arguments]
        env = self.env | (env or {})
        return subprocess.Popen(command, cwd=self.home, env=env, text=True, **pipes | options)


def python_of(user):
    return f"{RELEASED}/bin/python" if isinstance(user, ReleasedUser) else sys.executable


class Route:
    """Syncs `source / name` into `target`, by a push or by a pull."""

    def __init__(self, client, direction, folder):
        self.client, self.direction = client, direction
        self.source, self.target = folder / "source", folder / "target"
        self.served = self.target if direction == "push" else self.source
        self.address, self.options = None, []
        for side in self.source, self.target:
            side.mkdir(exist_ok=True)

    @contextlib.contextmanager
    def to(self, server, rsh=None):
        """Reach that user's gcsync over TCP, or through ssh if `rsh` is given."""
        if rsh:
            far = shlex.join([python_of(server), "-P", "-m", "gcsync"])
            self.address = f"ssh://127.0.0.1{self.served}"
            self.options = ["-e", rsh, "--remote-command", far]
            yield self
        else:
            with server.serving(self.served, "--allow-delete") as process:
                self.address = process.address
                yield self

    def arguments(self, name):
        if self.direction == "push":
            return ["push", self.source / name, self.address, *self.options]
        return ["pull", f"{self.address}/{name}", self.target, *self.options]

    def sync(self, name, *options, code=0):
        return self.client.json(*self.arguments(name), *options, code=code)


def wire(result):
    return result["bytes_sent"] + result["bytes_received"]
