"""The transfers that were recorded."""

import io
import random
import zipfile

from gcsync.engine.format.orders import Order
from gcsync.protocol import engine as o
from gcsync.protocol.mending import MEND, SIFT
from tests.exchanges.scripting import file, folder, pair, scenario
from tests.support import arrays
from tests.support.engine import prose, slipped
from tests.support.trees import LONG_AGO, noise

SETTLE = Order(o.CHECK, 20, 1, 1, mode=o.FINAL)
BLOCKS = Order(o.CHECK, 20, 8, 8, mode=o.FINAL)


def zipped(content):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writer:
        for name, member in ("same", content[:4000]), ("edited", content):
            writer.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED)
    return archive.getvalue()


def scenarios():
    yield from of_version_1()
    yield from of_version_2()
    yield from of_further_requests()


def of_further_requests():
    kept = {"sub": file(mode="40755"), "sub/cache": file(mode="40755")}
    yield (
        "notice",
        scenario(
            "The server says that it spares what rsync's reading of a pattern would exclude.",
            folder(**kept),
            folder(**kept, **{"sub/cache/x": file(b"x")}),
            capabilities=["NOTICES"],
            delete=True,
            exclude=["cache/x"],
        ),
    )
    yield (
        "hard-links",
        scenario(
            "The receiver asks which entries are one file, and gets the content once.",
            folder(a=file(b"shared"), b="t/a", c=file(b"single")),
            {},
            capabilities=["OPTIONS"],
            direction="pull",
            hard_links=True,
        ),
    )
    yield (
        "large-deletion",
        scenario(
            "The server asks before it deletes most of a folder, and the user agrees.",
            folder(a=file()),
            folder(a=file(), **{f"old{n}": file() for n in range(24)}),
            capabilities=["OPTIONS"],
            delete=True,
            proceed=True,
        ),
    )
    for direction, about in (
        ("push", "The client asks what is at the destination before it pushes."),
        ("pull", "The server says what the sources are before it lists them."),
    ):
        choices = {"capabilities": ["OPTIONS"], "direction": direction, "rsync": True}
        yield f"rsync-{direction}", scenario(about, {"f": file(b"text")}, {}, **choices)
    about = "The server names the entries that have arrived, for the client to remove."
    choices = {"capabilities": ["OPTIONS"], "rsync": True, "remove_sources": True}
    yield "rsync-move", scenario(about, {"f": file(b"text")}, {}, **choices)
    sessions = ["OPTIONS", "SESSIONS"]
    yield (
        "sync",
        scenario(
            "A first sync: a file goes each way, and the server's file steps aside for a folder.",
            folder(both=file(mode="40755"), near=file(b"the client's")),
            folder(both=file(b"a file"), far=file(b"the server's")),
            capabilities=[*sessions, "AUTO"],
            direction="sync",
        ),
    )
    yield (
        "marked-sync",
        scenario(
            "A first sync, in which both folders are marked before anything is agreed.",
            folder(near=file(b"the client's")),
            folder(),
            capabilities=[*sessions, "AUTO", "MARKS"],
            direction="sync",
        ),
    )
    yield (
        "watched-push",
        scenario(
            "A whole push, and then one of the only file that has changed.",
            folder(a=file(b"steady"), b=file(b"before", age=9)),
            {},
            capabilities=sessions,
            watch=[{"t/b": file(b"afterwards")}],
        ),
    )
    yield (
        "watched-pull",
        scenario(
            "The server starts to watch, and says so. The first pull follows.",
            folder(a=file(b"text")),
            {},
            capabilities=sessions,
            direction="pull",
            watch=[],
        ),
    )


def of_version_2():
    a = noise(4000)
    by_drift = {0: Order(o.CHECK, 6, 1, 1), 1: Order(o.VT, 10)}
    yield (
        "worked-example",
        pair(
            "The example that docs/engine.md follows through its rounds.",
            a,
            a[:700] + a[701:2500] + b"twenty more letters." + a[2500:],
            [
                Order(o.NEAR, 6, 4, span=32, reach=8),
                by_drift | {None: Order(o.CHECK, 16, 8, 8, mode=o.FINAL)},
                Order(o.CHECK, 16, 4, 8, mode=o.FINAL),
            ],
            capabilities=[],
        ),
    )
    wrong = bytearray(a[:1000])
    wrong[10:250:30], wrong[600] = b"8 wrong!", 0
    yield (
        "mending",
        pair(
            "Four blocks are mended, one of them only with further syndromes.",
            a[:1000],
            bytes(wrong),
            [Order(MEND, 16, 8, span=2)] * 3,
            capabilities=["MEND"],
        ),
    )
    yield (
        "sifting",
        pair(
            "Of sixteen cells in two sheets one is found to differ, and is then mended.",
            a,
            a[:1100] + b"four" + a[1104:],
            [
                Order(SIFT, 0, 16, 3, span=8),
                Order(MEND, 16, 6),
                Order(MEND, 16),
            ],
            capabilities=["MEND"],
        ),
    )
    first, second = [b"first...".hex(), 1 << 17], [b"second..".hex(), 1 << 17]
    yield (
        "slices",
        scenario(
            "Two slices, each with its rounds and its literals.",
            {"f": file(first, b"new", second, b"end")},
            {"f": file(first, b"old", second, b"END", age=9)},
            [BLOCKS._replace(amount=3), BLOCKS, Order(), BLOCKS, BLOCKS],
            slices={1: 2 * ((2 << 20) + 6) // 3},
            capabilities=["SLICES"],
        ),
    )
    weights = arrays.weights(20_000, "float16")
    yield (
        "arrays",
        pair(
            "An array is reserved, and each of its numbers is guessed from the old one.",
            weights.tobytes(),
            arrays.moved(weights, 1e-4).tobytes(),
            capabilities=["ARRAYS"],
        ),
    )
    yield (
        "speed",
        scenario(
            "Before a large batch, each side says how fast it works.",
            {"f": file(first)},
            {},
            capabilities=["SPEED"],
        ),
    )
    yield (
        "assumed-link",
        scenario(
            "A server that sends says what link it assumed.",
            {"f": file(a[:100])},
            {},
            direction="pull",
            capabilities=["AUTO"],
        ),
    )
    yield (
        "further-settings",
        pair("A backup is asked for.", b"old", b"new", capabilities=["OPTIONS"], backup=True),
    )
    text = prose(random.Random(1), 12_000)
    yield (
        "archive",
        scenario(
            "A zip travels as its contents, but for the member that the receiver has.",
            {"f.zip": file(zipped(text[:8000] + b"edited" + text[8006:]))},
            {"f.zip": file(zipped(text), age=9)},
            [BLOCKS, BLOCKS, BLOCKS],
            capabilities=["ARCHIVES"],
            optimize="bytes",
        ),
    )
    yield (
        "relative",
        scenario(
            "A sample chooses the base of a new file, and the server names that base.",
            folder(**{"db-2": file(text[:1500] + b"edited" + text[1506:2000])}),
            folder(**{"db-1": file(text[:2000], age=9)}),
            [BLOCKS, BLOCKS],
            capabilities=["BASES"],
        ),
    )


def of_version_1():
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
