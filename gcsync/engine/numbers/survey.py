"""Before the rounds: finds the arrays whose numbers have moved, and keeps the rounds off them.

The rounds look for content that is exactly the same, and would search such arrays in vain. The
sender asks about a few *spots* of each file that holds numbers. If many are close to the old ones
but not equal, it reserves that file's arrays. An array in which few numbers changed stays in the
rounds, and what those leave of it is guessed afterwards.
"""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Ints, bit_lengths, firsts
from gcsync.engine.format.columns import ColumnReader, ColumnWriter
from gcsync.engine.format.messages import Reserve, Sightings, Spots
from gcsync.engine.format.segments import LEFT, RIGHT, Table
from gcsync.engine.machine import Script, expect
from gcsync.engine.numbers import forms
from gcsync.engine.numbers.alignment import Aligner, Search, prints_at
from gcsync.engine.numbers.prices import worth_scanning, worth_trying
from gcsync.engine.options import Options
from gcsync.engine.steps.step import require
from gcsync.engine.strings.text import Text
from gcsync.protocol.arrays import (
    BYTES_PER_SPOT,
    MAX_RESERVED,
    MAX_SPOTS,
    MAX_SURVEYS,
    RESERVED,
    SPOT_NUMBERS,
)
from gcsync.protocol.codec import Message

_TILE = 128 << 10
_MOST_TILES = 2048  # of a file
_DENSE_SPOT_BYTES = 64 << 10
_CLOSE_SHARE = 1 / 5  # of a file's spots, for its arrays to be reserved
_LOST_SHARE = 1 / 8  # of all spots: a scan would not pay for fewer
_SEARCHES = 32  # near known shifts, in one survey for each width


