"""Bit strings and their neighbours, by brute force: what the decoders are held to."""

from itertools import product

import numpy as np


def bits(text):
    return np.array([int(digit) for digit in text.replace(" ", "")], np.uint8)


def text(array):
    return "".join(map(str, array.tolist()))


def texts(arrays):
    return [text(array) for array in arrays]


def all_strings(length):
    return ["".join(digits) for digits in product("01", repeat=length)]


def deletions(s):
    return {s[:i] + s[i + 1 :] for i in range(len(s))}


def insertions(s):
    return {s[:i] + bit + s[i:] for i in range(len(s) + 1) for bit in "01"}


def any_edit(s):
    flips = {s[:i] + "10"[int(s[i])] + s[i + 1 :] for i in range(len(s))}
    return deletions(s) | insertions(s) | flips


def ball(s, radius, edit):
    """Every string that up to `radius` uses of `edit` make of `s`."""
    reached = {s}
    for _ in range(radius):
        reached = reached.union(*map(edit, reached))
    return reached


def one_kind_ball(s, radius):
    return ball(s, radius, deletions) | ball(s, radius, insertions)
