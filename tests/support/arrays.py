"""Arrays like a model's weights, and their next versions."""

import numpy as np

KINDS = ["bfloat16", "float16", "float32", "float64", "int8", "int16", "int32", "int64"]


def weights(count, kind, seed=0):
    """bfloat16 comes as uint16."""
    return _rounded(np.random.default_rng(seed).normal(0, 0.05, count), kind)


def moved(array, step, seed=1, share=1.0):
    """Move `share` of the numbers by about `step`, where the numbers are about 0.05."""
    rng, kind = np.random.default_rng(seed), array.dtype.name
    if kind == "uint16":
        kind, values = "bfloat16", (array.astype("<u4") << 16).view("<f4")
    else:
        values = array / _scale(kind)
    after = _rounded(values + rng.normal(0, step, array.shape), kind)
    return np.where(rng.random(array.shape) < share, after, array)


def _scale(kind):
    return {"int8": 400, "int16": 2e4, "int32": 2e7, "int64": 2e9}.get(kind, np.float64(1))


def _rounded(values, kind):
    if kind == "bfloat16":
        return (values.astype("<f4").view("<u4") + 0x8000 >> 16).astype("<u2")
    return (np.rint(values * _scale(kind)) if "int" in kind else values).astype(kind)
