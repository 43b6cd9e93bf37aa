"""The transfers that were recorded. Each has a fixed script of orders in place of a policy."""

import random

from gcsync.engine.format.orders import Order, RoundPlan
from gcsync.protocol import engine as o
from gcsync.protocol.engine import AMBIGUOUS, LIKELY
from tests.support.engine import prose, slipped
from tests.support.trees import LONG_AGO, noise

SETTLE = Order(o.CHECK, 20, 1, 1, mode=o.FINAL)
BLOCKS = Order(o.CHECK, 20, 8, 8, mode=o.FINAL)


class Script:
    """Each round has an order, or orders by the size of the drift. Each pass has its rounds."""

    def __init__(self, passes):
        self._passes = iter(passes)

    def plan(self, rounds):
        if not rounds.number:
            self._rounds = iter(next(self._passes, ()))
        order, table = next(self._rounds, Order()), rounds.table
        plan, state = RoundPlan.waiting(len(rounds.agenda)), table.rows.state[rounds.agenda]
        for place, drift in enumerate(abs(table.drift[rounds.agenda]).tolist()):
            plan.give([place], order.get(drift, order.get(None)) if type(order) is dict else order)
        plan.give(state == AMBIGUOUS, Order(o.PARITY, 9))
        plan.give(state == LIKELY, Order(o.CONFIRM, 14, 2 if rounds.number < 2 else 1))
        return plan


def file(*parts, mode="100644", age=0):
    return [mode, LONG_AGO - age, *(p.hex() if isinstance(p, bytes) else p for p in parts)]


def folder(**files):
    return {"t": file(mode="40755")} | {f"t/{name}": entry for name, entry in files.items()}


def scenario(about, source, destination, *passes, direction="push", meanwhile=None, **settings):
    return {
        "about": about,
        "direction": direction,
        "top": next(iter(source), "missing"),
        "settings": settings,
        "source": source,
        "destination": destination,
        "meanwhile": meanwhile or {},
    }, Script(passes)


def pair(about, old, new, *passes, **settings):
    return scenario(about, {"f": file(new)}, {"f": file(old, age=9)}, *passes, **settings)


