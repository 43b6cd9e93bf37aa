"""Real `gcsync` processes, each run as a user of its own."""

import contextlib
import json
import os
import re
import subprocess
import sys
import time

import pytest

GCSYNC = [sys.executable, "-m", "gcsync"]
# Without the last two, output is buffered and modules are cached as they are for users.
UNSET = ("GCSYNC_KEY", "PYTHONUNBUFFERED", "PYTHONDONTWRITEBYTECODE")


class User:
    """Someone with a home folder and keys. `prefix` goes before each command."""

    def __init__(self, home, prefix=()):
        home.mkdir(parents=True, exist_ok=True)
        self.home, self.prefix = home, prefix
        self.env = {name: value for name, value in os.environ.items() if name not in UNSET}
        self.env |= {"HOME": str(home), "XDG_CONFIG_HOME": str(home / ".config")}

    def start(self, *arguments, env=None, **options):
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        return subprocess.Popen(
            [*self.prefix, *GCSYNC, *arguments],
            cwd=self.home,
            env=self.env | (env or {}),
            text=True,
            **pipes | options,
        )

    def run(self, *arguments, code=0, stdin="", env=None):
        """Run a command to its end, and check its exit code."""
        with running(self.start(*arguments, env=env)) as process:
            out, err = process.communicate(stdin, timeout=100)
        assert "Traceback" not in err, err
        assert process.returncode == code, err
        return subprocess.CompletedProcess(arguments, code, out, err)

    def json(self, *arguments, **options):
        return json.loads(self.run(*arguments, "--json", **options).stdout)

    @contextlib.contextmanager
    def serving(self, root, *options, listen=("--bind", "127.0.0.1", "--port", "0")):
        """Yield a server's process, with its `root` and the `address` that it announced."""
        root.mkdir(exist_ok=True)
        with running(self.start("serve", root, *listen, *options)) as server:
            announced = re.match(r"Serving .* on (\S+)", server.stdout.readline())
            assert announced, server.stderr.read()
            server.root, server.address = root, announced[1]
            yield server


@contextlib.contextmanager
def running(process):
    """Make sure that a process does not outlive the block."""
    with process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            pytest.fail("The awaited condition never came true.")
        time.sleep(0.01)