def ask(
    new: Text, sizes: Ints, glance: forms.Glance, old_size: int, options: Options, seed: int
) -> Script[Reserve | None]:
    """Return the message that reserves arrays, which has been sent, if there is one."""
    starts, count = sizes.cumsum() - sizes, len(sizes)
    looked_at = np.bincount(glance.owners, minlength=count)
    content = int(sizes[looked_at > 0].sum())
    if not worth_trying(options, content):
        return None
    scan = worth_scanning(options, content, old_size)
    close, moved = yield from _ask(new, glance.places, glance.forms, scan, seed)
    files = glance.owners[: len(close)]
    chosen = np.flatnonzero(
        np.bincount(files, close, count) >= np.maximum(_CLOSE_SHARE * looked_at, 2)
    )
    if not len(chosen):
        return None
    if len(scattered := chosen[np.bincount(files[moved], minlength=count)[chosen] > 0]):
        # Tensors may lie in another order, so the receiver needs a shift for each of them.
        apart = max(_DENSE_SPOT_BYTES, int(sizes[scattered].sum()) // MAX_SPOTS + 1)
        lengths = sizes[scattered]
        _, places = forms.spread(starts[scattered], lengths, lengths // apart)
        found = forms.forms_at(new, places)
        if (found > 0).any():
            yield from _ask(new, places[found > 0], found[found > 0], scan, seed)
    edges = np.concatenate([_arrays(new, int(starts[n]), int(sizes[n])) for n in chosen.tolist()])
    edges = edges[: 2 * MAX_RESERVED]
    if not len(edges):
        return None
    out = ColumnWriter()
    out.numbers(np.diff(edges, prepend=0))
    message = Reserve(len(edges) // 2, out.pack())
    yield message
    return message


def _ask(
    new: Text, places: Ints, found: Ints, scan: bool, seed: int
) -> Script[tuple[Flags, Flags]]:
    """Return which spots are close to old ones but not equal, and which took a scan to find."""
    most = min(MAX_SPOTS, new.size // BYTES_PER_SPOT)
    places, found = places[:most], found[:most]
    logs = bit_lengths(found % forms.FLOAT) - 1
    places = places + (found - places) % (1 << logs)
    prints = np.zeros(len(places), np.uint64)
    for log in set(logs.tolist()):
        prints[logs == log] = prints_at(new, places[logs == log], 1 << log)
    out = ColumnWriter()
    out.integers(np.diff(np.diff(places, prepend=0), prepend=0))
    out.values(logs, 2)
    out.values(prints.astype("<u8").view("<u4").astype(np.uint64), 32)
    out.values(new.hashes(places, SPOT_NUMBERS << logs, seed), 8)
    yield Spots(len(places), out.pack(), scan)
    data = ColumnReader((yield from expect(Sightings)).columns)
    seen, equal, moved = (data.flags(len(places)) for _ in range(3))
    data.finish()
    return seen & ~equal, moved


def _arrays(new: Text, start: int, size: int) -> Ints:
    """Return the start and the end of each stretch of a file that holds numbers."""
    edges, found = forms.tiles(new, start, size, min(max(size // _TILE, 4), _MOST_TILES))
    numeric = forms.trusted(found, np.zeros_like(found)) | (found == forms.BLANK)
    numeric[1:-1] |= numeric[:-2] & numeric[2:]
    return edges[np.flatnonzero(np.diff(numeric, prepend=False, append=False))]


def answer(
    message: Message | None, aligner: Aligner, table: Table, seed: int
) -> Script[tuple[Table, Message | None]]:
    """Take the survey, which starts with `message`. Return the table, and the message after it.

    That message is None if it has yet to be received.
    """
    for _ in range(MAX_SURVEYS):
        if isinstance(message, Spots):
            yield _sight(message, aligner, table, seed)
            message = yield None
    return (reserved(table, message), None) if isinstance(message, Reserve) else (table, message)


def _sight(spots: Spots, aligner: Aligner, table: Table, seed: int) -> Sightings:
    count, data, old = spots.count, ColumnReader(spots.columns), aligner.old
    require(0 < count <= min(MAX_SPOTS, table.size // BYTES_PER_SPOT), "too many spots, or none")
    places = data.integers(count).cumsum().cumsum()
    logs = data.values(np.full(count, 2)).astype(np.int64)
    prints = data.values(np.full(2 * count, 32)).astype("<u4").view("<u8")
    hashes = data.values(np.full(count, 8))
    data.finish()
    lengths = SPOT_NUMBERS << logs
    inside = (places >= 0) & (places <= table.size - lengths)
    require(inside.all() and (np.diff(places) > 0).all(), "spots out of order or out of range")
    rows = np.searchsorted(table.rows.start, places, "right") - 1
    seen, moved, equal = np.zeros((3, count), np.bool_)
    shifts = np.zeros(count, np.int64)
    for log in set(logs.tolist()):
        own = np.flatnonzero(logs == log)
        search = Search(old, places[own], prints[own], 1 << log)
        search.test(table.rows.left[rows[own]])
        search.test(table.rows.right[rows[own]])
        search.search_nearby(table.rows.left[rows[own]], _SEARCHES)
        nearby = search.found
        if spots.scan and np.count_nonzero(~nearby) > _LOST_SHARE * count:
            search.scan()
        seen[own], moved[own], shifts[own] = search.found, search.found & ~nearby, search.shifts
    aligner.remember(places[seen], shifts[seen])
    theirs = old.hashes((places + shifts)[seen], lengths[seen], seed)
    equal[seen] = theirs & np.uint64(255) == hashes[seen]
    out = ColumnWriter()
    for flags in seen, equal, moved:
        out.flags(flags)
    return Sightings(out.pack())


def reserved(table: Table, message: Reserve) -> Table:
    """Return the first table of a run, cut at the edges of the reserved ranges."""
    require(0 < message.count <= MAX_RESERVED, "too many reserved ranges, or none")
    data = ColumnReader(message.columns)
    edges = data.numbers(2 * message.count).cumsum()
    data.finish()
    inside = (edges >= 0) & (edges <= table.size)
    require(inside.all() and (edges[1::2] > edges[::2]).all(), "reserved ranges out of range")
    starts = np.sort(np.append(table.rows.start, edges[edges < table.size]))
    starts = starts[firsts(starts)]  # `np.unique` would first load numpy's masked arrays
    owners = np.searchsorted(table.rows.start, starts, "right") - 1
    rows = table.rows.take(owners)
    first = np.diff(owners, prepend=-1) != 0
    rows.start, rows.pins = starts, rows.pins & (LEFT * first | RIGHT * np.append(first[1:], True))
    rows.state[np.searchsorted(edges, starts, "right") % 2 == 1] = RESERVED
    return Table(rows, table.size, np.zeros(len(starts), np.bool_))
