"""Fitting a design with random terms to many replicates, one after another."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymark.design.design import Design
from pymark.engine.likelihood.basis import orthonormal_basis
from pymark.engine.likelihood.entries import theta_size
from pymark.engine.likelihood.objective import Likelihood
from pymark.engine.likelihood.records import gather_records
from pymark.engine.random.census import census_at
from pymark.engine.reading.covariance import ESTIMATED
from pymark.engine.reading.real_values import Linearised
from pymark.engine.search.replicate_fits import BatchSolution, Pooled
from pymark.engine.search.solve import Solution, solve_marginal
from pymark.engine.search.spread_limits import spread_limits


@dataclass
class MarginalBatch(BatchSolution):
    """Its `beta` holds all of theta, and each fit keeps its own covariance."""

    n_terms: int = 0
    fits: dict[int, tuple[Likelihood, Solution]] = field(default_factory=dict)

    def variances(self, found: Linearised, shifted: bool) -> tuple[np.ndarray, np.ndarray]:
        variance = np.full(found.value.shape, np.nan)
        status = np.full(variance.shape, ESTIMATED, dtype=object)
        for each, (_, fit) in self.fits.items():
            if fit.random is not None:
                own = fit.random.of_parameters(Linearised(*(x[each] for x in found)))
                variance[each] = _variances(fit, own.jacobian) + (own.noise**2).sum(axis=1)
                status[each] = fit.covariance.status(own.jacobian)
                if shifted and fit.covariance.shifts.size:
                    variance[each] += ((own.jacobian @ fit.covariance.shifts) ** 2).sum(axis=1)
        return variance, status

    def troubles(self) -> dict[int, list[str]]:
        return {each: fit.troubles for each, (_, fit) in self.fits.items()}

    def spreads(self, quantile: float, device: Any) -> np.ndarray:
        """(4, B, terms) the standard deviations, their errors, and their limits."""
        found = np.full((4, len(self.beta), self.n_terms), np.nan)
        for each, (likelihood, fit) in self.fits.items():
            value, own = (
                fit.parameters[len(fit.beta) :],
                np.eye(len(fit.parameters))[len(fit.beta) :],
            )
            se = np.where(value > 0, np.sqrt(_variances(fit, own)), np.nan)
            found[:, each] = value, se, *spread_limits(likelihood, fit, device, quantile)
        return found


def _variances(fit: Solution, jacobian: np.ndarray) -> np.ndarray:
    sound = (fit.covariance.status(jacobian) == ESTIMATED) & fit.stationary
    return np.where(sound, ((jacobian @ fit.covariance.root) ** 2).sum(axis=1), np.nan)


class MarginalSolver:
    """As `BatchSolver`. Every replicate starts from the same betas."""

    capacity = 8

    def __init__(self, design: Design, start: np.ndarray) -> None:
        self.design, self._basis, self._start = design, orthonormal_basis(design), start

    def solve(self, pooled: Pooled, device: Any) -> MarginalBatch:
        design = self.design
        batch = MarginalBatch.of_nothing(design, len(pooled.sizes), theta_size(design), 0)
        batch.n_terms, constant = len(design.random), design.data.model.constant(design.data)
        for each in np.flatnonzero(pooled.sizes).tolist():
            animals = pooled.record[slice(*pooled.bounds[each : each + 2])]
            records = gather_records(design, pooled.sample(each, design)[0], animals)
            likelihood = Likelihood(design, self._basis, records)
            fit = solve_marginal(likelihood, self._start, 1, device)
            if not isinstance(fit, Solution) or fit.random is None:
                continue
            batch.fits[each], batch.beta[each] = (likelihood, fit), fit.theta
            batch.neg2lnl[each], batch.log_prob[each] = (
                fit.neg2lnl + 2 * constant,
                fit.random.log_prob,
            )
            batch.stationary[each], batch.unbounded[each] = fit.stationary, fit.unbounded
            census = census_at(likelihood, fit.theta, device)
            for whole, part in zip(batch.census, census, strict=True):
                whole[each] = part[0]
        return batch
