"""Times and ages as the numbers that they stand for, free of the error of their sums.

A user who writes `age == 1/12` or `time == 2001.3` must find the rows, and two equal ages must be
one level however they came about.
"""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from pymark.data.study import tidy

_LARGEST_DENOMINATOR = 20_000  # hours of a year, and more
_NOISE = 5e-15  # of a sum of intervals that were written to 15 digits, relative to its size


def exact_spans(spans: np.ndarray, scale: float) -> np.ndarray:
    """Ages, and times since the first. `scale` is the size of the numbers that they came from."""

    def exact(span: float) -> float:
        return round(span, 9) if round(span, 9) == round(span, 6) else _simplest(span, scale)

    return _by_class(spans, lambda values: np.round(values, 9), exact)


def exact_times(times: np.ndarray, scale: float) -> np.ndarray:
    """Each as a short decimal, or else as the study's first whole time plus a fraction."""
    origin = float(np.floor(times.min(initial=np.inf)))

    def exact(time: float) -> float:
        since = _simplest(time - origin, scale)
        return float(f"{origin + since:.15g}") if since == round(since, 9) else origin + since

    return _by_class(times, tidy, exact)


def _by_class(
    values: np.ndarray, rounded: Callable[[np.ndarray], np.ndarray], exact: Callable[[float], float]
) -> np.ndarray:
    """Values that round alike all become the exact form of the first."""
    if np.array_equal(values, np.round(values)):
        return values
    _, first, place = np.unique(rounded(values), return_index=True, return_inverse=True)
    return np.array([exact(value) for value in values[first].tolist()])[place]


def _simplest(value: float, scale: float) -> float:
    fraction = float(Fraction(value).limit_denominator(_LARGEST_DENOMINATOR))
    near = (x for x in (fraction, round(value, 9)) if abs(x - value) <= _NOISE * scale)
    return next(near, value)
