"""The server's side of one connection: checks the request, then takes the other role."""

import dataclasses
import os
from collections.abc import Sequence

from gcsync.engine import Options
from gcsync.errors import GcsyncError, RefusedError
from gcsync.files.disk import partials, places
from gcsync.files.disk.names import is_name, join, split
from gcsync.files.disk.tree import Tree
from gcsync.files.install.landing import Landing
from gcsync.files.plan.changes import Policy
from gcsync.protocol.versions import Capability
from gcsync.transfer.link import Channel, Link
from gcsync.transfer.messages import Pull, Push, require
from gcsync.transfer.results import Direction, Served
from gcsync.transfer.roles.receiving import Order, receive
from gcsync.transfer.roles.sending import send
from gcsync.transfer.server.share import Share
from gcsync.transfer.session import Session


async def answer(channel: Channel, share: Share) -> Served:
    """Carry out one client's request. Whatever goes wrong is told to the client and returned."""
    link = Link(channel)
    session = Session(link, share.budget)
    request: Push | Pull | None = None

    def work() -> None:
        nonlocal request
        request = session.expect_either(Push, Pull)
        if isinstance(request, Push):
            _take_push(session, share, request)
        else:
            _give_pull(session, share, request)

    try:
        await link.arrival()
        async with share.budget.turn(link):
            await link.run(work)
    except GcsyncError as error:
        return dataclasses.replace(_describe(channel, request), error=str(error))
    served = _describe(channel, request)
    assert served.direction is not None
    dry_run = isinstance(request, Push) and request.dry_run
    result = session.result(served.direction, served.path, dry_run)
    return dataclasses.replace(served, result=result)


def _describe(channel: Channel, request: Push | Pull | None) -> Served:
    direction: Direction | None = None
    path = b""
    if isinstance(request, Push):
        several = b"/" in request.names
        direction, path = "push", join(request.folder, b"" if several else request.names) or b"."
    elif isinstance(request, Pull):
        direction, path = "pull", request.path or b"."
    return Served(channel.peer, direction, os.fsdecode(path), None, None)


def _take_push(session: Session, share: Share, push: Push) -> None:
    tops = push.names.split(b"/")
    _check_names(tops)
    if share.read_only:
        raise RefusedError(share.read_only_reason)
    if push.delete and not share.allow_delete:
        raise RefusedError("The server does not allow --delete: start it with --allow-delete.")
    max_delete = push.delete_limit - 1 if push.delete_limit else None
    policy = Policy(push.checksum, push.delete, max_delete, push.exclude)
    session.ledger.itemize = push.itemize
    if share.root is None:
        root, folder = places.nearest_folder(push.folder)
    else:
        folder, root = places.confined(push.folder), share.open()
    with root, Landing(root, folder, push.folder or b".") as landing:
        receive(session, landing, Order(tops, policy, push.dry_run, push.bits))


def _give_pull(session: Session, share: Share, pull: Pull) -> None:
    auto = Capability.AUTO in session.link.channel.capabilities and not pull.balanced
    options = Options(
        delta=pull.delta,
        unit="bit" if pull.bits else "byte",
        optimize="bytes" if pull.fewest_bytes else "auto" if auto else "balanced",
    )
    top = pull.name or split(pull.path)[1]
    with _source_tree(share, pull.path, top) as tree:
        places.check_source(tree, top, pull.path)
        send(session, tree, [top], pull.exclude, options)


def _source_tree(share: Share, path: bytes, top: bytes) -> Tree:
    if share.root is None:
        _check_names([top])
        return places.trusted_tree({top: places.trusted_source(path)})
    folder, name = split(places.confined(path))
    _check_names([top])
    with share.open() as root:
        try:
            return root.below(folder, {top: name or b"."})
        except OSError as error:
            raise places.unreadable(path, error) from error


def _check_names(tops: Sequence[bytes]) -> None:
    fit = all(is_name(top) and not partials.is_partial(top) for top in tops)
    require(fit and len(set(tops)) == len(tops), "names that no sources can have")
