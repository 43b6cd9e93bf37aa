"""Tells from a short window of bytes whether they are an array, and where its numbers start.

The bytes at one place within each number form a *lane*. The lowest lane is noise, and the highest
hardly changes from one number to the next. So the lanes' roughness repeats with the width of a
number, and rises most sharply where a number starts. Nothing here has to agree between machines.
"""

import math
from typing import NamedTuple

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Floats, Ints, Symbols, expand, rows_at
from gcsync.engine.strings.text import Text
from gcsync.protocol.arrays import SPOT_NUMBERS

WINDOW = 1024
LEAST_ARRAY_BYTES = 32 << 10  # a shorter array does not repay the look
LEAST_UNRESERVED_BYTES = 512 << 10  # shorter arrays among the literals are mostly tables in code

# A form is a number's width plus the remainder of its address by that width, or one of these.
FLOAT = 16  # is added if the top bytes look like exponents
OTHER = 0
BLANK = -1  # nearly all zeros, which arrays hold as often as other content does

_ROOM = 8 * (SPOT_NUMBERS + 1)  # after a window's place, for a spot from its first number on
_LANES = 8
_ROUGH = 20  # the mean step between a lane's bytes: 32 for noise, and about 7 for float16's top
_SMOOTH = 13
_PERIODIC = 0.7  # lanes a width apart differ by at most this share of the contrast between lanes


class Glance(NamedTuple):
    """Windows that hold numbers, in order."""

    owners: Ints
    """The range that each lies in."""
    places: Ints
    forms: Ints


def width_of(form: int) -> int:
    return 1 << (form % FLOAT).bit_length() - 1


def to_next_number(form: int, place: int) -> int:
    """Return the bytes from `place` to the start of a number."""
    return (form - place) % width_of(form)


def forms_at(text: Text, places: Ints) -> Ints:
    """Return the form of the window at each place."""
    batches = np.array_split(places, max(math.ceil(len(places) / 256), 1))
    return np.concatenate([forms_of(text.rows(batch, WINDOW), batch) for batch in batches])


def forms_of(windows: Symbols, places: Ints) -> Ints:
    """`windows` has a row from each of `places`."""
    roughness, empty = _roughness(windows)
    least, most = roughness.min(axis=1), roughness.max(axis=1)
    forms = np.where(empty.all(axis=1), BLANK, OTHER)
    even = np.flatnonzero((least > _SMOOTH / 2) & (most < 1.6 * least))
    forms[even[_are_signed_bytes(windows[even])]] = 1
    rows = np.flatnonzero((least < _SMOOTH) & (most > np.maximum(_ROUGH, 1.8 * least)))
    if not len(rows):
        return forms
    roughness, empty, tolerance = roughness[rows], empty[rows], _PERIODIC * (most - least)[rows]
    twice, widths = np.tile(roughness, 2), np.full(len(rows), _LANES)
    for width in 4, 2:
        repeats = np.abs(twice[:, width : width + _LANES] - roughness).max(axis=1) < tolerance
        widths[repeats] = width
    starts = (roughness - twice[:, _LANES - 1 : -1]).argmax(axis=1)
    # A float that was widened has empty lanes at its low end, where an integer has them on top.
    for row in np.flatnonzero(empty.any(axis=1)).tolist():
        top = int(starts[row]) - 1
        while empty[row, top]:
            top -= 1
        exponents = windows[rows[row], top % _LANES :: _LANES] & 127
        exponents = exponents[exponents != 0]
        if roughness[row, top] < _SMOOTH / 2 and 32 < exponents.mean() < 80:
            starts[row] = top + 1
    tops = windows.reshape(len(windows), -1, _LANES)[rows, :, (starts - 1) % _LANES] & 127
    floats = 4 * ((tops > 3) & (tops < 112)).sum(axis=1) > np.maximum(
        np.count_nonzero(tops, axis=1), 16
    )
    forms[rows] = widths + (places[rows] + starts) % widths + FLOAT * floats
    return forms


def trusted(forms: Ints, owners: Ints) -> Flags:
    """Which windows are numbers. Integers count only if their owner holds mostly numbers.

    The integers among other content are tables of addresses and the like, which the rounds mend
    for fewer bytes.
    """
    mostly = 2 * np.bincount(owners, forms > 0) > np.bincount(owners, forms != BLANK)
    found: Flags = (forms >= FLOAT) | (forms > 0) & mostly[owners]
    return found


