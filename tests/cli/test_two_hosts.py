"""The README's commands, between two network namespaces that a veth pair joins."""

import contextlib
import os
import random
import shutil
import subprocess

import pytest

from tests.support.processes import User

IP = shutil.which("ip", path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
HOST = "10.77.0.1"


def ip(command):
    subprocess.run([IP, *command.split()], check=True, capture_output=True, text=True)


@pytest.fixture
def machines(tmp_path):
    if not IP:
        pytest.skip("needs Linux and ip (Debian: iproute2)")
    first, second = spaces = [f"gcsync-{os.getpid()}-{role}" for role in ("server", "client")]
    with contextlib.ExitStack() as cleanup:
        try:
            for space in spaces:
                ip(f"netns add {space}")
                cleanup.callback(ip, f"netns delete {space}")
            ip(f"-n {first} link add lan type veth peer name lan netns {second}")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"cannot make network namespaces: {error.stderr.strip()}")
        for space, address in (first, HOST), (second, "10.77.0.2"):
            ip(f"-n {space} address add {address}/24 dev lan")
            ip(f"-n {space} link set lan up")
        yield [User(tmp_path / space, [IP, "netns", "exec", space]) for space in spaces]


def test_pair_push_and_pull(machines):
    owner, guest = machines
    old = random.Random(0).randbytes(1 << 20)
    new = old[:1000] + b"edit" + old[1000:]
    with owner.serving(owner.home / "inbox", listen=()) as server:
        assert f"gcsync pair {HOST} " in server.stdout.readline()
        (server.root / "report").write_bytes(old)
        guest.run("pull", f"{HOST}/report", code=4)
        guest.run("pair", HOST, stdin=owner.run("key").stdout)
        guest.run("pull", f"{HOST}/report")
        assert (guest.home / "report").read_bytes() == old
        (guest.home / "report").write_bytes(new)
        result = guest.json("push", "report", HOST)
        assert (server.root / "report").read_bytes() == new
        assert result["bytes_sent"] + result["bytes_received"] < len(new) / 100
