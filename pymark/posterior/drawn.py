"""Values that are known by their draws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pymark.data.groups import level_name
from pymark.design.design import Design
from pymark.engine.reading.covariance import ESTIMATED
from pymark.models.declaration import Interval
from pymark.posterior.convergence import diagnose
from pymark.results.estimates import Estimates


@dataclass(frozen=True, eq=False)
class Drawn(Estimates):
    """m values: the mean and standard deviation of their draws, with quantiles as limits.

    Attributes:
        distinct: (k, chains, n) draws, kept once however many of the values share them.
        rows: (m,) which of those each value has.
    """

    COLUMNS = (*Estimates.COLUMNS, "r_hat", "ess")

    distinct: np.ndarray
    rows: np.ndarray
    interval: Interval = "normal"

    @classmethod
    def of(cls, draws: np.ndarray, interval: Interval = "normal") -> Self:
        """From (chains, n, m) draws."""
        distinct = np.ascontiguousarray(np.moveaxis(draws, -1, 0), dtype=float)
        return cls(distinct, np.arange(len(distinct)), interval)

    def take(self, rows: Any) -> Self:
        kept, places = np.unique(self.rows[rows], return_inverse=True)
        return replace(self, distinct=self.distinct[kept], rows=places)

    @property
    def draws(self) -> np.ndarray:
        """(m, chains, n)"""
        return self.distinct[self.rows]

    @cached_property
    def _centred(self) -> tuple[np.ndarray, np.ndarray]:
        """(k,) means, which are exact for constants, and the (k, chains × n) deviations."""
        k, chains, n = self.distinct.shape
        pooled = self.distinct.reshape(k, chains * n)
        mean = pooled[:, 0] + (pooled - pooled[:, :1]).mean(axis=1)
        return mean, pooled - mean[:, None]

    @cached_property
    def value(self) -> np.ndarray:  # type: ignore[override]
        return self._centred[0][self.rows]

    @cached_property
    def se(self) -> np.ndarray:
        return self._centred[1].std(axis=1, ddof=1)[self.rows]

    @property
    def root(self) -> np.ndarray:
        deviations = self._centred[1]
        return deviations[self.rows] / np.sqrt(deviations.shape[1] - 1)

    @cached_property
    def fixed(self) -> np.ndarray:  # type: ignore[override]
        return self.se <= 1e-14 * np.abs(self.value)

    @property
    def status(self) -> np.ndarray:
        return np.full(len(self.rows), ESTIMATED, dtype=object)

    @cached_property
    def diagnostics(self) -> dict[str, np.ndarray]:
        found = (np.where(self.fixed, np.nan, each[self.rows]) for each in diagnose(self.distinct))
        return dict(zip(("r_hat", "ess"), found, strict=True))

    def limits(self, level: float) -> np.ndarray:
        """(2, m) of the interval with equal tails."""
        k, chains, n = self.distinct.shape
        tails = [(1 - level) / 2, (1 + level) / 2]
        return np.quantile(self.distinct.reshape(k, chains * n), tails, axis=1)[:, self.rows]

    def columns(self, level: float) -> dict[str, np.ndarray]:
        lcl, ucl = self.limits(level)
        return {"estimate": self.value, "se": self.se, "lcl": lcl, "ucl": ucl, **self.diagnostics}


def theta_names(design: Design) -> list[str]:
    """The betas, then `Phi:1|time[3]` for an effect or `p:1|animal` for a standard deviation."""
    names = list(design.beta_names)
    for term in design.random:
        levels = [x if isinstance(x, tuple) else (x,) for x in term.levels]
        own = [f"{term.name}[{':'.join(map(level_name, x))}]" for x in levels]
        names += [term.name] if term.per_animal else own
    return names
