"""What probes tell a channel about its link."""

import pytest

from gcsync.errors import ProtocolError
from gcsync.net.meter import Meter
from gcsync.net.records import Mark
from gcsync.net.terms import Limits
from tests.support.channels import in_event_loop, linked, speaking


def test_one_slow_sample_misleads_nobody():
    meter, now = Meter(round_trip=0.5), 0.0
    for seconds in 0.01, 0.01, 3.0, 0.01:
        assert meter.on_flight(1_000_000, now)
        meter.on_echo(now := now + seconds)
    assert meter.typical.rate == pytest.approx(1e8)
    assert meter.round_trip == pytest.approx(0.01)


def test_small_flights_cost_no_probe():
    meter = Meter(round_trip=0.001)
    assert not any(meter.on_flight(1000, now) for now in range(1000))


@in_event_loop
async def test_a_probe_mends_the_round_trip_of_a_slow_handshake():
    async with linked() as (client, _, _):
        client._meter.round_trip = 100.0
        await client.probe()
        assert client.round_trip < 100


@in_event_loop
async def test_an_echo_that_answers_nothing_ends_the_connection():
    async with linked() as (client, server, _):
        client._write(Mark.ECHO)
        with pytest.raises(ProtocolError, match="out of turn"):
            await server.receive()


@pytest.mark.parametrize(("version", "remarks"), [(1, 1), (2, 0)])
@in_event_loop
async def test_a_timeout_that_the_peer_cannot_count_is_not_cut_silently(version, remarks):
    with speaking(version):
        async with linked(Limits(10_000), Limits(0)) as (client, _, _):
            assert len(client.remarks) == remarks
