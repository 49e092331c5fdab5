"""The cells of the benchmark's tables."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def seconds(value: float, missing: str = "not run") -> str:
    if np.isnan(value):
        return missing
    return f"{1000 * value:.2g} ms" if value < 0.0995 else f"{value:.3g} s"


def compared(
    name: str, theirs: float, ours: float, difference: Any = np.nan, missing: str = "not run"
) -> list[str]:
    """A row: both times, their ratio, and the range of our -2lnL less theirs."""
    ratio = "" if np.isnan(theirs) else f"{theirs / ours:.3g}"
    ends = (f"{x:.1g}" for x in (np.min(difference), np.max(difference)) if not np.isnan(x))
    return [name, seconds(theirs, missing), seconds(ours), ratio, " to ".join(dict.fromkeys(ends))]
