"""95% confidence intervals."""

from collections.abc import Callable, Sequence
from math import cos, exp, fsum, lgamma, log, log1p, pi, sin, sqrt, tan
from statistics import fmean, stdev

_TAIL = 0.025  # on each side
_HALVINGS = 60  # enough to exhaust a float


def mean_interval(samples: Sequence[float]) -> tuple[float, float | None]:
    """The mean and the half-width of its Student interval, which one sample does not have."""
    if len(samples) < 2:
        return fmean(samples), None
    return fmean(samples), _student_quantile(len(samples) - 1) * stdev(samples) / sqrt(len(samples))


def proportion_interval(hits: int, trials: int) -> tuple[float, float]:
    """The exact (Clopper-Pearson) interval, which holds for a few hits or none."""
    if 2 * hits > trials:
        low, high = proportion_interval(trials - hits, trials)
        return 1 - high, 1 - low
    low = _probability_where(hits - 1, trials, 1 - _TAIL) if hits else 0.0
    return low, _probability_where(hits, trials, _TAIL)


def _student_quantile(freedom: int) -> float:
    """With t = sqrt(freedom) tan(angle), the chance of lying within ±t is a finite series."""
    odd = freedom % 2

    def within(angle: float) -> float:
        series, term = 0.0, sin(angle) * cos(angle) ** odd
        for n in range(odd + 1, freedom, 2):
            series, term = series + term, term * cos(angle) ** 2 * n / (n + 1)
        return (angle + series) * 2 / pi if odd else series

    return sqrt(freedom) * tan(_last_where(lambda angle: within(angle) < 1 - 2 * _TAIL, pi / 2))


def _probability_where(hits: int, trials: int, chance: float) -> float:
    """The p at which at most `hits` of `trials` succeed with the given chance."""
    log_ways = [
        lgamma(trials + 1) - lgamma(i + 1) - lgamma(trials - i + 1) for i in range(hits + 1)
    ]

    def likelier(p: float) -> bool:
        terms = (ways + i * log(p) + (trials - i) * log1p(-p) for i, ways in enumerate(log_ways))
        return fsum(map(exp, terms)) > chance

    return _last_where(likelier, 1.0)


def _last_where(holds: Callable[[float], bool], high: float) -> float:
    """The point between 0 and `high` at which a condition stops holding."""
    low = 0.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
