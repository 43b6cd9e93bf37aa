"""Real peers for sync and watching: a server on loopback that lasts for a whole scenario."""

import asyncio
import contextlib
import functools
import inspect
import stat

import gcsync
from tests.support.trees import snapshot


def scenario(test):
    """Run an `async def` test, with a `Peers` in place of `tmp_path`."""

    async def main(tmp_path, **others):
        async with contextlib.aclosing(Peers(tmp_path)) as peers:
            await peers.serve()
            await test(peers, **others)

    @functools.wraps(test)
    def run(tmp_path, **others):
        asyncio.run(main(tmp_path, **others))

    first, *rest = inspect.signature(test).parameters.values()
    run.__signature__ = inspect.Signature([first.replace(name="tmp_path"), *rest])
    return run


def tree(root):
    """Without the times of folders and links, which a sync does not carry."""
    found = snapshot(root)
    return {path: (mode, time * stat.S_ISREG(mode), c) for path, (mode, time, c) in found.items()}


def texts(root):
    return {p: c.decode() for p, (mode, _, c) in snapshot(root).items() if stat.S_ISREG(mode)}


class Peers:
    def __init__(self, home):
        self.home, self.port, self.log = home, 0, []
        self.here, self.there = home / "laptop/top", home / "served/top"
        self.here.mkdir(parents=True)
        self.there.parent.mkdir()
        self._server, self._tasks = contextlib.AsyncExitStack(), []

    async def serve(self, allow_delete=True, **options):
        """Start the server, or restart it on the same port."""
        await self.stop_serving()
        options |= {"allow_delete": allow_delete, "on_served": self.log.append}
        serving = gcsync.serve(self.there.parent, bind="127.0.0.1", port=self.port, **options)
        self.port = (await self._server.enter_async_context(serving)).port
        self.address = f"127.0.0.1:{self.port}"

    async def stop_serving(self):
        await self._server.aclose()

    async def aclose(self):
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self.stop_serving()

    async def sync(self, folder=None, *, merge=False, force=False, name=None, **settings):
        settings = gcsync.Settings(itemize=True, optimize="balanced", **settings)
        folder = folder or self.here
        return await gcsync.sync(
            folder, self.address, settings, merge=merge, force=force, name=name
        )

    async def converge(self, **options):
        """Sync, and check that the sides are equal and that a further run does nothing."""
        result = await self.sync(**options)
        assert (result.failures, result.pending) == ((), ())
        assert tree(self.here) == tree(self.there)
        again = await self.sync()
        assert (again.changes, again.conflicts, again.failures) == ((), (), ())
        return result

    async def watch(self, command, folder=None, bwlimit=None, on_progress=None, **settings):
        """Start watching, and return once the first exchange is over."""
        folder, watch = folder or self.here, Watch()
        ends = (
            (f"{self.address}/top", folder.parent) if command == "pull" else (folder, self.address)
        )
        call = getattr(gcsync, command)(
            *ends,
            gcsync.Settings(optimize="balanced", **settings),
            bwlimit=bwlimit,
            on_progress=on_progress,
            watch=watch.append,
        )
        watch.task = asyncio.create_task(call)
        self._tasks.append(watch.task)
        await watch.until(lambda: watch.results)
        return watch


class Watch(list):
    """Every status so far."""

    @property
    def results(self):
        return [status.result for status in self if status.result]

    async def until(self, condition):
        async with asyncio.timeout(30):
            while True:
                with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                    if condition():
                        return
                if self.task.done():
                    await self.task
                await asyncio.sleep(0.02)
