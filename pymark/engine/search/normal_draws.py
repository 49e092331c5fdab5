"""Draws about an optimum, from the normal distribution that its Hessian gives."""

from typing import NamedTuple

import numpy as np

from pymark import limits
from pymark.design.design import Design
from pymark.engine.likelihood.blocks import SMALL
from pymark.engine.likelihood.objective import Batch, Likelihood
from pymark.engine.likelihood.statistics import STRAYING
from pymark.engine.reading.real_values import Linearised
from pymark.engine.runtime.devices import computing, device_or_default
from pymark.engine.search.solve import Solution
from pymark.errors import PymarkError

_INSIDE, _NEARLY_INSIDE = 1e-20, 1e-10  # mean squared excess over the animals
_STEPS = 200
_SCOUTS, _REACH = 32, 4  # draws that go so many times as far, to see if any could leave its range


def normal_draws(
    design: Design, solution: Solution, chat: float, n: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """(n, theta) whose values are in range, and the (n, groups, populations) unseen at each.

    Nothing is drawn along a boundary or a ridge.
    """
    root = np.sqrt(chat) * _root(solution)
    limits.DRAWS.check(n * len(root), "draws")
    scouts = solution.theta + _REACH * rng.standard_normal((_SCOUTS, root.shape[1])) @ root.T
    theta = solution.theta + rng.standard_normal((n, root.shape[1])) @ root.T
    nobody = np.zeros((n, *design.data.group_counts.shape[:2]))
    if not n:
        return theta, nobody
    with computing():
        ranges = _Ranges(Likelihood.of(design), theta.shape[1], solution.device)
        if not nobody.size and not ranges.enter(scouts, 0).outside.any():
            return theta, nobody
        theta, outside, unseen, variance = ranges.enter(theta, _STEPS)
    if outside.any():
        raise PymarkError(
            "Normal draws of this model cannot be kept within the ranges of its values. Use "
            "bootstrap or sample, or links that keep them there."
        )
    # Given the betas, a conditional likelihood still leaves open how many went unseen.
    return theta, unseen * noise_factors(unseen, chat * variance, rng)


def noise_factors(mean: np.ndarray, variance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Gamma variates by which to multiply a count, to give it that variance and keep its mean."""
    noisy = (mean > 1e-100) & (variance > 0) & np.isfinite(variance)
    shape = np.where(noisy, mean, 1) ** 2 / np.where(noisy, variance, 1)
    return np.where(noisy, rng.gamma(shape) / shape, 1.0)


def _root(solution: Solution) -> np.ndarray:
    """(theta, sources) whose outer product is the covariance of theta."""
    covariance, size = solution.covariance, len(solution.theta)
    root = np.hstack([covariance.root, *[covariance.shifts] * bool(covariance.shifts.size)])
    if solution.random is None:
        return root
    limits.PREDICTION_CELLS.check(size * size, "With the random effects")
    itself = Linearised(solution.theta, np.eye(size), np.zeros((size, 0)))
    found = solution.random.of_parameters(itself)
    return np.hstack([found.jacobian @ root, found.noise])


class _Entered(NamedTuple):
    theta: np.ndarray  # (n, theta)
    outside: np.ndarray  # (n,) still
    unseen: np.ndarray  # (n, groups, populations)
    variance: np.ndarray  # of the unseen, given theta


class _Ranges:
    """The likelihood's own account of how far values lie outside their ranges. It also knows
    those that no link bounds, such as a remainder, or a recruitment that follows from growth."""

    def __init__(self, likelihood: Likelihood, width: int, device: str | None) -> None:
        blocks, basis = likelihood.blocks, likelihood.basis
        self._likelihood, self._size = likelihood, likelihood.records.freq.sum()
        copies = int(np.clip(SMALL // (blocks.cost * len(blocks)), 1, 256))  # for the fit's kernel
        self._batch = Batch(
            [blocks], [copies], likelihood.records, width, device_or_default(device)
        )
        self._batch.compile(second_order=False).fit_to_data = 0.0
        self._batch.stiffness[:] = 1
        self._betas = slice(len(basis.to_beta))
        self._to_working = np.eye(width)
        if basis.working is not None:
            self._to_working[self._betas, self._betas] = np.linalg.inv(basis.working)

    def enter(self, theta: np.ndarray, steps: int) -> _Entered:
        """Move each point that strays to the nearby edge, in at most so many steps."""
        size = len(self._batch.counts)
        parts = [self._enter(theta[k : k + size].copy(), steps) for k in range(0, len(theta), size)]
        return _Entered(*map(np.concatenate, zip(*parts, strict=True)))

    def _enter(self, theta: np.ndarray, steps: int) -> _Entered:
        batch, basis, everyone = self._batch, self._likelihood.basis, np.arange(len(theta))
        totals, active = np.zeros(batch.rates[everyone].shape), everyone
        for left in reversed(range(steps + 1)):
            sums = batch.sums(theta[active] @ self._to_working.T, active)
            totals[active], excess = sums.totals, sums.totals[..., STRAYING].sum(axis=1)
            outside = excess > self._size * (_INSIDE if left else _NEARLY_INSIDE)
            if not (len(active := active[outside]) and left):
                break
            # The excess is a square, so this step along its slope ends it if the edge is straight.
            slope = sums.gradient[outside, self._betas] @ basis.to_working
            length = 2 * excess[outside] / np.maximum((slope**2).sum(axis=1), 1e-300)
            theta[active, self._betas] -= length[:, None] * slope @ basis.to_beta.T
        unseen = variance = np.zeros(batch.counts[everyone].shape[:3])
        if (term := self._likelihood.records.model.group_term) is not None:
            unseen, variance = term.unseen(batch.by_population(totals), batch.counts[everyone])
        return _Entered(theta, np.isin(everyone, active), unseen, variance)