def spread(starts: Ints, lengths: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Spread places evenly over each range. Return owners and places."""
    owners, ranks = expand(counts)
    steps = (lengths - _ROOM) // (2 * np.maximum(counts, 1))
    return owners, starts[owners] + (2 * ranks + 1) * steps[owners]


def glance(text: Text, starts: Ints, lengths: Ints) -> Glance | None:
    """Look at a few windows of all the ranges together, and if any is numbers, at each range.

    So content without arrays takes a time that grows only with the root of its length.
    """
    long = np.flatnonzero(lengths >= LEAST_ARRAY_BYTES)
    if not len(long):
        return None
    starts, lengths = starts[long], lengths[long]
    ends = np.cumsum(lengths - _ROOM)
    count = 2 + 2 * math.isqrt(int(ends[-1]) >> 20)
    marks = (2 * np.arange(count) + 1) * (ends[-1] // (2 * count))
    owners = np.searchsorted(ends, marks, "right")
    if not (forms_at(text, (starts + lengths - _ROOM - ends)[owners] + marks) > 0).any():
        return None
    owners, places = spread(starts, lengths, 4 + np.sqrt(lengths >> 20).astype(np.int64))
    forms = forms_at(text, places)
    numeric = np.flatnonzero(trusted(forms, owners))
    return Glance(long[owners[numeric]], places[numeric], forms[numeric]) if len(numeric) else None


def common_width(data: bytes | memoryview) -> int:
    """Return the width of the numbers that make up much of `data`, or else 0."""
    if len(data) < LEAST_ARRAY_BYTES:
        return 0
    places = np.arange(1, 8, 2) * (len(data) // 8)
    found = forms_of(rows_at(memoryview(data), places, WINDOW), places)
    widths = [width_of(form) for form in found[trusted(found, 0 * places)].tolist() if form > 1]
    return max(widths, key=widths.count, default=0)


def tiles(text: Text, start: int, length: int, count: int) -> tuple[Ints, Ints]:
    """Cut a range into equal tiles. Return the edges, and the form at the middle of each tile."""
    edges = start + np.append(np.arange(count) * (length // count), length)
    return edges, forms_at(text, (edges[:-1] + edges[1:] - WINDOW) // 2)


def _roughness(windows: Symbols) -> tuple[Floats, Flags]:
    """Return the mean step in each lane, and which lanes are empty. Signs and zeros are ignored."""
    lanes = np.ascontiguousarray(windows.reshape(-1, WINDOW // _LANES, _LANES).transpose(0, 2, 1))
    filled = lanes != 0
    pruned = np.flatnonzero(np.count_nonzero(windows, axis=1) < WINDOW // 3)
    if len(pruned):  # few bytes have a neighbour, so move the zeros to the end
        order = np.argsort(~filled[pruned], axis=2, kind="stable")
        lanes[pruned] = np.take_along_axis(lanes[pruned], order, axis=2)
        filled = lanes != 0
    both = (filled[:, :, 1:] & filled[:, :, :-1]).view(np.uint8)
    steps = np.abs(((lanes[:, :, 1:] - lanes[:, :, :-1]) << 1).view(np.int8)).view(np.uint8)
    pairs = both.sum(axis=2, dtype=np.uint8)
    empty = pairs < 5
    sums = (steps * both).sum(axis=2, dtype=np.uint16)
    return np.where(empty, 0, sums / (2.0 * np.maximum(pairs, 1))), empty


def _are_signed_bytes(windows: Symbols) -> Flags:
    """Quantized weights lie around zero, or around 128, and as far below it as above."""
    classes = (windows >> 4) + 16 * np.arange(len(windows))[:, None]
    shares = np.bincount(classes.ravel(), minlength=16 * len(windows)).reshape(-1, 16) / WINDOW
    symmetric = np.abs(shares - shares[:, ::-1]).sum(axis=1) < 0.3
    found: Flags = symmetric & (np.abs(shares[:, 4:12].sum(axis=1) - 0.5) > 0.2)
    return found
