"""Estimates too many to hold with their slopes by every random effect, as of thousands of sites."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pymark import limits
from pymark.results.estimates import Estimates

_CELLS = 4_000_000  # slopes at once


def in_parts(of: Callable[[np.ndarray], Estimates], rows: np.ndarray, width: int) -> Estimates:
    """What `of` gives for the rows, each of which has `width` slopes."""
    return of(rows) if len(rows) <= max(_CELLS // max(width, 1), 1) else _InParts(of, rows, width)


class _InParts(Estimates):
    """Only the errors are kept. Whatever needs covariances works them out again."""

    def __init__(self, of: Callable[[np.ndarray], Estimates], rows: np.ndarray, width: int) -> None:
        self._of, self._rows, self._width = of, rows, width
        columns = []
        for part in map(of, np.array_split(rows, min(-(-len(rows) * width // _CELLS), len(rows)))):
            columns.append((part.value, part.floor, part.fixed, part.se, part.status))
            self.interval = part.interval
        joined = map(np.concatenate, zip(*columns, strict=True))
        self.value, self.floor, self.fixed, self._se, self._status = joined

    def take(self, rows: Any) -> Any:
        return in_parts(self._of, self._rows[rows], self._width)

    @property
    def status(self) -> np.ndarray:
        return self._status

    @property
    def se(self) -> np.ndarray:
        return self._se

    @cached_property
    def _whole(self) -> Any:
        limits.PREDICTION_CELLS.check(len(self) * self._width, "With the random effects")
        return self._of(self._rows)

    @property
    def root(self) -> np.ndarray:
        return self._whole.root

    @property
    def jacobian(self) -> np.ndarray:
        return self._whole.jacobian

    @property
    def noise(self) -> np.ndarray:
        return self._whole.noise
