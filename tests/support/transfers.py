"""Whole transfers with a real server on loopback, and a tap that sees or forges their messages."""

import asyncio
import contextlib
import shutil
import subprocess
from unittest import mock

import gcsync
from gcsync.net import handshake, keys, tcp
from gcsync.net.address import Address
from gcsync.net.listener import Listener
from gcsync.net.terms import Limits
from gcsync.protocol.codec import decode, encode
from gcsync.settings import AllSettings
from gcsync.transfer.catalog import KINDS
from tests.support.trees import snapshot


class Cut(Exception):
    """Raised by a tap to cut the link."""


class Sync:
    """Call it to bring `name` from `source` to `target`, by a push, a pull or a local copy."""

    def __init__(self, folder, direction):
        self.direction, self.server = direction, {}
        self.source, self.target = folder / "source", folder / "target"
        self.source.mkdir()
        self.target.mkdir()

    def __call__(self, name="tree", *, tap=None, land_as=None, into="", **settings):
        """`name` may be a list, but not in a pull. `into` is a folder below the target."""
        return asyncio.run(self._run(name, tap, land_as, into, AllSettings(**settings)))

    def exactly(self, *arguments, **options):
        """Sync, and check that nothing failed and that the two sides are equal."""
        result = self(*arguments, **options)
        assert result.failures == (), result.failures
        wanted, found = snapshot(self.source), snapshot(self.target)
        assert found == wanted, sorted({path for path, _ in wanted.items() ^ found.items()})
        return result

    async def _run(self, name, tap, land_as, into, settings):
        sources = [self.source / each for each in ([name] if isinstance(name, str) else name)]
        if self.direction == "local":
            assert tap is None
            return await gcsync.push(sources, self.target / into, settings, name=land_as)
        pushing = self.direction == "push"
        async with serving(self.target if pushing else self.source, tap, **self.server) as remote:
            if pushing:
                return await gcsync.push(sources, f"{remote}/{into}", settings, name=land_as)
            return await gcsync.pull(f"{remote}/{name}", self.target / into, settings, name=land_as)


class TwoWay(Sync):
    """Like `Sync`, but by `gcsync sync`, after a last sync that left both sides like the target.

    The target is the served folder in the direction "sync-push", and the local one in "sync-pull".
    """

    is_paired = False

    async def _run(self, name, tap, land_as, into, settings):
        here, there = self.source, self.target
        if self.direction == "sync-pull":
            here, there = there, here
        settings = gcsync.Settings(exclude=settings.exclude, checksum=settings.checksum)
        if not self.is_paired:
            self.is_paired, self._port = True, 0
            with self._source_like_the_target(name):
                await self._sync(here / name, there, settings, None)
        return await self._sync(here / name, there, settings, tap)

    async def _sync(self, folder, served, settings, tap):
        assert tap is None
        async with gcsync.serve(served, bind="127.0.0.1", port=self._port, allow_delete=True) as it:
            self._port = it.port
            return await gcsync.sync(folder, f"127.0.0.1:{it.port}", settings)

    @contextlib.contextmanager
    def _source_like_the_target(self, name):
        source, target, aside = self.source / name, self.target / name, self.source / "aside"
        target.mkdir(exist_ok=True)
        source.rename(aside)
        subprocess.run(["cp", "-a", target, source], check=True)
        yield
        for entry in list(source.iterdir()):
            shutil.rmtree(entry) if entry.is_dir() and not entry.is_symlink() else entry.unlink()
        for entry in aside.iterdir():
            entry.rename(source / entry.name)
        aside.rmdir()

    def exactly(self, *arguments, **options):
        """Two-way sync does not carry the times of folders and symlinks."""
        result = self(*arguments, **options)
        assert result.failures == (), result.failures
        wanted, found = (
            {path: content for path, (_, _, content) in snapshot(root).items()}
            for root in (self.source, self.target)
        )
        assert found == wanted
        return result


@contextlib.asynccontextmanager
async def serving(root, tap=None, watch=None, **options):
    """Yield the address of a server.

    `tap` gets each message of either side, and may return a list of messages or raw frames to
    pass on in its place. `watch` gets the side that spoke, and the message.
    """
    options = {"allow_delete": True, **options}
    async with gcsync.serve(root, bind="127.0.0.1", port=0, **options) as server:
        if tap is None and watch is None:
            yield f"127.0.0.1:{server.port}"
            return

        async def forward(side, origin, destination):
            with contextlib.suppress(gcsync.LinkError, Cut):
                while True:
                    frame = await origin.receive()
                    message = decode(frame, KINDS)
                    forged = tap(message) if tap else watch(side, message)
                    frames = [frame] if forged is None else forged
                    await destination.send(*(f if type(f) is bytes else encode(f) for f in frames))

        async def join(client):
            async with await tcp.connect(Address("127.0.0.1", server.port), key, Limits()) as far:
                ends = ("client", client, far), ("server", far, client)
                ways = [asyncio.create_task(forward(*end)) for end in ends]
                try:
                    await next(asyncio.as_completed(ways))
                finally:
                    for way in ways:
                        way.cancel()

        key = keys.server_key()
        listener = Listener(join, key, "127.0.0.1", 0, Limits())
        try:
            # The tap joins two channels, and with two seeds no hash would ever match.
            with mock.patch.object(handshake, "SEED_BYTES", 0):
                yield f"127.0.0.1:{listener.port}"
        finally:
            await listener.close()


def once_at(kind, action):
    """A tap that calls `action` before the first message of a kind is delivered."""
    pending = [action]

    def tap(message):
        if isinstance(message, kind) and pending:
            pending.pop()()

    return tap


def cut_after(count):
    """A tap that cuts the link once so many bytes have passed."""

    def tap(message):
        nonlocal count
        if count < 0:
            raise Cut
        count -= len(encode(message))

    return tap


def wire(result):
    return result.bytes_sent + result.bytes_received


def failures(result):
    return {problem.path: problem.reason for problem in result.failures}


def changes(result):
    return {change.path: change.action for change in result.changes}
