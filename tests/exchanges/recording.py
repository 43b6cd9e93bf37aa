"""The files of protocols/exchanges: what they hold, and how one is acted out."""

import asyncio
import contextlib
import json
import os
import stat
from pathlib import Path
from unittest import mock

from blake3 import blake3

import gcsync
from gcsync.engine import sender
from gcsync.net import handshake
from gcsync.protocol.versions import Capability
from tests.support.channels import speaking
from tests.support.trees import snapshot

FOLDER = Path(__file__).parents[2] / "protocols" / "exchanges"


def load(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def outline(root):
    """The mode, time and content's hash of everything below `root`, by path."""
    found = {}
    for path, (mode, time, content) in sorted(snapshot(root).items()):
        content = os.fsencode(content) if isinstance(content, str) else content or b""
        found[path] = [f"{mode:o}", time, blake3(content).hexdigest(8)]
    return found


def plant(root, tree):
    """Make a recorded tree."""
    root.mkdir(exist_ok=True)
    for name, (mode, _, *content) in tree.items():
        path, mode = root / name, int(mode, 8)
        if stat.S_ISDIR(mode):
            path.mkdir()
        elif stat.S_ISLNK(mode):
            path.symlink_to(os.fsdecode(bytes.fromhex(content[0])))
        else:
            with path.open("wb") as file:
                for part in content:
                    if isinstance(part, int):
                        file.truncate(file.seek(part, os.SEEK_CUR))
                    else:
                        data, times = (part, 1) if isinstance(part, str) else part
                        file.write(bytes.fromhex(data) * times)
    for name, (mode, time, *_) in tree.items():
        path = root / name
        os.utime(path, ns=(time, time), follow_symlinks=False)
        if not path.is_symlink():
            path.chmod(stat.S_IMODE(int(mode, 8)))


@contextlib.contextmanager
def staged(exchange, policy):
    """The channel is as recorded, with the seed 0, and `policy` leads every pass."""
    stated = exchange.get("capabilities", [])
    lacking = Capability(sum(each.value for each in Capability if each.name not in stated))
    with (
        speaking(exchange.get("version", 1), lacking),
        mock.patch.object(sender, "slice_end", policy.slice_end),
        mock.patch.object(handshake, "SEED_BYTES", 0),
        mock.patch.object(sender, "default_policy", lambda options: policy),
        mock.patch.object(sender, "CollisionPolicy", lambda: policy),
    ):
        yield


async def run_client(exchange, folder, remote):
    """Make the recorded request. Return its exit code."""
    settings = gcsync.Settings(**exchange["settings"])
    if exchange["direction"] == "push":
        transfer = gcsync.push(folder / exchange["top"], remote, settings)
    else:
        transfer = gcsync.pull(f"{remote}/{exchange['top']}", folder, settings)
    try:
        return 8 * (await asyncio.wait_for(transfer, 30)).partial
    except gcsync.GcsyncError as error:
        return error.exit_code
