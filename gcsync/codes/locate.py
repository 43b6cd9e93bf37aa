"""Finds the wrong bytes of many blocks at once, from the syndromes of their errors.

Syndromes are linear. So those of a block, less those of a guess of it, are the syndromes of the
difference, which is mostly zeros. Each function here takes such differences, a row for each block.
The kernel decodes them one by one. Without it, numpy runs each step across all blocks together.

`scattered` is the classical decoder: t wrong bytes anywhere take 2t syndromes. `bursts` guesses
and checks: b wrong bytes side by side take b syndromes, and the rest check the guess of where.
"""

import itertools
from functools import cache

import gcsync.numpy64 as np
from gcsync import kernel
from gcsync.codes import gf256
from gcsync.codes.byte_edits import Bytes
from gcsync.codes.gf256 import Flags, Ints, alpha_to, as_factor, multiply, times
from gcsync.kernel import reed_solomon as compiled
from gcsync.values import value

_SYMBOLS_AT_ONCE = 1 << 16  # of the syndromes in one batch, which then stays in the cache
_FEW_BLOCKS = 48  # with fewer, one slow call beats a quick one for each place
_LEAST_WEIGHT = 16  # a block counts for so many in that, since it also takes a row of places


@value
class Errors:
    """What to add to the guesses that could be decoded."""

    blocks: Ints
    """Which blocks those are, in order."""
    patterns: Bytes
    """For each of them, the difference at every place."""


def scattered(
    differences: Bytes, width: int, most: Ints | int, counts: Ints | None = None
) -> Errors:
    """Decode the blocks of `width` places that have at most `most` wrong bytes.

    There must be at least 2 * `most` syndromes. All of them are checked. With `counts`, which
    must not rise, each block has only so many first ones.
    """
    most = np.broadcast_to(most, len(differences))
    counts = np.full(len(differences), differences.shape[1]) if counts is None else counts
    if not kernel.enabled():
        return _scattered_in_numpy(differences, width, most, counts)
    blocks, patterns = np.empty(len(most), np.int64), np.empty((len(most), width), np.uint8)
    counts, most = (np.ascontiguousarray(column, np.int64) for column in (counts, most))
    found = compiled.scattered(np.ascontiguousarray(differences), counts, most, blocks, patterns)
    return Errors(blocks[:found], patterns[:found])


def _scattered_in_numpy(differences: Bytes, width: int, most: Ints, counts: Ints) -> Errors:
    blocks, patterns = [np.zeros(0, np.int64)], [np.zeros((0, width), np.uint8)]
    batch = np.maximum(counts, _LEAST_WEIGHT).cumsum() // _SYMBOLS_AT_ONCE
    edges = np.flatnonzero(np.diff(batch, prepend=-1, append=-1)).tolist()
    for low, high in itertools.pairwise(edges):
        sums = np.ascontiguousarray(differences[low:high, : counts[low]].T)
        locators, degrees = _berlekamp_massey(sums, counts[low:high], int(most[low:high].max()))
        short = np.flatnonzero(degrees <= most[low:high])
        short = short[np.argsort(-degrees[short], kind="stable")]
        roots = _roots(locators[:, short], degrees[short])[:, :width]
        split = roots.view(np.uint8).sum(axis=1, dtype=np.uint8) == degrees[short]
        if len(found := short[split]):
            values = _forney(sums[:, found], locators[:, found], degrees[found], roots[split])
            order = np.argsort(found)
            blocks.append(low + found[order])
            patterns.append(values[order])
    return Errors(np.concatenate(blocks), np.concatenate(patterns))


def bursts(differences: Bytes, width: int, length: int) -> Errors:
    """Decode the blocks whose wrong bytes all lie within `length` neighbouring places.

    There must be more than `length` syndromes. The first place that fits them all is taken.
    """
    if kernel.enabled():
        return _bursts_in_kernel(differences, np.zeros((0, width), np.uint8), length)[0]
    window = as_factor(_window_locator(length))[:, None]
    fits = _values_everywhere(times(window, differences.T[length::-1])) == 0
    blocks, starts = np.nonzero(fits[:, : width - length + 1])
    return _first_fits(blocks, starts, differences[blocks], width, length)[0]


