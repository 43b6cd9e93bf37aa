"""What a transfer takes its link to be."""

import asyncio
import random
import types

import pytest

import gcsync
from gcsync.protocol.versions import NONE, Capability
from gcsync.transfer.link_speed import LAN_RATE, Estimate, LinkMeter
from tests.support.channels import speaking
from tests.support.transfers import serving


def test_one_slow_round_trip_is_outvoted_by_the_next():
    estimate = Estimate(0.08)
    assert estimate.speed == gcsync.LinkSpeed(10**6, 0.08, "round trip")
    estimate.exchange(100, 0.001)
    estimate.exchange(100, 0.5)
    assert estimate.speed == gcsync.LinkSpeed(LAN_RATE, 0.001, "round trip")


def test_a_slow_peer_is_not_taken_for_a_slow_link():
    estimate = Estimate(0.001)
    for _ in range(5):
        estimate.exchange(25_000, 0.2)
    assert estimate.speed.bits_per_second == LAN_RATE


def test_a_fast_rate_is_believed_at_once():
    estimate = Estimate(0.05)
    estimate.exchange(1_000_000, 0.08)
    assert estimate.speed.bits_per_second == 10**8


def test_a_limit_is_the_rate_unless_the_link_is_far_slower():
    estimate = Estimate(0.001, bwlimit=1_000_000)
    assert estimate.speed == gcsync.LinkSpeed(8 * 10**6, 0.001, "bwlimit")
    estimate.exactly(900_000)
    assert estimate.speed.basis == "bwlimit"
    estimate.exactly(100_000)
    assert estimate.speed.bits_per_second == 800_000


def assumed(tmp_path, direction, optimize):
    here, there = tmp_path / "here", tmp_path / "there"
    here.mkdir(), there.mkdir()
    ((here if direction == "push" else there) / "data").write_bytes(random.randbytes(5000))
    settings = gcsync.Settings(optimize=optimize)

    async def run():
        async with serving(there) as remote:
            if direction == "push":
                return await gcsync.push(here / "data", remote, settings, bwlimit=250_000)
            return await gcsync.pull(f"{remote}/data", here, settings, bwlimit=250_000)

    return asyncio.run(run()).link


@pytest.mark.parametrize("direction", ["push", "pull"])
def test_the_client_learns_what_was_assumed(tmp_path, direction):
    link = assumed(tmp_path, direction, "auto")
    assert (link.bits_per_second, link.basis) == (2_000_000, "bwlimit")


@pytest.mark.parametrize("direction", ["push", "pull"])
def test_balanced_assumes_nothing(tmp_path, direction):
    assert assumed(tmp_path, direction, "balanced") is None


def test_a_server_that_lacks_auto_is_not_asked_for_it(tmp_path):
    with speaking(without=Capability.AUTO):
        assert assumed(tmp_path, "pull", "auto") is None


def test_the_first_probes_cannot_make_a_link_slow():
    channel = types.SimpleNamespace(
        round_trip=0.001, bwlimit=0, capabilities=NONE, bytes_sent=0, bytes_received=0
    )
    meter = LinkMeter(types.SimpleNamespace(channel=channel))
    link = meter.options(delta=2, unit="byte", optimize="auto").economy.link
    channel.saturated, channel.throughput, channel.bytes_sent = True, 2e6, 300_000
    assert link().bits_per_second == LAN_RATE
    channel.bytes_sent = 600_000
    assert link().bits_per_second == 16e6