def scenarios():
    rng = random.Random(0)
    a, text = noise(1500), prose(rng, 900)
    yield "first-copy", scenario("A new file goes as literals.", {"f": file(text)}, {})
    yield (
        "checks",
        pair(
            "Short checks, some of which collide; confirmations; edges; a dictionary.",
            text,
            text[:100] + b"some words" + text[100:500] + text[560:].upper()[:99] + text[659:],
            [
                Order(o.CHECK, 2, 24, 8),
                Order(o.CHECK, 16, 4, 4, reach=1, mode=o.FINAL | o.FIRM_ONLY),
                Order(o.CHECK, 16, 3, 4, reach=1, mode=o.FINAL),
            ],
        ),
    )
    yield (
        "anchors",
        pair(
            "Near and far anchors, some of which move out of a run or are not sent.",
            a[:500] + bytes(400) + a[500:],
            a[1000:] + a[:200] + a[230:500] + bytes(420) + a[500:1000],
            [
                Order(o.NEAR, 12, 12, span=32, reach=11),
                {0: SETTLE, None: Order(o.FAR, 8, 2, span=16, reach=3)},
                BLOCKS,
            ],
        ),
    )
    yield (
        "rare-landmarks",
        pair(
            "Far anchors whose landmarks take the hash as well as the sieve.",
            noise(4000),
            noise(4000)[1500:] + noise(4000)[:1500],
            [Order(o.FAR, 8, 5, span=48, reach=9), BLOCKS, BLOCKS],
        ),
    )
    two = noise(250, 547)  # two of its bytes can be restored in two ways
    yield (
        "byte-codes",
        scenario(
            "VT and GC repairs, a GC failure, and an extra parity.",
            folder(a=file(a[:300]), b=file(two), c=file(a[600:800])),
            folder(
                a=file(a[:9] + a[10:300], age=9),
                b=file(two[:60] + two[61:180] + two[181:], age=9),
                c=file(a[600:650] + b"three" + a[653:800], age=9),
            ),
            [
                {1: Order(o.VT, 10), 2: Order(o.GC, 5, 2)},
                BLOCKS,
            ],
        ),
    )
    by_drift = {0: SETTLE, 1: Order(o.VT, 8), 2: Order(o.GC, 8, 2), 3: Order(o.GC, 0, 3)}
    yield (
        "bit-codes",
        pair(
            "Anchors on bits with every mode, VT and GC on bits, and literals of bits.",
            slipped(rng, a[:200], 16),
            a[:200],
            [
                Order(o.NEAR, 9, 10, span=25, mode=o.BETWEEN | o.UNIQUE | o.NO_CUT),
                by_drift | {None: Order(o.NEAR, 9, 2, span=40, mode=o.BETWEEN | o.NO_CUT)},
            ],
            unit="bit",
        ),
    )
    yield (
        "bit-parity",
        pair(
            "GC on bits for edits of any kinds, and an extra parity.",
            bytes.fromhex("8523e35f4080"),
            bytes.fromhex("8523f35f4080"),
            [Order(o.GC, 8, 2, mode=o.MIXED)],
            unit="bit",
        ),
    )
    yield (
        "collision",
        pair(
            "A check of no bits passes, the digest fails, and a second pass repairs the result.",
            a[:600],
            a[:300] + b"!" + a[301:600],
            [SETTLE._replace(width=0)],
            [BLOCKS, BLOCKS],
        ),
    )
    table = b"".join(bytes([n % 256, n // 256, *bytes(14)]) for n in range(0, 900, 3))
    yield (
        "xz",
        scenario(
            "A pull whose literals go in xz.",
            {"f": file(table)},
            {},
            direction="pull",
            optimize="bytes",
        ),
    )
    yield (
        "frames",
        scenario(
            "Literals of many messages, in two zstd frames with a dictionary each.",
            {"f": file([b"fresh it".hex(), 9 << 17], [b"known it".hex(), 3 << 17])},
            {"f": file([b"known it".hex(), 3 << 17], age=9)},
            [BLOCKS._replace(amount=4)],
        ),
    )
    many = {f"file-number-{n:03}": file(age=n) for n in range(60)}
    yield "unchanged", scenario("A summary settles a tree.", folder(**many), folder(**many))
    yield (
        "listing",
        scenario(
            "The engine syncs a listing. An entry is created, one retouched and one deleted.",
            folder(**many | {"file-number-007": file(mode="100600", age=7), "new": file(b"hi")}),
            folder(**many, old=file()),
            [Order(o.NEAR, 10, 2, span=16, reach=8), BLOCKS, BLOCKS],
            delete=True,
            max_delete=5,
            itemize=True,
        ),
    )
    kinds = {
        ".gcsyncignore": file(b"*.log\n"),
        "a.log": file(b"ignored"),
        "b.tmp": file(b"excluded"),
        "link": file(b"../elsewhere", mode="120777"),
        "sticky": file(mode="41777", age=2 * LONG_AGO),
        "sticky/new\nline": file(b"x", mode="100755"),
    }
    yield (
        "kinds",
        scenario(
            "A pull of a link, modes, a time before 1970, an odd name and patterns.",
            folder(**kinds),
            {},
            direction="pull",
            exclude=["*.tmp"],
        ),
    )
    yield "holes", scenario("A sparse file.", {"f": file(1 << 20, b"end")}, {})
    yield (
        "dry-run",
        scenario(
            "A dry run compares files by their digests.",
            folder(a=file(b"same"), b=file(b"mine")),
            folder(a=file(b"same"), b=file(b"ours")),
            dry_run=True,
            checksum=True,
        ),
    )
    yield (
        "dropped",
        scenario(
            "A source changes after it was listed.",
            folder(a=file(b"steady"), b=file(b"before")),
            {},
            meanwhile={"t/b": file(b"after!", age=9)},
        ),
    )
    yield "failure", scenario("A pull of what is not there.", {}, {}, direction="pull")