def switched_bursts(differences: Bytes, changes: Bytes, length: int) -> tuple[Errors, Ints]:
    """Like `bursts`, where a block follows another guess up to its burst. Also gives those places.

    `changes` is the other guess less the one that `differences` belong to. A pattern includes the
    changes before its burst. This repairs any one edit that leaves at most `length` new bytes.
    """
    if kernel.enabled():
        return _bursts_in_kernel(differences, changes, length)
    width, count = changes.shape[1], differences.shape[1]
    starts = np.arange(width - length + 1)
    # With the burst at p, the syndromes are the differences plus those of the first p changes.
    sums = np.empty((count, len(starts), len(changes)), np.uint8)
    sums[:, 0] = differences.T
    factors = as_factor(np.ascontiguousarray(changes.T[: len(starts) - 1]))
    for j in range(count):
        sums[j, 1:] = times(factors, alpha_to(j * starts[:-1])[:, None])
    if len(changes) < _FEW_BLOCKS:
        np.bitwise_xor.accumulate(sums, axis=1, out=sums)
    else:
        for start in starts[1:].tolist():
            sums[:, start] ^= sums[:, start - 1]
    misfit = np.zeros(sums.shape[1:], np.uint8)
    for k, coefficient in enumerate(_window_locator(length)):
        weights = gf256.PRODUCTS[coefficient][alpha_to(k * starts)]
        misfit ^= times(as_factor(weights)[:, None], sums[length - k])
    blocks, places = np.nonzero(misfit.T == 0)
    errors, places = _first_fits(blocks, places, sums[:, places, blocks].T, width, length)
    before = changes[errors.blocks] * (np.arange(width) < places[:, None])
    return Errors(errors.blocks, errors.patterns ^ before), places


def _bursts_in_kernel(differences: Bytes, changes: Bytes, length: int) -> tuple[Errors, Ints]:
    blocks, starts = np.empty((2, len(differences)), np.int64)
    patterns = np.empty((len(differences), changes.shape[1]), np.uint8)
    sums, changes = np.ascontiguousarray(differences), np.ascontiguousarray(changes)
    found = compiled.bursts(sums, changes, length, blocks, starts, patterns)
    return Errors(blocks[:found], patterns[:found]), starts[:found]


def _reaching(falling: Ints, stop: int) -> list[int]:
    """For each number below `stop`, how many of these are above it. They are the first ones."""
    counts: list[int] = np.searchsorted(-falling, -np.arange(stop)).tolist()
    return counts


