"""The totals of `-v` and `--stats`, and the line of `--progress`, as scripts read them."""

import collections
from collections.abc import Iterable, Iterator

from gcsync.files.listing.entries import ABSENT, LINK, Listing
from gcsync.files.plan.details import EARLIER, letter_of
from gcsync.transfer.results import DetailedChange, Result
from gcsync.transfer.session import ListingCost

_KINDS = {"f": "reg", "d": "dir", "L": "link", "D": "dev", "S": "special"}


def number(value: float, human: int, decimals: int = 0) -> str:
    base = 1024 if human == 3 else 1000
    if human < 2 or value < base:
        return f"{value:{',' * bool(human)}.{decimals}f}"
    power = max(n for n in range(1, 6) if value >= base**n)
    return f"{value / base**power:.2f}{' KMGTP'[power]}"


def is_transferred(change: DetailedChange) -> bool:
    new = change.action in ("created", "updated") and not change.target
    return new and change.kind == "f" and not is_from_snapshot(change)


def is_from_snapshot(change: DetailedChange) -> bool:
    return EARLIER in change.differences and "c" not in change.differences


class Totals:
    def __init__(
        self, result: Result, listing: Listing, changes: list[DetailedChange], human: int
    ) -> None:
        self._result, self._listing, self._changes, self._human = result, listing, changes, human
        links = (i for i in listing.notes if listing.kind(i) == LINK)
        self._size = result.size + sum(len(listing.note(index)) for index in links)
        # A local copy has no link. What it wrote stands in, as it does for rsync.
        self._sent = result.bytes_sent or result.literal_bytes

    def statistics(self, listing_cost: ListingCost) -> Iterator[str]:
        result, changes = self._result, self._changes
        transferred = [change.size for change in changes if is_transferred(change)]
        kinds = (letter_of(mode) for mode in self._listing.modes if mode != ABSENT)
        yield ""
        yield f"Number of files: {self._by_kind(kinds)}"
        created = (change.kind for change in changes if change.differences == "+")
        yield f"Number of created files: {self._by_kind(created)}"
        deleted = (change.kind for change in changes if change.action == "deleted")
        yield f"Number of deleted files: {self._by_kind(deleted)}"
        yield f"Number of regular files transferred: {self._count(len(transferred))}"
        matched = 0 if result.dry_run else max(0, sum(transferred) - result.literal_bytes)
        sizes = {
            "Total file size": self._size,
            "Total transferred file size": sum(transferred),
            "Literal data": result.literal_bytes,
            "Matched data": matched,
        }
        yield from (f"{title}: {number(size, self._human)} bytes" for title, size in sizes.items())
        yield f"File list size: {number(listing_cost.wire_bytes, self._human)}"
        yield f"File list generation time: {listing_cost.making_seconds:.3f} seconds"
        yield f"File list transfer time: {listing_cost.sending_seconds:.3f} seconds"
        yield f"Total bytes sent: {number(self._sent, self._human)}"
        yield f"Total bytes received: {number(result.bytes_received, self._human)}"

    def summary(self, is_dry_run: bool) -> Iterator[str]:
        human, received = self._human, self._result.bytes_received
        rate = (self._sent + received) / max(self._result.seconds, 0.001)
        speedup = self._size / max(1, self._sent + received)
        yield ""
        yield (
            f"sent {number(self._sent, human)} bytes  received {number(received, human)} bytes  "
            f"{number(rate, human, 2)} bytes/sec"
        )
        yield (
            f"total size is {number(self._size, human)}  "
            f"speedup is {number(speedup, min(human, 1), 2)}{' (DRY RUN)' * is_dry_run}"
        )

    def in_one_line(self) -> str:
        """For a log that gets no summary."""
        received = self._result.bytes_received
        return f"sent {self._sent} bytes  received {received} bytes  total size {self._size}"

    def _count(self, count: int) -> str:
        return number(count, min(self._human, 1))

    def _by_kind(self, letters: Iterable[str]) -> str:
        counts = collections.Counter(letters)
        parts = [f"{name}: {self._count(counts[k])}" for k, name in _KINDS.items() if counts[k]]
        return self._count(counts.total()) + f" ({', '.join(parts)})" * bool(parts)


def progress_figures(done: int, total: int, speed: float, seconds: float, human: int) -> str:
    power = max(n for n in (1, 2, 3) if n == 1 or speed >= 1024**n)
    minutes, rest = divmod(int(min(seconds, 9999 * 3600)), 60)
    return (
        f"\r{number(done, human):>15} {done * 100 // total if total else 100:>3}% "
        f"{speed / 1024**power:>7.2f}{' kMG'[power]}B/s "
        f"{minutes // 60:>4}:{minutes % 60:02}:{rest:02}"
    )
