"""The server's side of a connection that stays open. Between exchanges it holds no turn."""

import asyncio
import contextlib
from collections.abc import Callable

from gcsync.errors import GcsyncError, LinkError, RefusedError
from gcsync.files.disk import places
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.scan import Scan
from gcsync.files.listing.scope import Scope
from gcsync.files.watching.watcher import Watcher
from gcsync.net.terms import LinkCut
from gcsync.protocol.versions import Capability
from gcsync.settings import AllSettings
from gcsync.transfer.further_settings import FurtherSettings
from gcsync.transfer.link import Link
from gcsync.transfer.messages import Pull
from gcsync.transfer.results import Served
from gcsync.transfer.roles.request import Request
from gcsync.transfer.server.exchange import Exchange, check_sending, source_tree
from gcsync.transfer.server.share import Share
from gcsync.transfer.sync_messages import pack_mounts
from gcsync.transfer.watch_messages import Changed, Only, Watch, packed
from gcsync.transfer.watching.tidying import make_no_more_heaps, tidy_up
from gcsync.transfer.watching.waiting import first_of

_LONG_SECONDS = 0.5


async def attend(link: Link, share: Share, log: Callable[[Served], None]) -> Served:
    """Log the first exchange and each that changes something, and return how it all ended."""
    exchange, first = Exchange(link, share), True
    link.may_withdraw = Capability.MARKS in link.channel.capabilities
    make_no_more_heaps()
    try:
        async with contextlib.AsyncExitStack() as stack:
            watch, settings = await link.run(lambda: _read_watch(exchange, share))
            watcher = None
            if watch.name:
                watcher = await stack.enter_async_context(_watcher(link, share, watch, settings))
                await _tell(link, watcher, watch.name, Scope.whole([watch.name]))
            while True:
                if watcher and await first_of(link.arrival(), watcher.wait()) == 1:
                    await _tell(link, watcher, watch.name, watcher.take())
                    continue
                if isinstance(await link.arrival(), Pull) and watcher and not first:
                    # The client pulls everything, as it does to catch up. Sizes and mtimes would
                    # not show it a write that has kept both.
                    await watcher.look_now()
                    if not (changed := watcher.take()).is_empty:
                        await _tell(link, watcher, watch.name, changed)
                exchange = Exchange(link, share)
                telling = asyncio.create_task(_tell_meanwhile(link, watcher, watch.name))
                try:
                    async with share.budget.turn(link):
                        await link.run(lambda: _carry_out(exchange))  # noqa: B023
                finally:
                    telling.cancel()
                served = exchange.served()
                if first or exchange.session.ledger.counts.total():
                    log(served)
                first = False
                link.start_over()
                tidy_up()
    except LinkCut:  # which is how every client ends a watch
        return exchange.served(LinkError("Watching has ended: the client has gone."))
    except GcsyncError as error:
        return exchange.served(LinkError(f"Watching has ended. {error}"))


def _read_watch(exchange: Exchange, share: Share) -> tuple[Watch, AllSettings]:
    session = exchange.session
    watch = session.expect(Watch)
    settings = AllSettings()
    if watch.name:
        places.check_name(watch.name)
        share.place_of(watch.path)  # which refuses a path that leaves the root
        settings = AllSettings(**session.expect(FurtherSettings).values("sender"))
        check_sending(share, settings)
        if settings.follows_links and not share.trusted:
            raise RefusedError(
                "A server watches through no symlink: leave out --copy-links, or use ssh."
            )
    return watch, settings


def _carry_out(exchange: Exchange) -> None:
    session = exchange.session
    scoped = isinstance(session.link.peek(), Only)
    exchange.carry_out(session.expect(Only).scope() if scoped else None)


def _watcher(link: Link, share: Share, watch: Watch, settings: AllSettings) -> Watcher:
    def open_tree() -> Tree:
        return source_tree(share, watch.path, watch.name)

    def scan(tree: Tree, scope: Scope) -> Scan:
        request = Request([watch.name], settings, watch.exclude, scope)
        return request.scan_sources(tree, lambda count: None)

    def notify(sentence: str) -> None:
        link.notify(f"At the server: {sentence}")

    return Watcher({watch.name: share.place_of(watch.path)}, open_tree, scan, notify)


async def _tell(link: Link, watcher: Watcher, root: bytes, scope: Scope) -> None:
    await link.post(_changed(watcher, root, scope))


async def _tell_meanwhile(link: Link, watcher: Watcher | None, root: bytes) -> None:
    """During a long exchange, so that the client can fetch small files on a second connection."""
    await asyncio.sleep(_LONG_SECONDS)
    while watcher is not None:
        await watcher.wait()
        link.interject(_changed(watcher, root, watcher.take()))


def _changed(watcher: Watcher, root: bytes, scope: Scope) -> Changed:
    disk, filled, mounts = watcher.condition(root)
    return Changed(*packed(scope), disk, filled, pack_mounts(mounts))
