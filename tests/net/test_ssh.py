"""The far end is a real process, started by a stand-in for ssh that runs it on this machine."""

import shlex
import sys

import pytest

from gcsync.errors import LinkError, ProtocolError, UsageError
from gcsync.net import ssh
from gcsync.net.address import Address, parse_address
from gcsync.net.terms import Limits
from tests.support.channels import in_event_loop

HOST = Address("host", ssh=True)
LOCAL_SHELL = """sh -c 'exec sh -c "$2"' ssh"""
ECHO = """
import asyncio
from gcsync.net import ssh, terms

async def main():
    async with await ssh.accept_stdio(terms.Limits()) as channel:
        print("a stray line", flush=True)
        await channel.send(await channel.receive(), channel.seed.to_bytes(8))

asyncio.run(main())
"""
ECHO_COMMAND = shlex.join([sys.executable, "-c", ECHO])


def test_no_path_is_part_of_the_command():
    command = ssh.ssh_command(parse_address("ssh://me@web:22/$(x)"), "ssh -i 'a b'", "~/gcsync")
    assert command == ["ssh", "-i", "a b", "-p", "22", "-l", "me", "web", "~/gcsync serve --stdio"]


@pytest.mark.parametrize(
    ("host", "rsh", "remote"),
    [("-v", "ssh", "gcsync"), ("web", "", "gcsync"), ("web", "'", "gcsync"), ("web", "ssh", "-v")],
)
def test_impossible_commands_are_refused(host, rsh, remote):
    with pytest.raises(UsageError):
        ssh.ssh_command(Address(host, ssh=True), rsh, remote)


@pytest.mark.parametrize(
    "command", [ECHO_COMMAND, f"cat | {ECHO_COMMAND} serve | cat #"], ids=["socket", "pipe"]
)
@in_event_loop
async def test_frames_and_the_seed_cross(command):
    frame = bytes(range(256)) * 4096
    async with await ssh.connect(HOST, Limits(), LOCAL_SHELL, command) as channel:
        assert (channel.bytes_sent, channel.bytes_received) == (23, 24)
        await channel.send(frame)
        assert await channel.receive() == frame
        assert await channel.receive() == channel.seed.to_bytes(8)


@pytest.mark.parametrize(
    ("rsh", "command", "kind", "cause"),
    [
        (LOCAL_SHELL, "no-such-gcsync", LinkError, "not found on host.*--remote-command"),
        (LOCAL_SHELL, "echo Hello; no-such-gcsync", LinkError, "not found on host"),
        (
            LOCAL_SHELL,
            rf"printf 'Hi\033[0m\n'; {ECHO_COMMAND}",
            ProtocolError,
            r"\('Hi\\x1b\[0m'\)",
        ),
        (LOCAL_SHELL, "yes #", ProtocolError, "prints a greeting"),
        (LOCAL_SHELL, "echo Denied >&2; exit 255 #", LinkError, r"log in to host \(Denied\)"),
        (LOCAL_SHELL, "true", LinkError, "without starting gcsync"),
        ("no-such-ssh", "gcsync", LinkError, "Cannot run no-such-ssh"),
    ],
    ids=["missing", "missing and greeting", "greeting", "endless", "login", "other", "no ssh"],
)
@in_event_loop
async def test_a_far_end_that_does_not_start_is_explained(rsh, command, kind, cause):
    with pytest.raises(kind, match=cause):
        await ssh.connect(HOST, Limits(), rsh, command)
