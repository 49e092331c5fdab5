"""The standard deviations and the predicted effects of a fit by maximum likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pymark.design.design import Design
from pymark.engine.likelihood.entries import effect_columns
from pymark.engine.likelihood.objective import Likelihood
from pymark.engine.random.animals import animal_moments
from pymark.engine.reading.covariance import BOUNDARY, CONFOUNDED, ESTIMATED
from pymark.engine.runtime.devices import computing, device_or_default
from pymark.engine.search.solve import Solution
from pymark.engine.search.spread_limits import spread_limits
from pymark.results.estimates import Estimates
from pymark.results.intervals import normal_quantile, with_limits


@dataclass(frozen=True, eq=False)
class Spreads(Estimates):
    """Standard deviations, whose intervals are searched for when they are first wanted.

    Attributes:
        plain: As the delta method has them.
        limits: Takes a level, and gives the (2, all terms) limits.
        terms: Which of those these are.
    """

    plain: Estimates
    limits: Callable[[float], np.ndarray]
    terms: np.ndarray

    def __post_init__(self) -> None:
        for name in ("value", "floor", "fixed", "interval"):
            object.__setattr__(self, name, getattr(self.plain, name))

    def take(self, rows: Any) -> Self:
        return replace(self, plain=self.plain.take(rows), terms=self.terms[rows])

    @property
    def status(self) -> np.ndarray:
        status = self.plain.status
        return np.where((self.value == 0) & (status != CONFOUNDED), BOUNDARY, status)

    @property
    def root(self) -> np.ndarray:
        return np.where((self.status == ESTIMATED)[:, None], self.plain.root, np.nan)

    def columns(self, level: float) -> dict[str, np.ndarray]:
        lcl, ucl = self.limits(level)[:, self.terms] if len(self) else (self.value, self.value)
        return {"estimate": self.value, "se": self.se, "lcl": lcl, "ucl": ucl}


def profile_spreads(design: Design, solution: Solution, chat: float, level: float) -> np.ndarray:
    """(2, terms) the limits of the standard deviations."""
    with computing():
        device, quantile = device_or_default(solution.device), normal_quantile(level)
        return spread_limits(Likelihood.of(design), solution, device, quantile, chat)


@dataclass(frozen=True, eq=False)
class Predicted:
    """The effects of one term."""

    value: np.ndarray
    se: np.ndarray

    def columns(self, level: float) -> dict[str, np.ndarray]:
        return with_limits(self.value, self.se, "normal", level=level)


def predicted_effects(design: Design, solution: Solution, inflation: float) -> list[Predicted]:
    """A level's error includes what the parameters' errors give it. An animal's is the standard
    deviation of its effect given its history, at the estimates."""
    if (part := solution.random) is None:
        return []
    variances = part.own_variances + ((part.slopes @ solution.covariance.root) ** 2).sum(axis=1)
    found = [(part.theta[each], variances[each]) for each in effect_columns(design)]
    if own := [k for k, term in enumerate(design.random) if term.per_animal]:
        moments = animal_moments(design, part.theta, solution.device)
        for k, mean, variance in zip(own, *moments, strict=True):
            found[k] = part.spread[k] * mean, part.spread[k] ** 2 * variance
    return [Predicted(value + 0.0, np.sqrt(variance * inflation)) for value, variance in found]
