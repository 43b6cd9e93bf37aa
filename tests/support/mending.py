"""Strings whose changes suit mending, and policies that order it."""

import numpy as np

from gcsync.engine.format.orders import Order, RoundPlan
from gcsync.protocol.engine import CONFIRM, LIKELY


class Ordered:
    """Gives every open segment each of these orders in turn, but confirms what is likely."""

    def __init__(self, *orders):
        self._orders = iter(orders)

    def plan(self, rounds):
        plan = RoundPlan.waiting(len(rounds.agenda))
        if order := next(self._orders, None):
            plan.give(np.arange(len(plan.kind)), order)
            plan.give(rounds.table.rows.state[rounds.agenda] == LIKELY, Order(CONFIRM, 30, 1))
        return plan


def substituted(old, share, seed=0, width=1):
    """With that share of its values of `width` bytes replaced."""
    rng = np.random.default_rng(seed)
    values = np.frombuffer(old, np.uint8).reshape(-1, width).copy()
    chosen = rng.random(len(values)) < share
    values[chosen] = rng.integers(0, 256, (chosen.sum(), width))
    return values.tobytes()


def relinked(size, encode, seed=0):
    """Two versions of random code with an address in every 48 bytes, whose targets have moved.

    `encode(places, targets)` gives the bytes that refer to each target, as rows.
    """
    rng = np.random.default_rng(seed)
    code, places = rng.integers(0, 256, size, np.uint8), np.arange(16, size - 16, 48)
    targets = 0x40000 + 16 * rng.integers(0, 1 << 14, 300)[rng.integers(0, 300, len(places))]
    versions = []
    for move in 0, 0x1230 + 0x2350 * (targets >> 16):
        rows = encode(places, targets + move)
        code[places[:, None] + np.arange(rows.shape[1])] = rows
        versions.append(code.tobytes())
    return versions


def _bytes_of(*words):
    return np.stack(words, axis=1).astype("<u4").view(np.uint8)


def x86_calls(places, targets):
    return np.insert(_bytes_of(targets - places - 5), 0, 0xE8, axis=1)


def pointers(places, targets):
    return _bytes_of(0 * targets, targets, 0 * targets)


def arm64_calls(places, targets):
    return _bytes_of(0x94000000 | (targets - places >> 2) & 0x3FFFFFF)


def arm64_loads(places, targets):
    """ADRP x3, and then LDR x5, [x3, #offset]."""
    pages = (targets >> 12) - (places >> 12)
    adrp = 0x90000003 | (pages & 3) << 29 | (pages >> 2 & 0x7FFFF) << 5
    return _bytes_of(adrp, 0xF9400065 | (targets & 0xFFF) >> 3 << 10)


def names(places, targets):
    letters = np.stack([targets >> 4, targets >> 8, targets >> 12], axis=1) % 16 + ord("a")
    return np.pad(letters.astype(np.uint8), ((0, 0), (1, 1)), constant_values=ord(";"))
