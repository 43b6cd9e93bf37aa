"""The server's side of one connection: a single request, or a watch with many."""

import asyncio
from collections.abc import Callable

from gcsync.errors import GcsyncError
from gcsync.protocol.versions import Capability
from gcsync.transfer.link import AnyChannel, Link
from gcsync.transfer.results import Served
from gcsync.transfer.server.exchange import Exchange
from gcsync.transfer.server.share import Share
from gcsync.transfer.watch_messages import Watch
from gcsync.transfer.watching.tidying import tidy_up

_LARGE_BYTES = 32 << 20  # of content, whose buffers would stay in the heap of the transfer's thread
_CLOSING_SECONDS = 0.05


async def answer(
    channel: AnyChannel, share: Share, log: Callable[[Served], None] = lambda served: None
) -> Served:
    """Carry out one client's request. Whatever goes wrong is told to the client and returned.

    The exchanges of a client that watches go to `log` as they end.
    """
    link = Link(channel)
    exchange = Exchange(link, share)
    try:
        if isinstance(await link.arrival(), Watch) and Capability.SESSIONS in channel.capabilities:
            from gcsync.transfer.server.watch import attend

            return await attend(link, share, log)
        async with share.budget.turn(link):
            await link.run(exchange.carry_out)
    except GcsyncError as error:
        return exchange.served(error)
    finally:
        if exchange.session.content_bytes >= _LARGE_BYTES:
            asyncio.get_running_loop().call_later(_CLOSING_SECONDS, tidy_up)
    return exchange.served()
