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
from gcsync.files.twoway import conflicts, reconcile, state
from gcsync.net import handshake
from gcsync.net.address import parse_address
from gcsync.protocol.versions import Capability
from gcsync.settings import LIKE_RSYNC, AllSettings
from gcsync.transfer.client.push import PushTransfer
from gcsync.transfer.client.rsync import Paths, RsyncTransfer
from gcsync.transfer.client.transfer import Route
from gcsync.transfer.server import serve
from gcsync.transfer.server.answer import answer
from gcsync.transfer.server.share import Share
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
    hard_links = {name: first for name, first in tree.items() if isinstance(first, str)}
    tree = {name: entry for name, entry in tree.items() if name not in hard_links}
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
    for name, first in hard_links.items():
        (root / name).hardlink_to(root / first)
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
        mock.patch.object(state, "_id_for", lambda name: b"the pair"),
        mock.patch.object(reconcile, "time", mock.Mock(time_ns=lambda: 0)),
        mock.patch.object(conflicts, "conflict_path", lambda path, *_: path + b".conflict"),
    ):
        yield


def client_has_source(exchange):
    return exchange["direction"] != "pull"


def result_of(exchange, root):
    """The outline of a side at the end. A sync does not carry the times of folders."""
    found = outline(root)
    for entry in found.values():
        if exchange["direction"] == "sync" and stat.S_ISDIR(int(entry[0], 8)):
            entry[1] = None
    return found


@contextlib.contextmanager
def rights(exchange, root):
    """The server of `gcsync rsync` has the rights of a shell that stands in `root`."""
    with contextlib.ExitStack() as stack:
        if exchange.get("rsync"):
            shell = Share.of_shell()
            stack.enter_context(contextlib.chdir(root))
            stack.enter_context(
                mock.patch.object(serve, "answer", lambda c, _, *more: answer(c, shell, *more))
            )
        yield


async def run_client(exchange, folder, remote):
    """Make the recorded request. Return its exit code."""
    request = _rsync if exchange.get("rsync") else _watch if "watch" in exchange else _request
    try:
        return 8 * (await asyncio.wait_for(request(exchange, folder, remote), 30)).partial
    except gcsync.GcsyncError as error:
        return error.exit_code


def _request(exchange, folder, remote, **more):
    settings, top = gcsync.Settings(**exchange["settings"]), exchange["top"]
    if exchange["direction"] == "pull":
        return gcsync.pull(f"{remote}/{top}", folder, settings, **more)
    if exchange["direction"] == "sync":
        return gcsync.sync(folder / top, remote, settings, **more)
    ask = (lambda deletion: exchange["proceed"]) if "proceed" in exchange else None
    return PushTransfer(folder / top, remote, settings, None, Route(), ask).run(**more)


async def _watch(exchange, folder, remote):
    """Change the source after each transfer but the last, and return that one's result."""
    results = asyncio.Queue()

    def on_status(status):
        if status.result is not None:
            results.put_nowait(status.result)

    watching = asyncio.create_task(_request(exchange, folder, remote, watch=on_status))
    try:
        for changes in exchange["watch"]:
            await results.get()
            plant(folder, changes)
        return await results.get()
    finally:
        watching.cancel()
        await asyncio.wait([watching])


def _rsync(exchange, folder, remote):
    """Copy the source to a path that has its name."""
    top, pulls = os.fsencode(exchange["top"]), not client_has_source(exchange)
    near = os.path.join(os.fsencode(folder), top)
    source, destination = (top, near) if pulls else (near, top)
    paths = Paths([source], destination, parse_address(remote), pulls)
    settings = AllSettings(behaviour=LIKE_RSYNC, **exchange["settings"])
    return RsyncTransfer(paths, settings, Route(), mkpath=False).run()
