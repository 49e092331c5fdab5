"""Intervals of standard deviations, from the profile of the marginal likelihood.

With few levels a standard deviation is estimated low, and the signed root of its likelihood ratio
is near normal but off centre. For m levels with normal data, p of whose degrees of freedom go to
the betas, its mean is -(p + 2/3) / sqrt(2 m). Both limits allow for that, with m and p as effective
counts; the plain profile would cover 92% with ten levels.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymark.engine.likelihood.objective import Likelihood
from pymark.engine.random.marginal import FIRST_SPREAD, MarginalObjective
from pymark.engine.search.optimise import Points, quasi_newton
from pymark.engine.search.solve import Solution

_ONE = np.arange(1)
_TRIES = 25
_NEAR = 0.06  # in the root; a last step from there is good to about 0.003
_GAIN = 2e-3  # in -2 ln L, that the other parameters may leave
_LARGEST = 50.0  # on the link scale; a limit beyond it is infinite
_OFF_ZERO = 0.02


@dataclass
class _Holding:
    """The objective, with one coordinate that has no slope and so stays where it is put."""

    objective: MarginalObjective
    held: int
    size: float

    def predictors(self, z: np.ndarray, which: np.ndarray) -> np.ndarray:
        return self.objective.predictors(z, which)

    def value_and_gradient(self, z: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = self.objective.value_and_gradient(z, which)
        return value, gradient * self._free

    def hessian(self, z: np.ndarray, which: np.ndarray, rough: bool = True) -> np.ndarray:
        free = self._free
        return self.objective.hessian(z, which, rough) * np.outer(free, free) + np.diag(~free)

    @property
    def _free(self) -> np.ndarray:
        return np.arange(self.objective.rank) != self.held


def spread_limits(
    likelihood: Likelihood, solution: Solution, device: Any, quantile: float, chat: float = 1
) -> np.ndarray:
    """(2, terms) at the level of a normal `quantile`; NaN where the search fails."""
    if not solution.stationary or solution.unbounded:
        return np.full((2, len(likelihood.design.random)), np.nan)
    objective = MarginalObjective(likelihood, 1, device)
    z, root = (
        objective.basis.from_beta @ x for x in (solution.parameters, solution.covariance.root)
    )
    lowest = objective.value_and_gradient(z[None], _ONE)[0][0]
    limits = np.zeros((2, len(objective.spreads)))
    for term, own in enumerate(objective.spreads.tolist()):
        covariance = root @ root[own]
        se = np.sqrt(covariance[own])
        trace = (
            covariance / covariance[own] if z[own] > se > 0 else 1.0 * (np.arange(len(z)) == own)
        )
        # Near zero it is the variance that is near normal.
        high = np.sqrt(z[own] ** 2 + 2 * quantile * z[own] * se + min(quantile * se, z[own]) ** 2)
        high = min(high, z[own] + 1) if se > 0 else max(z[own], FIRST_SPREAD / 2)
        profile = _Profile(_Holding(objective, own, objective.size), z, lowest, trace)
        bias = _bias(objective, profile.start(high), term)
        limits[1, term] = profile.limit((quantile + bias) * np.sqrt(chat), high, _LARGEST)
        reach = max(quantile - bias, 0) * np.sqrt(chat)
        low = max(z[own] - 0.8 * reach * se, 0)
        limits[0, term] = profile.limit(reach, low, 0) if reach * z[own] else z[own]
    return limits / objective.basis.lengths[-len(objective.spreads) :]


def _bias(objective: MarginalObjective, z: np.ndarray, term: int) -> float:
    own = objective.theta.spread == len(objective.basis.to_beta) - len(objective.spreads) + term
    if not own.any() or (mode := objective.mode(z, 0)) is None:
        return 0.0
    known, betas = np.maximum(1 - mode.shrinkage[own], 1e-12), slice(objective.spreads[0])
    levels = known.sum() ** 2 / (known @ known)
    moved = mode.slopes[own] @ objective.basis.to_working[:, betas]
    variance = np.linalg.pinv(objective.rough_hessian(mode)[betas, betas], 1e-9, hermitian=True)
    used = levels * np.clip(np.vdot(moved @ variance, moved) / known.sum(), 0, 1)
    return float((used + 2 / 3) / np.sqrt(2 * levels))


@dataclass
class _Profile:
    """Of one spread, from the optimum z. `trace` is how the others begin to follow it."""

    holding: _Holding
    z: np.ndarray
    lowest: float
    trace: np.ndarray

    def start(self, spread: float, near: np.ndarray | None = None) -> np.ndarray:
        own, others = self.holding.held, self.holding.objective.spreads
        start = self.z + self.trace * (spread - self.z[own]) if near is None else near.copy()
        start[others] = np.maximum(np.abs(start[others]), _OFF_ZERO)
        start[own] = spread
        return start

    def limit(self, target: float, spread: float, end: float) -> float:
        """Where the root of the likelihood ratio reaches the target, on the way to `end`: by
        Newton's method from `spread`, within a bracket."""
        holding, own = self.holding, self.holding.held
        inside, outside, near = self.z[own], None, None
        for _ in range(_TRIES):
            points = Points.at(holding, self.start(spread, near)[None])
            root, proposed = np.inf, np.nan
            if points.usable[0]:
                quasi_newton(
                    holding, points, _ONE, holding.hessian(points.z, _ONE), least_gain=_GAIN
                )
                near, root = points.z[0], np.sqrt(max(2 * (points.value[0] - self.lowest), 1e-12))
                slope = holding.objective.value_and_gradient(points.z, _ONE)[1][0, own] / root
                proposed = spread + (target - root) / slope
            if root < target and spread == end:
                return np.inf if end else 0.0
            inside, outside = (spread, outside) if root < target else (inside, spread)
            far = min(3 * inside + 0.1, end) if outside is None else outside
            within = min(inside, far) <= proposed <= max(inside, far)
            if within and abs(root - target) < _NEAR and abs(proposed - spread) < 0.05 * spread:
                return float(proposed)
            if outside is not None and abs(outside - inside) < 1e-3:
                return float(inside) if np.isfinite(root) else np.nan
            spread = proposed if within else far if outside is None else (inside + far) / 2
        return np.nan
