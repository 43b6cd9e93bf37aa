"""The server's side of one connection: a single request, or a watch with many."""

from collections.abc import Callable

from gcsync.errors import GcsyncError
from gcsync.protocol.versions import Capability
from gcsync.transfer.link import AnyChannel, Link
from gcsync.transfer.results import Served
from gcsync.transfer.server.exchange import Exchange
from gcsync.transfer.server.share import Share
from gcsync.transfer.watch_messages import Watch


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
    return exchange.served()
