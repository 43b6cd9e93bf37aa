"""Hold the kernel to the numpy code."""

import numpy as np
import pytest

from gcsync import kernel

needs_kernel = pytest.mark.skipif(kernel.levels() == ["numpy"], reason="the kernel is not built")


def same_at_every_level(function, *arguments):
    """Assert that every implementation gives numpy's result, and return that result."""
    with kernel.using("numpy"):
        expected = function(*arguments)
    for level in kernel.levels()[1:]:
        with kernel.using(level):
            np.testing.assert_equal(function(*arguments), expected, err_msg=level)
    return expected