def _berlekamp_massey(sums: Bytes, counts: Ints, most: int) -> tuple[Bytes, Ints]:
    """The shortest recurrence that gives each column of `sums`: its coefficients and its length.

    The coefficients are right only where the length is at most `most`.
    """
    count, blocks = sums.shape
    factors = as_factor(sums[::-1])
    locators = np.zeros((most + 1, blocks), np.uint8)
    # The earlier locator is multiplied by x at each step, by moving where it starts.
    earlier = np.zeros((count + most + 2, blocks), np.uint8)
    locators[0] = earlier[count + 1] = 1
    lengths, scales, used = np.zeros(blocks, np.int16), np.ones(blocks, np.uint8), 1
    for step, active in enumerate(_reaching(counts, count)):
        degrees, scale = lengths[:active], scales[:active]
        terms = times(factors[count - 1 - step :][:used, :active], locators[:used, :active])
        misfit = np.bitwise_xor.reduce(terms, axis=0)
        grows = (misfit != 0) & (degrees <= step // 2)
        np.subtract(step + 1, degrees, out=degrees, where=grows)
        used = min(int(degrees.max()), most) + 1
        current, shifted = locators[:used, :active], earlier[count - step :][:used, :active]
        correction = times(as_factor(multiply(misfit, scale)), shifted)
        chosen = -grows.view(np.uint8)
        shifted ^= (shifted ^ current) & chosen
        scale ^= (scale ^ gf256.INVERSES.take(misfit)) & chosen
        current ^= correction
    return locators, lengths.astype(np.int64)


def _roots(locators: Bytes, degrees: Ints) -> Flags:
    """Where each column's polynomial is zero at alpha^-i: the Chien search. Degrees must fall."""
    values = np.zeros((len(degrees), gf256.ORDER), np.uint8)
    for k, active in enumerate(_reaching(degrees, int(degrees.max(initial=0))), 1):
        values[:active] ^= gf256.multiples(-k).take(locators[k, :active], axis=0)
    roots: Flags = values == 1  # the constant term
    return roots


def _values_everywhere(polynomials: Bytes) -> Bytes:
    """Each column's polynomial at alpha^i, for every place i."""
    values: Bytes = gf256.multiples(0).take(polynomials[0], axis=0)
    for k in range(1, len(polynomials)):
        values ^= gf256.multiples(k).take(polynomials[k], axis=0)
    return values


def _forney(sums: Bytes, locators: Bytes, degrees: Ints, roots: Flags) -> Bytes:
    """The errors' values at the roots of their locators. Degrees must fall."""
    top = int(degrees[0])
    factors, evaluators = as_factor(locators[:top]), np.zeros((top, len(roots)), np.uint8)
    for k, active in enumerate(_reaching(degrees, top)):
        terms = times(factors[: k + 1, :active], sums[k::-1, :active])
        evaluators[k, :active] = np.bitwise_xor.reduce(terms, axis=0)
    blocks, places = np.divmod(np.flatnonzero(roots), roots.shape[1])
    above = _values_at(evaluators, degrees, blocks, alpha_to(-places))
    derivatives = locators[1 : top + 1 : 2]  # formal ones, as polynomials in the square
    below = _values_at(derivatives, (degrees + 1) // 2, blocks, alpha_to(-2 * places))
    patterns = np.zeros(roots.shape, np.uint8)
    patterns[blocks, places] = multiply(multiply(above, alpha_to(places)), gf256.INVERSES[below])
    return patterns


def _values_at(polynomials: Bytes, terms: Ints, columns: Ints, points: Bytes) -> Bytes:
    """By Horner's rule. Each column has so many `terms`, and `columns` must not fall."""
    values, factors = np.zeros(len(points), np.uint8), as_factor(points)
    actives = _reaching(terms[columns], len(polynomials))
    for coefficients, active in zip(polynomials[::-1], actives[::-1], strict=True):
        products = times(factors[:active], values[:active])
        values[:active] = products ^ coefficients.take(columns[:active])
    return values


@cache
def _window_locator(length: int) -> Bytes:
    """The locator of the first `length` places: the product of 1 + alpha^i x."""
    locator = np.zeros(length + 1, np.uint8)
    locator[0] = 1
    for place in range(length):
        locator[1:] ^= gf256.PRODUCTS[gf256.POWERS[place]][locator[:-1]]
    return locator


def _first_fits(
    blocks: Ints, starts: Ints, sums: Bytes, width: int, length: int
) -> tuple[Errors, Ints]:
    """Of guesses that a block's burst is at a start, each block's first that all `sums` allow."""
    count, locator = sums.shape[1], _window_locator(length)
    nothing = Errors(blocks[:0], np.zeros((0, width), np.uint8)), starts[:0]
    if not len(blocks):
        return nothing
    at_zero = multiply(sums.T, alpha_to(-np.arange(count)[:, None] * starts))
    misfits = np.zeros((count - length, len(blocks)), np.uint8)
    for k in range(length + 1):
        misfits ^= gf256.PRODUCTS[locator[k]].take(at_zero[length - k : count - k])
    fitting = np.flatnonzero(~misfits.any(axis=0))
    fitting = fitting[np.diff(blocks[fitting], prepend=-1) > 0]
    if not len(fitting):
        return nothing
    locators = np.repeat(locator[:, None], len(fitting), axis=1)
    everywhere = np.ones((len(fitting), length), np.bool_)
    values = _forney(at_zero[:, fitting], locators, np.full(len(fitting), length), everywhere)
    patterns = np.zeros((len(fitting), width), np.uint8)
    np.put_along_axis(patterns, starts[fitting, None] + np.arange(length), values, axis=1)
    return Errors(blocks[fitting], patterns), starts[fitting]
