"""Today's client and server, each against the other side of every recorded exchange."""

import asyncio
import collections
import dataclasses
import zlib

import pytest

from gcsync.engine.format.columns import ColumnReader
from gcsync.engine.format.messages import (
    AssumedLink,
    Digest,
    Literals,
    Questions,
    Replies,
    Slice,
    Speed,
)
from gcsync.engine.format.orders import Menu, RoundPlan
from gcsync.engine.steps import STEPS
from gcsync.net import keys, tcp
from gcsync.net.address import parse_address
from gcsync.net.listener import Listener
from gcsync.net.terms import Limits
from gcsync.protocol.codec import decode
from gcsync.protocol.engine import CHECK, CONFIRM, FAR, GC, NEAR
from gcsync.protocol.mending import MEND, SIFT
from gcsync.transfer.archives.messages import Abandon, Offer, Padding
from gcsync.transfer.base_messages import BuiltOn
from gcsync.transfer.inquiries import Identities
from gcsync.transfer.messages import Dropped, Failure, Notes, Want
from gcsync.transfer.notices import Notice
from gcsync.transfer.sync_messages import Seen
from gcsync.transfer.watch_messages import Changed
from tests.exchanges.recording import (
    FOLDER,
    client_has_source,
    load,
    plant,
    result_of,
    rights,
    run_client,
    staged,
)
from tests.support.transfers import KINDS, serving

NAMES = sorted(path.stem for path in FOLDER.glob("*.json"))
# An archive's recording holds what zlib packed, which zlib-ng cannot pack again.
REPLAYED = [name for name in NAMES if name != "archive" or "ng" not in zlib.ZLIB_RUNTIME_VERSION]


@pytest.fixture(autouse=True)
def _own_keys(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.delenv("GCSYNC_KEY", raising=False)


def messages(exchange):
    return [decode(bytes.fromhex(frame), KINDS) for _, _, frame in exchange["frames"]]


class RecordedOrders:
    """A policy that orders what the recorded sender did."""

    def __init__(self, exchange):
        led = (
            m for m in messages(exchange) if isinstance(m, Questions | Slice | Literals | Digest)
        )
        self._left = collections.deque(led)
        self._rounds = self._start = None
        self.given = set()

    def slice_end(self, rounds):
        self._follow(rounds)
        return self._left.popleft().end if isinstance(self._left[0], Slice) else None

    def _follow(self, rounds):
        """Pass over the literals of the passes and slices that have ended since the last call."""
        if rounds is not self._rounds:
            while self._rounds is not None and not isinstance(self._left.popleft(), Digest):
                pass
            self._menu = Menu()
        elif rounds.table.start != self._start:
            while isinstance(self._left[0], Literals):
                self._left.popleft()
        self._rounds, self._start = rounds, rounds.table.start

    def plan(self, rounds):
        self._follow(rounds)
        if not isinstance(self._left[0], Questions):
            return RoundPlan.waiting(len(rounds.agenda))
        questions = self._left.popleft()
        plan = self._menu.read(ColumnReader(questions.columns), len(rounds.agenda))
        unit = rounds.side.alphabet.bits
        self.given |= {(unit, *order) for order in zip(plan.kind, plan.mode, strict=True)}
        return plan


def essence(message):
    """All but what a compressor, a clock, a disk or a choice of words may change."""
    match message:
        case Literals() | AssumedLink() | Speed() | Notice() | Replies():
            return type(message)
        case Identities():
            return message.first_names(), len(message.source_inodes()), message.more
        case Seen() | Changed():
            return dataclasses.replace(message, disk=b""), bool(message.disk)
        case Offer():
            return dataclasses.replace(message, room_mebibytes=0)
        case Failure():
            return Failure, message.code
        case Dropped():
            return Dropped, message.number
        case Notes():
            return sorted(record[:2] for record in message.records())
        case BuiltOn():
            return message.bases(1 << 20)
        case Want():
            return message.entries(), message.later_bytes, message.digests_only
    return message


async def act(exchange, side, channel, source):
    """Send what `side` sent, and expect what the other side did."""
    for (speaker, _, frame), message in zip(exchange["frames"], messages(exchange), strict=True):
        if isinstance(message, Want):
            plant(source, exchange["meanwhile"])
        if speaker == side:
            await channel.send(bytes.fromhex(frame))
        else:
            assert essence(decode(await channel.receive(), KINDS)) == essence(message)


async def against_server(exchange, root, source):
    async with serving(root) as remote:
        connecting = tcp.connect(parse_address(remote), keys.server_key(), Limits(timeout=20))
        async with await connecting as channel:
            await act(exchange, "client", channel, source)


async def against_client(exchange, folder, source):
    channels = asyncio.Queue()

    async def hold(channel):
        channels.put_nowait(channel)
        await channels.join()

    listener = Listener(hold, keys.server_key(), "127.0.0.1", 0, Limits(timeout=20))
    client = asyncio.create_task(run_client(exchange, folder, f"127.0.0.1:{listener.port}"))
    try:
        await act(exchange, "server", await channels.get(), source)
        channels.task_done()
        assert await client == exchange["exit_code"]
    finally:
        client.cancel()
        await listener.close()


def replay(exchange, role, scratch):
    """Run today's sender or receiver. Return the orders that a sender gave."""
    source, destination = scratch / "source", scratch / "destination"
    plant(source, exchange["source"])
    plant(destination, exchange["destination"])
    is_client = (role == "sender") == client_has_source(exchange)
    against, policy = against_client if is_client else against_server, RecordedOrders(exchange)
    root = source if role == "sender" else destination
    with staged(exchange, policy), rights(exchange, root):
        asyncio.run(against(exchange, root, source))
    return policy.given


@pytest.mark.parametrize("name", REPLAYED)
def test_the_receiver(name, tmp_path):
    exchange = load(name)
    replay(exchange, "receiver", tmp_path)
    assert result_of(exchange, tmp_path / "destination") == exchange["result"]


def test_the_sender_and_that_every_step_is_recorded(tmp_path):
    given = set()
    for name in REPLAYED:
        (tmp_path / name).mkdir()
        # Where holes lie is the file system's choice, and how to guess numbers is the sender's.
        if name not in ("holes", "arrays"):
            given |= replay(load(name), "sender", tmp_path / name)
    steps = {kind for kind, step in STEPS.items() if not step.NEEDS}
    assert {kind for unit, kind, _ in given if unit == 8} >= steps | {MEND, SIFT}
    assert {kind for unit, kind, _ in given if unit == 1} >= steps - {CONFIRM, FAR}
    for kind, modes in (CHECK, 3), (NEAR, 7), (GC, 1):
        assert (kind, modes) in {order[1:] for order in given}


def test_the_messages_that_are_recorded():
    recorded = {type(message) for name in NAMES for message in messages(load(name))}
    assert set(KINDS) - recorded == {Padding, Abandon}  # as protocols/README.md says
