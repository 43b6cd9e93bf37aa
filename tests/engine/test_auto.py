"""What `auto` spends on each kind of link. Work is the policy's own count, never the clock's."""

import random

import numpy as np
import pytest

from gcsync.engine import Economy, LinkSpeed, Options
from gcsync.engine.economy import ALLOWANCE_MICROSECONDS
from gcsync.engine.format.messages import Speed
from gcsync.engine.policy import literal_effort, tuning
from gcsync.protocol.versions import ALL
from tests.support.engine import prose, sync, with_byte_edits

MIB = 1 << 20
LAN, SLOW, FAR = LinkSpeed(10**9, 0.0003), LinkSpeed(10**6, 0.05), LinkSpeed(10**8, 0.05)
TEXT = prose(random.Random(0), 3 * MIB)


def auto(old, new, link):
    economy = Economy(lambda: link)
    return sync(old, new, optimize="auto", economy=economy), economy


@pytest.mark.parametrize("link", [LAN, SLOW, FAR])
def test_typos_are_repaired_by_the_codes_on_any_link(link):
    run, _ = auto(TEXT, with_byte_edits(random.Random(1), TEXT, 300), link)
    assert run.stats.vt > 80 and run.stats.gc > 80
    assert run.bytes < 7000


def test_a_lan_gets_coarse_rounds_once_the_allowance_is_spent():
    rng = random.Random(2)
    new = bytearray(TEXT * 2)
    for at in range(0, len(new), 250):
        new[at : at + 9] = rng.randbytes(9)
    (_, fast), (thrifty, slow) = (auto(TEXT * 2, bytes(new), link) for link in (LAN, SLOW))
    assert fast.ordered < 1.2 * ALLOWANCE_MICROSECONDS < slow.ordered / 2
    assert thrifty.stats.literal_bytes < len(new) / 3


def test_without_any_allowance_a_large_file_with_few_edits_is_still_searched():
    rng = random.Random(3)
    old = rng.randbytes(16 * MIB)
    economy = Economy(lambda: LAN)
    economy.allowance = 0
    new = with_byte_edits(rng, old[MIB:] + old[:MIB], 10)
    assert sync(old, new, optimize="auto", economy=economy).bytes < 2 * MIB
    assert sync(old[:9000], old[:9000], optimize="auto", economy=economy).stats.literal_bytes == 0


@pytest.mark.parametrize("optimize", ["auto", "balanced"])
def test_a_long_round_trip_does_not_send_a_small_file_whole(optimize):
    old = b"".join(b'{"name": "%s", "type": "string"},\n' % word for word in TEXT.split()[:5000])
    new = old[:40_000] + b"something new" + old[40_000:120_000] + old[120_030:]
    run = sync(old, new, optimize=optimize, round_trip=0.05, economy=Economy(lambda: SLOW))
    assert run.bytes < 1500 and run.stats.rounds <= 3


def test_compression_follows_the_estimate_of_the_link():
    links = [LAN]
    effort = literal_effort(Options(optimize="auto", economy=Economy(lambda: links[-1])), 100 * MIB)
    levels = []
    for rate in 10**10, 10**9, 10**8, 2 * 10**7, 10**6:
        links.append(LinkSpeed(rate))
        levels.append(effort().level)
    assert levels == sorted(set(levels))


def test_work_that_does_not_pay_is_done_until_the_allowance_is_gone():
    options = Options(optimize="auto", economy=Economy(lambda: LAN))
    assert [options.worth(seconds=0.1, saved_bytes=1000) for _ in range(3)] == [True, True, False]
    assert options.worth(seconds=0.1, saved_bytes=20 * MIB)


def test_a_search_at_link_prices_that_settles_nothing_is_given_up():
    rng = random.Random(4)
    old = rng.randbytes(4 * MIB)
    new = bytearray(old)
    new[::97] = rng.randbytes(len(new[::97]))  # most anchors are found, and no block matches
    for side in Speed(), Speed(has_kernel=False):
        run, economy = on_sides(old, bytes(new), LinkSpeed(10**8), side)
        assert economy.ordered * economy.slowness(tuning.WITH_KERNEL) < 0.2 * 8 * run.bytes / 100


def repacked_pages(rng, pages):
    """Two versions in which content moves a little further in every page, as VACUUM moves rows."""
    old = rng.randbytes(4096 * pages)
    return old, b"".join(old[at + 40 : at + 2048] for at in range(0, len(old), 2048))


def on_sides(old, new, link, side):
    economy = Economy(lambda: link, lambda: (side, side))
    economy.allowance = 0
    return sync(old, new, optimize="auto", economy=economy), economy


def test_a_search_at_link_prices_goes_on_while_its_anchors_find_new_shifts():
    old, new = repacked_pages(random.Random(5), 1000)
    run, _ = on_sides(old, new, LinkSpeed(10**8, 0.001), Speed())
    assert run.bytes < len(new) / 3


def test_slow_peers_search_less():
    old, new = repacked_pages(random.Random(5), 500)
    sides = Speed(), Speed(has_kernel=False), Speed(has_kernel=False, slowness=16)
    work = [on_sides(old, new, LinkSpeed(6 * 10**7), side)[1].ordered for side in sides]
    assert work[0] > work[1] > work[2]


def test_numbers_are_guessed_only_if_that_pays_for_its_round_trips():
    rng = np.random.default_rng(6)
    old = rng.standard_normal(MIB // 2).astype(np.float32)
    new = old + np.float32(1e-5) * rng.standard_normal(len(old), np.float32)

    def guessed(round_trip):
        economy = Economy(lambda: LinkSpeed(10**8, round_trip))
        run = sync(old.tobytes(), new.tobytes(), optimize="auto", economy=economy, capabilities=ALL)
        return run.stats.repairs["numbers"]

    assert (guessed(0.001), guessed(0.2)) == (len(new), 0)
