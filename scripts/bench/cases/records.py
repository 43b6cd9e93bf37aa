"""Seeded imitations of the logs, exports and databases that people keep in sync."""

import itertools
import json
import random
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from bench.cases.case import Case, in_memory

_EPOCH = 1_700_000_000
_PATHS = ("/", "/login", "/static/app.js", "/api/items/{}", "/api/users/{}/orders", "/img/{}.png")
_AGENTS = (
    "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0",
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 Chrome/126.0 Safari/537.36",
    "curl/8.5.0",
)
_STATES = ("open", "paid", "packed", "shipped", "returned")
_INSERT = "INSERT INTO orders VALUES (?, ?, ?, ?, ?)"


def _requests(count: int) -> list[bytes]:
    """Lines of a web server's access log."""
    rng = random.Random(10)
    clients = [f"10.{rng.randrange(4)}.{rng.randrange(256)}.{host}" for host in range(250)]
    lines = []
    now = float(_EPOCH)
    for _ in range(count):
        now += rng.random()
        stamp = time.strftime("%d/%b/%Y:%H:%M:%S", time.gmtime(now))
        path = rng.choice(_PATHS).format(rng.randrange(5000))
        status = rng.choice((200, 200, 200, 200, 304, 404))
        lines.append(
            f'{rng.choice(clients)} - - [{stamp} +0000] "GET {path} HTTP/1.1" {status} '
            f'{rng.randrange(20_000)} "{rng.choice(_AGENTS)}"\n'.encode()
        )
    return lines


def _trimmed_log() -> tuple[bytes, bytes]:
    lines = _requests(55_000)
    return b"".join(lines[:50_000]), b"".join(lines[5000:])


def _rotated_log() -> tuple[bytes, bytes]:
    lines = _requests(80_000)
    return b"".join(lines[:50_000]), b"".join(lines[50_000:])


def _repetitive_log() -> tuple[bytes, bytes]:
    rng = random.Random(11)
    messages = [f"INFO worker-{n} health check passed, queue empty\n".encode() for n in range(4)]
    old = rng.choices(messages, weights=(90, 6, 3, 1), k=200_000)
    new = old + rng.choices(messages, k=1000)
    for attempt in range(100):
        new.insert(rng.randrange(len(new)), f"WARN retry {attempt} timed out\n".encode())
        del new[rng.randrange(len(new))]
    return b"".join(old), b"".join(new)


def _repetitive_json() -> tuple[bytes, bytes]:
    rng = random.Random(12)

    def node() -> dict[str, object]:
        limits = {"cpu": rng.choice((1, 1, 1, 2)), "memory": "512Mi"}
        probe = {"http": {"path": "/health", "port": 8080}, "enabled": rng.random() < 0.95}
        return {"spec": {"resources": {"limits": limits}, "probe": probe}, "labels": []}

    nodes = [node() for _ in range(20_000)]
    old = json.dumps(nodes, indent=2).encode()
    for _ in range(50):
        rng.choice(nodes)["labels"] = ["canary"]
        nodes.insert(rng.randrange(len(nodes)), node())
        del nodes[rng.randrange(len(nodes))]
    return old, json.dumps(nodes, indent=2).encode()


def _orders(rng: random.Random) -> Iterator[tuple[int, str, str, str, int]]:
    """Rows without end: a number, a customer, a day, a state and a price in cents."""
    for number in itertools.count():
        customer = f"customer{rng.randrange(10**6)}@example.com"
        day = time.strftime("%Y-%m-%d", time.gmtime(_EPOCH + 600 * number))
        yield number, customer, day, rng.choice(_STATES), rng.randrange(100_000)


def _repriced(share: float) -> tuple[bytes, bytes]:
    """A CSV file in which that share of the rows got a new last column."""
    rng = random.Random(13)
    rows = list(itertools.islice(_orders(rng), 80_000))
    changed = [(*row[:-1], rng.randrange(100_000)) if rng.random() < share else row for row in rows]
    old, new = ("".join(",".join(map(str, row)) + "\n" for row in t) for t in (rows, changed))
    return old.encode(), new.encode()


def _write_orders(path: Path, orders: Iterator[tuple[int, str, str, str, int]]) -> None:
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE orders (id INTEGER PRIMARY KEY, who, day, state, cents)")
        database.execute("CREATE INDEX by_customer ON orders (who)")
        database.executemany(_INSERT, itertools.islice(orders, 100_000))


def _database(old: Path, new: Path) -> None:
    rng = random.Random(14)
    orders = _orders(rng)
    _write_orders(old, orders)
    shutil.copyfile(old, new)
    touched = [(number,) for number in rng.sample(range(100_000), 400)]
    with closing(sqlite3.connect(new)) as database, database:
        database.executemany("UPDATE orders SET state = 'closed' WHERE id = ?", touched[:300])
        database.executemany("DELETE FROM orders WHERE id = ?", touched[300:])
        database.executemany(_INSERT, itertools.islice(orders, 300))


def _grown_database(old: Path, new: Path) -> None:
    orders = _orders(random.Random(15))
    _write_orders(old, orders)
    shutil.copyfile(old, new)
    with closing(sqlite3.connect(new)) as database, database:
        database.executemany(_INSERT, itertools.islice(orders, 1000))


def _vacuumed_database(old: Path, new: Path) -> None:
    rng = random.Random(16)
    _write_orders(old, _orders(rng))
    shutil.copyfile(old, new)
    deleted = [(number,) for number in rng.sample(range(100_000), 1000)]
    with closing(sqlite3.connect(new)) as database:
        with database:
            database.executemany("DELETE FROM orders WHERE id = ?", deleted)
        database.execute("VACUUM")


RECORDS = (
    Case("repetitive-json", "20,000 near-equal objects, 150 edits", in_memory(_repetitive_json)),
    Case("repetitive-log", "four lines repeated, 200 line edits", in_memory(_repetitive_log)),
    Case("trimmed-log", "access log, a tenth dropped and appended", in_memory(_trimmed_log)),
    Case("rotated-log", "access log replaced by the next one", in_memory(_rotated_log)),
    Case("csv-column", "CSV, one column changed in every row", in_memory(lambda: _repriced(1))),
    Case("csv-cells", "CSV, one cell changed in 2% of rows", in_memory(lambda: _repriced(0.02))),
    Case("sqlite-updates", "SQLite, 700 of 100,000 rows changed", _database),
    Case("sqlite-appended", "SQLite, 1% more rows", _grown_database),
    Case("sqlite-vacuumed", "SQLite, 1% of rows deleted, then VACUUM", _vacuumed_database),
)
